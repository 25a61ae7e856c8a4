/** The reads with which a gateway lists and counts a partition's keys, and fetches them for a command on several tags. */
import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Entries, FoundEntry } from "../entries.js";
import { limits, reservedPrefix } from "../limits.js";
import type { Fetch, Fetched, InputOf } from "./actions.js";
import { binaryPrefix, headerPrefix, redisEnd, rowPrefix } from "./entry-keys.js";
import type { CollectionRow, KeyType } from "./keyspace.js";
import { collectionIn, type RedisHead, type StoredKeys } from "./stored-keys.js";
import { queueKeyPrefix } from "../queues/limits.js";
import { messageKeysIn, type QueueTotals } from "../queues/totals.js";

const fetchedRowsMax = 16_384;

/** Once a page of bytes is full, further keys come without their values and rows. The first always has its own. */
export function fetchKeys(keys: StoredKeys, fetches: Fetch[]): Fetched[] {
  let [bytesLeft, rowsLeft]: [number, number] = [limits.pageBytes, fetchedRowsMax];
  return fetches.map(([name, start, end, reverse, limit]) => {
    const stored = keys.find(name);
    if (!stored) return null;
    const { type, revision, expiresAtMs, id } = stored;
    const value = limit > 0 && bytesLeft > 0 ? stored.readValue() : null;
    const rows: CollectionRow[] = [];
    let hasMore = value === null;
    if (value !== null && type !== "string") {
      for (const row of keys.rowsOf(id).scan(start, end, reverse === 1)) {
        hasMore = rows.length >= limit || bytesLeft <= 0 || rowsLeft-- <= 0;
        if (hasMore) break;
        rows.push(row);
        bytesLeft -= row[0].length + row[1].length;
      }
    }
    bytesLeft -= value?.length ?? 0;
    return [type, revision, expiresAtMs, id, value, rows, hasMore ? 1 : 0, keys.storedExpiryOf(name)];
  });
}

/** The names from `from` on with their types, and the name that follows them. Keys that are due are left out. */
export function scanKeys(
  entries: Entries,
  [from, limit, kinds]: InputOf<"scan">,
  timeMs: number,
): [keys: [ByteString, KeyType][], next: ByteString | null] {
  const count = Math.min(Math.max(1, limit), limits.pageEntries);
  const found: [name: ByteString, entry: FoundEntry, isHeader: boolean][] = [];
  const take = (start: ByteString, end: ByteString, prefix = ""): void => {
    let taken = 0;
    for (const [key, entry] of entries.range(start, end, false)) {
      found.push([key.slice(prefix.length), entry, prefix !== ""]);
      if (++taken > count) break;
    }
  };
  if (kinds === "all") {
    take(from, reservedPrefix);
    take(from > binaryPrefix ? from : binaryPrefix, headerPrefix);
  }
  take(headerPrefix + from, rowPrefix, headerPrefix);
  found.sort(([a], [b]) => (a < b ? -1 : 1));
  const live = found.slice(0, count).filter(([, { expiresAtMs }]) => expiresAtMs === 0 || expiresAtMs > timeMs);
  return [
    live.map(([name, entry, isHeader]) => [name, isHeader ? collectionIn(entry, 0).type : "string"]),
    found[count]?.[0] ?? null,
  ];
}

/** Locks and groups are no keys for Redis. Past this many they are counted all the same, which bounds the work. */
const skippedMax = 10_000;

export function countKeys(entries: Entries, head: RedisHead & { queues?: QueueTotals[] | undefined }): number {
  let skipped = 0;
  const skip = (start: ByteString, end: ByteString): void => {
    const range = entries.range(start, end, false)[Symbol.iterator]();
    while (skipped < skippedMax && !range.next().done) skipped++;
    range.return?.();
  };
  skip(reservedPrefix, queueKeyPrefix);
  skip(redisEnd, prefixEnd(reservedPrefix));
  return head.keys - (head.collections?.rows ?? 0) - messageKeysIn(head) - skipped;
}
