/** Holds a device to the partition, the access and the keys that its token names. */
import { prefixEnd, toByteString, type ByteString } from "../base/byte-string.js";
import { partitionLabel } from "../base/errors.js";
import { quote } from "../base/text.js";
import { checkedRanges } from "../kv/checks.js";
import { reservedPrefix } from "../kv/limits.js";
import { keysOf } from "../kv/transaction.js";
import type { CallBody, PendingCallOptions } from "../rpc/pending-call.js";
import type { TokenScope } from "../wire/token-requests.js";
import { headerPrefix } from "../kv/redis/entry-keys.js";
import { readsAllKeys } from "../kv/redis/operation.js";
import { queueKeyPrefix } from "../kv/queues/limits.js";

/** The ranges of keys that a call uses, or undefined if it is not one that a device may make. */
function rangesOf(body: CallBody): { start: ByteString; end: ByteString }[] | undefined {
  if ("guard" in body && body.guard) return undefined;
  if (body.type === "read" || body.type === "write") {
    return [
      ...keysOf(body).map((key) => ({ start: key, end: key + "\0" })),
      ...checkedRanges(body.checks),
      ...body.ops.flatMap((each) =>
        each.op === "redis" && readsAllKeys(each) ? [{ start: "", end: reservedPrefix }] : [],
      ),
      ...body.ops.flatMap((each) => (each.op === "deleteRange" ? [{ start: each.key, end: each.end }] : [])),
    ];
  }
  if (body.type === "list") return [body.range];
  if (body.type === "watch") return [body];
  // A description counts all of the partition's keys.
  return body.type === "describe" ? [{ start: "", end: reservedPrefix }] : undefined;
}

/** Why the token does not allow the call, or undefined if it does. */
export function scopeProblem(
  { partition, access, keyPrefix }: TokenScope,
  name: ByteString,
  body: CallBody,
  { create }: PendingCallOptions,
): string | undefined {
  if (name !== toByteString(partition)) return `the token is only for ${partitionLabel(partition)}`;
  const ranges = rangesOf(body);
  if (!ranges) return `a device's token does not allow "${body.type}"`;
  // A queue is shared by all partitions, and its consumers trust what they get.
  if (ranges.some(({ start, end }) => start < prefixEnd(queueKeyPrefix) && end > queueKeyPrefix))
    return "a device's token does not allow queues; have a server enqueue the message";
  if (access === "read" && (body.type === "write" || create)) return "the token allows only reading";
  if (keyPrefix === undefined) return undefined;
  // The locks, groups and Redis collections whose names start with the prefix belong to it too.
  const prefixes = ["", `${reservedPrefix}l`, `${reservedPrefix}g`, headerPrefix].map(
    (head) => head + toByteString(keyPrefix),
  );
  const isWithin = ranges.every(({ start, end }) =>
    prefixes.some((prefix) => start >= prefix && end <= prefixEnd(prefix)),
  );
  return isWithin ? undefined : `the token is only for keys that start with ${quote(keyPrefix)}`;
}
