/** What requests need of a user's grants, where one word in the table of requests does not say it. */
import { toByteString, type ByteString } from "../base/byte-string.js";
import type { Right } from "../cluster/users.js";
import type { Operation } from "../kv/commands.js";
import type { RequestOf } from "./requests.js";

/** A right on the partition with that id or name, or on every name that starts with `prefix`. */
export type Need = { right: Right | "any" } & ({ id: number } | { name: ByteString } | { prefix: ByteString });

/** Whether the operation's result can show a value that is stored. */
function showsValue({ op }: Operation): boolean {
  return op === "get" || op === "putIfAbsent" || op === "increment";
}

export function needsOfWrite({ partition: id, ops }: { partition: number; ops: Operation[] }): Need[] {
  const write = { right: "write", id } as const;
  return ops.some(showsValue) ? [write, { right: "read", id }] : [write];
}

export function needsOfLocate({ name, create }: RequestOf<"locate">): Need[] {
  return [{ right: create ? "write" : "any", name }];
}

export function needsOfToken({ scope }: RequestOf<"deviceToken">): Need[] {
  const read = { right: "read", name: toByteString(scope.partition) } as const;
  return scope.access === "read" ? [read] : [read, { ...read, right: "write" }];
}
