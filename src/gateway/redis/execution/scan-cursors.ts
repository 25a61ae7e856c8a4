/**
 * The cursors of `SCAN`. A position is a partition and a key, which do not fit into a number. So a cursor is two hashes: of
 * the partition, and of both. The node that gave it out remembers the position, and any other finds it by a search.
 */
import { hashOf, type ByteString } from "../../../base/byte-string.js";
import type { Task } from "../../../base/task.js";
import { limits } from "../../../kv/limits.js";
import type { Place } from "../../../kv/redis/key-names.js";
import type { Cluster } from "./calls.js";
import { forEachKeyPage, partitionsFrom, type PartitionPage } from "./key-walk.js";

/** With 24 bits for the partition, a cursor stays below 2^53, as some clients keep it in a double. */
const placeHashes = 2 ** 29;
const rememberedMax = 1024;

/** By the link that all connections of one user share. */
const remembered = new WeakMap<object, Map<number, Place>>();

function partitionHashOf(partition: ByteString): number {
  return 1 + (hashOf(partition) % (2 ** 24 - 1));
}

function cursorAt({ partition, name }: Place): number {
  return partitionHashOf(partition) * placeHashes + (hashOf(name, hashOf(partition, 1)) % placeHashes);
}

export function cursorFor({ rpc }: Cluster, place: Place): number {
  const cursor = cursorAt(place);
  const places = remembered.get(rpc.transport) ?? new Map<number, Place>();
  remembered.set(rpc.transport, places.set(cursor, place));
  const [oldest] = places.keys();
  if (places.size > rememberedMax && oldest !== undefined) places.delete(oldest);
  return cursor;
}

function* searchPartition(cluster: Cluster, partition: ByteString, cursor: number): Task<Place | undefined> {
  let found = cursorAt({ partition, name: "" }) === cursor ? "" : undefined;
  if (found === undefined) {
    yield* forEachKeyPage(cluster, partition, ({ keys, next }) => {
      const names = [...keys.map(({ name }) => name), next];
      found = names.find((name) => name !== undefined && cursorAt({ partition, name }) === cursor);
      return found === undefined;
    });
  }
  return found === undefined ? undefined : { partition, name: found };
}

/**
 * Where a scan goes on, or undefined for the very start. If the cursor's key is gone, that is the start of the first partition
 * with the cursor's hash. Deleted ones count, or a later one could be taken for it. `SCAN` may return keys twice.
 */
export function* placeAt(cluster: Cluster, cursor: number, only: ByteString | undefined): Task<Place | undefined> {
  const known = remembered.get(cluster.rpc.transport)?.get(cursor);
  if (known || cursor < placeHashes || !Number.isSafeInteger(cursor)) return known;
  let first: ByteString | undefined;
  for (let from: ByteString | undefined = ""; from !== undefined;) {
    const page: PartitionPage =
      only === undefined
        ? yield* partitionsFrom(cluster, from, limits.pageEntries, { withDeleted: true })
        : { partitions: [only], next: undefined };
    for (const partition of page.partitions) {
      if (partitionHashOf(partition) !== Math.floor(cursor / placeHashes)) continue;
      const place = yield* searchPartition(cluster, partition, cursor);
      if (place) return place;
      first ??= partition;
    }
    from = page.next;
  }
  return first === undefined ? undefined : { partition: first, name: "" };
}
