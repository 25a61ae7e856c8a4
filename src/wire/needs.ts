/** What requests need of a user's grants, where one word in the table of requests does not say it. */
import { toByteString, type ByteString } from "../base/byte-string.js";
import type { NeededRight } from "../cluster/users.js";
import type { Transaction } from "../kv/commands.js";
import { reveals } from "../kv/operations.js";
import type { RequestOf } from "./requests.js";

/** A right on the partition with that id or name, or on every name that starts with `prefix`. */
export type Need = { right: NeededRight } & ({ id: number } | { name: ByteString } | { prefix: ByteString });

export function needsOfWrite(request: Transaction & { partition: number }): Need[] {
  const write = { right: "write", id: request.partition } as const;
  return reveals(request) ? [write, { ...write, right: "read" }] : [write];
}

/** A prepare can have an abort recorded at its coordinator, and a commit is delivered to its participants. */
export function needsOfStep({ partition: id, step }: RequestOf<"twoPhase">): Need[] | undefined {
  if (step.kind === "abort") return [{ right: "read or write", id }];
  if (!("part" in step)) return undefined;
  const { checks, ranges, ops } = step.part;
  const writes = step.kind === "commit" || ops.some(({ op }) => op !== "get");
  const needs: Need[] = writes ? needsOfWrite({ partition: id, checks: [], ops }) : [];
  if (!writes || checks.length + ranges.length > 0) needs.push({ right: "read", id });
  if (step.kind === "prepare" && step.next !== undefined) needs.push({ right: "read or write", name: step.next });
  if (step.kind === "prepare") return [...needs, { right: "write", name: step.coordinator.name }];
  return [...needs, ...step.participants.map((name) => ({ right: "read or write", name }) as const)];
}

export function needsOfLocate({ name, create }: RequestOf<"locate">): Need[] {
  return [{ right: create ? "write" : "any", name }];
}

export function needsOfToken({ scope }: RequestOf<"deviceToken">): Need[] {
  const read = { right: "read", name: toByteString(scope.partition) } as const;
  return scope.access === "read" ? [read] : [read, { ...read, right: "write" }];
}
