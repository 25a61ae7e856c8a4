/** What a node checks and weighs before it takes a request. */

import { directoryId, directoryName } from "../cluster/genesis.js";
import { zoneOrNodeProblem, zoneListsProblem } from "../model/policy-limits.js";
import {
  limits,
  restorePieceProblem,
  nameProblem,
  transactionProblem,
  sizeOfTransaction,
  sizeOfEntries,
} from "../kv/limits.js";
import type { Problem } from "../model/problem.js";
import type { AdminOperation, Request } from "../wire/requests.js";

export function problemWith(request: Request): Problem | undefined {
  if (request.type === "write" || request.type === "read") return transactionProblem(request);
  if (request.type === "load") return restorePieceProblem(request);
  const range = request.type === "list" ? request.range : request.type === "watch" ? request : undefined;
  if (range && Math.max(range.start.length, range.end.length) > limits.keyBytes + 1) {
    return {
      code: "LIMIT_EXCEEDED",
      message: `a range's bound is longer than a key's limit of ${limits.keyBytes} bytes`,
    };
  }
  if (request.type === "elect") return nameProblem(request.name);
  if (request.type === "order") return orderProblem(request.order);
  if (request.type !== "locate") return undefined;
  const problem = request.name === directoryName ? undefined : nameProblem(request.name);
  return problem ?? (request.create ? zoneListsProblem(request.create) : undefined);
}

function orderProblem(order: AdminOperation): Problem | undefined {
  if ("zone" in order) return zoneOrNodeProblem("zone", order.zone);
  if ("node" in order) return zoneOrNodeProblem("node", order.node);
  return "choices" in order ? zoneListsProblem(order.choices) : undefined;
}

export function weightOfRequest(request: Request): number {
  if (request.type === "write" || request.type === "read") return sizeOfTransaction(request);
  return request.type === "load" ? sizeOfEntries(request.entries) : 256;
}

/** Watches are held for long, so they get only half of each bound on calls, and leave the rest to reads and writes. */
export function shareOf(request: Request): number {
  return request.type === "watch" ? 0.5 : 1;
}

/** The calls that are held may be waiting for the directory, so it is never kept out. */
export function addsPartition(request: Request): boolean {
  if ("partition" in request) return request.partition !== directoryId;
  return request.type === "locate" && request.name !== directoryName;
}
