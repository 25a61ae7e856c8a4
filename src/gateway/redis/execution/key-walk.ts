/** Goes through the partitions that a caller may list, and through the Redis keys of each. */
import { prefixEnd, type ByteString } from "../../../base/byte-string.js";
import { DPaxosError } from "../../../base/errors.js";
import { attempt, forEachConcurrently, type Task } from "../../../base/task.js";
import { directoryName } from "../../../cluster/genesis.js";
import { listingKey, listingPrefix, nameInKey, readListing } from "../../../directory/listing.js";
import { limits } from "../../../kv/limits.js";
import { outputSchemas, redisOperation } from "../../../kv/redis/actions.js";
import { keyAt, partitionOf } from "../../../kv/redis/key-names.js";
import { redisLimits, type KeyType } from "../../../kv/redis/keyspace.js";
import { list } from "../../../rpc/call-tasks.js";
import type { CallBody } from "../../../rpc/pending-call.js";
import type { AnswerOf } from "../../../wire/requests.js";
import { outputIn, send, type Cluster } from "./calls.js";

export const walkConcurrency = 16;

export interface PartitionPage {
  partitions: ByteString[];
  /** The name from which to go on, if there may be more. */
  next: ByteString | undefined;
}

export interface KeyPage {
  keys: { key: ByteString; name: ByteString; type: KeyType }[];
  next: ByteString | undefined;
}

/** The one partition in which a pattern can match, if it begins with a tag that has no wildcard. */
export function partitionOfPattern(pattern: ByteString): ByteString | undefined {
  const [tag] = /^\{[^}*?[\\]+\}/.exec(pattern) ?? [];
  return tag === undefined ? undefined : partitionOf(tag);
}

/** The partitions from that name on, without those that no tag can name. */
export function* partitionsFrom(
  cluster: Cluster,
  from: ByteString,
  limit: number,
  { withDeleted = false } = {},
): Task<PartitionPage> {
  const range = { start: listingKey(from), end: prefixEnd(listingPrefix), limit, reverse: false };
  const { entries, more } = yield* list(cluster.rpc, directoryName, range, cluster.timeoutMs);
  const last = more ? entries.at(-1) : undefined;
  const names = entries
    .filter((entry) => withDeleted || readListing(entry).type === "live")
    .map(({ key }) => nameInKey(key));
  return { partitions: names.filter((name) => !name.includes("}")), next: last && `${nameInKey(last.key)}\0` };
}

export function* forEachPartition(cluster: Cluster, visit: (partition: ByteString) => Task<void>): Task<void> {
  for (let from: ByteString | undefined = ""; from !== undefined;) {
    const page: PartitionPage = yield* partitionsFrom(cluster, from, limits.pageEntries);
    yield* forEachConcurrently(page.partitions, walkConcurrency, visit);
    from = page.next;
  }
}

/** Undefined if the partition is gone or the caller lacks the right. The call does not draw the partition to this zone. */
export function* sendIfAllowed(
  cluster: Cluster,
  partition: ByteString,
  body: CallBody,
): Task<AnswerOf<"txn"> | undefined> {
  const answer = yield* attempt(send(cluster, partition, body, { follow: false }));
  if (answer instanceof DPaxosError && answer.code !== "DENIED") throw answer;
  return answer instanceof DPaxosError || answer.type === "absent" ? undefined : answer;
}

/** The keys of a partition from that name on, without the SDK's keys that no Redis key leads to. */
export function* keysFrom(cluster: Cluster, partition: ByteString, from: ByteString, limit: number): Task<KeyPage> {
  const ops = [redisOperation("scan", [], [from, Math.min(limit, limits.pageEntries), "all"])];
  const answer = yield* sendIfAllowed(cluster, partition, { type: "read", checks: [], ops });
  const [found, next] = answer ? outputIn(answer, outputSchemas.scan) : [[], null];
  const keys = found.flatMap(([name, type]) => {
    const key = keyAt({ partition, name });
    return key === undefined || key.length > redisLimits.keyBytes ? [] : [{ key, name, type }];
  });
  return { keys, next: next ?? undefined };
}

/** Visits a partition's pages of keys, until `visit` returns false. */
export function* forEachKeyPage(
  cluster: Cluster,
  partition: ByteString,
  visit: (page: KeyPage) => boolean | Task<boolean>,
): Task<void> {
  for (let from: ByteString | undefined = ""; from !== undefined;) {
    const page: KeyPage = yield* keysFrom(cluster, partition, from, limits.pageEntries);
    const goesOn = visit(page);
    from = (typeof goesOn === "boolean" ? goesOn : yield* goesOn) ? page.next : undefined;
  }
}
