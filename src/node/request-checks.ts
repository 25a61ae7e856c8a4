/** Checks a request against the fixed limits on names, keys and transactions, before a node takes it. */

import { directoryName } from "../cluster/genesis.js";
import {
  limits,
  restorePieceProblem,
  nameProblem,
  transactionProblem,
  sizeOfTransaction,
  sizeOfEntries,
} from "../kv/limits.js";
import type { Problem } from "../model/problem.js";
import { zoneOrNodeProblem, zoneListsProblem } from "../model/policy-limits.js";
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
  if (request.type === "order") return operationProblem(request.order);
  if (request.type !== "locate") return undefined;
  const problem = request.name === directoryName ? undefined : nameProblem(request.name);
  return problem ?? (request.create ? zoneListsProblem(request.create) : undefined);
}

function operationProblem(operation: AdminOperation): Problem | undefined {
  if ("zone" in operation) return zoneOrNodeProblem("zone", operation.zone);
  if ("node" in operation) return zoneOrNodeProblem("node", operation.node);
  return "choices" in operation ? zoneListsProblem(operation.choices) : undefined;
}

export function sizeOfRequest(request: Request): number {
  if (request.type === "write" || request.type === "read") return sizeOfTransaction(request);
  return request.type === "load" ? sizeOfEntries(request.entries) : 256;
}
