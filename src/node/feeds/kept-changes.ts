import { z } from "zod";
import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { bytesSchema, countSchema, decode, encode, unlessDamaged } from "../../base/encoding.js";
import { positionSchema } from "../../kv/feeds/position.js";
import type { Reading } from "../../kv/feeds/reader.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";

/** What a node keeps of one partition for one feed, and in all. Each row counts as at least `rowBytes`. */
export const keptBytesMax = 8 * 1024 * 1024;
const nodeBytesMax = 256 * 1024 * 1024;
const rowBytes = 4096;

const readingSchema = z.object({
  phase: positionSchema.shape.phase,
  changes: z.array(z.tuple([countSchema, z.string(), bytesSchema.nullable(), countSchema])),
  next: positionSchema,
});

interface Kept {
  feed: number;
  id: number;
  name: ByteString;
  keys: ByteString[];
  bytes: number;
}

const numberBytes = numberKey(0).length;

/**
 * The changes of deleted partitions that a feed has yet to deliver. The node that finishes a deletion copies them to rows of
 * its own, so they stay in the partition's zone, and neither the deletion nor the next use of the name waits for a consumer.
 */
export class KeptChanges {
  readonly #store: Store;
  readonly #noteRemoved: (name: ByteString) => void;
  /** By feed and partition. */
  readonly #kept = new Map<string, Kept>();
  #bytes = 0;

  /** `noteRemoved` is told the name of each partition whose rows are removed, since an erasure must clear those too. */
  constructor(store: Store, noteRemoved: (name: ByteString) => void) {
    this.#store = store;
    this.#noteRemoved = noteRemoved;
    for (const key of store.keys(layout.keptChanges, prefixEnd(layout.keptChanges))) {
      const field = (index: number): number => numberAtEnd(key.slice(0, 1 + (index + 1) * numberBytes));
      this.#note(field(0), field(1), key.slice(1 + 3 * numberBytes), key, store.sizeOf(key) ?? 0);
    }
  }

  has(feed: number, id: number): boolean {
    return this.#kept.has(`${feed} ${id}`);
  }

  /** The ids of the partitions of which something is kept for the feed. */
  idsOf(feed: number): number[] {
    return [...this.#kept.values()].filter((kept) => kept.feed === feed).map(({ id }) => id);
  }

  /** Returns false if the node has no room for them. */
  add(feed: number, id: number, name: ByteString, readings: Reading[]): boolean {
    if (this.#bytes >= nodeBytesMax) return false;
    for (const [index, reading] of readings.entries()) {
      const key = layout.keptChanges + numberKey(feed) + numberKey(id) + numberKey(index) + name;
      const row = encode(reading);
      this.#store.put(key, row);
      this.#note(feed, id, name, key, row.length);
    }
    return true;
  }

  /** The first reading that goes beyond revision `after`, null if none does, or undefined if they are missing or damaged. */
  read(feed: number, id: number, after: number): Reading | null | undefined {
    const keys = this.#kept.get(`${feed} ${id}`)?.keys;
    if (!keys) return undefined;
    for (const key of keys) {
      const row = unlessDamaged(() => this.#store.get(key));
      const reading = row && decode(readingSchema, row);
      if (!reading || reading.next.after > after) return reading;
    }
    return null;
  }

  remove(feed: number, id: number): void {
    const kept = this.#kept.get(`${feed} ${id}`);
    if (!kept) return;
    this.#kept.delete(`${feed} ${id}`);
    this.#bytes -= kept.bytes;
    for (const key of kept.keys) this.#store.remove(key);
    this.#noteRemoved(kept.name);
  }

  removeWhere(isUnwanted: (kept: Pick<Kept, "feed" | "name">) => boolean): void {
    for (const kept of this.#kept.values()) if (isUnwanted(kept)) this.remove(kept.feed, kept.id);
  }

  #note(feed: number, id: number, name: ByteString, key: ByteString, bytes: number): void {
    const kept = this.#kept.get(`${feed} ${id}`) ?? { feed, id, name, keys: [], bytes: 0 };
    this.#kept.set(`${feed} ${id}`, kept);
    kept.keys.push(key);
    kept.bytes += Math.max(bytes, rowBytes);
    this.#bytes += Math.max(bytes, rowBytes);
  }
}
