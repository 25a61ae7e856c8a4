import { z } from "zod";
import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { countSchema, DamageError, decode, encode } from "../../base/encoding.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { ExpiryIndex } from "./expiry-index.js";

const nothing = new Uint8Array(0);
const timesSchema = z.array(z.tuple([z.string(), countSchema]));
/** A partition's topics, each with the cluster's time from which it is due. */
export type TopicTimes = z.infer<typeof timesSchema>;

/** An entry's place within its topic: the time and then the partition's id. Positions sort as the entries do. */
export type Position = ByteString;

export function positionOf(atMs: number, id: number): Position {
  return numberKey(atMs) + numberKey(id);
}

export function timeAt(position: Position): number {
  return numberAtEnd(position.slice(0, position.length / 2));
}

export function partitionAt(position: Position): number {
  return numberAtEnd(position);
}

/**
 * An index on disk of the partitions that have work for consumers, by topic and time (rule 21). With it, consumers ask
 * nodes, and a partition whose work is not due can stay unloaded.
 */
export class TopicIndex {
  /** When to check the partitions that have stored a slot which may add a topic, and have not applied it. */
  readonly openSlots: ExpiryIndex;
  /** Is told of each entry that is new, or whose partition has more work than a consumer has taken. */
  listener: ((topic: ByteString, position: Position) => void) | undefined;
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
    this.openSlots = new ExpiryIndex(store, layout.openTopicSlots);
  }

  /** Replaces the partition's entries. Those that stay the same are not written. */
  set(id: number, times: TopicTimes): void {
    const store = this.#store;
    const old = this.#timesOf(id);
    const missingFrom = (others: TopicTimes) => (each: TopicTimes[number]) =>
      !others.some(([topic, atMs]) => topic === each[0] && atMs === each[1]);
    const [removed, added] = [old.filter(missingFrom(times)), times.filter(missingFrom(old))];
    if (removed.length + added.length === 0) return;
    for (const [topic, atMs] of removed) this.remove(topic, positionOf(atMs, id));
    for (const [topic, atMs] of added) store.put(layout.topicEntries(topic) + positionOf(atMs, id), nothing);
    if (times.length > 0) store.put(layout.topicsOf(id), encode(times));
    else store.remove(layout.topicsOf(id));
  }

  has(topic: ByteString, position: Position): boolean {
    return this.#store.sizeOf(layout.topicEntries(topic) + position) !== undefined;
  }

  /** Removes one entry. Outside this class, use it only for an entry that `set` no longer knows of. */
  remove(topic: ByteString, position: Position): void {
    this.#store.remove(layout.topicEntries(topic) + position);
  }

  /** Up to `count` of the topic's entries after that position, in order. The empty position is before the first. */
  entriesAfter(topic: ByteString, after: Position, count: number): Position[] {
    const prefix = layout.topicEntries(topic);
    const positions: Position[] = [];
    for (const key of this.#store.keys(`${prefix}${after}\0`, prefixEnd(prefix)))
      if (positions.push(key.slice(prefix.length)) >= count) break;
    return positions;
  }

  /** The first entry of each topic that begins with `kind`, with the rest of the topic's name, for up to `count` topics. */
  firstEntries(kind: ByteString, count: number): [ByteString, Position][] {
    const prefix = layout.topicEntries(kind).slice(0, -1);
    const found: [ByteString, Position][] = [];
    for (let start = prefix; found.length < count;) {
      const [key] = this.#store.keys(start, prefixEnd(prefix));
      if (key === undefined) break;
      const end = key.indexOf("\0");
      found.push([key.slice(prefix.length, end), key.slice(end + 1)]);
      start = `${key.slice(0, end)}\x01`;
    }
    return found;
  }

  /** A damaged list counts as empty. The entries that it has named are removed when they come due. */
  #timesOf(id: number): TopicTimes {
    try {
      const row = this.#store.get(layout.topicsOf(id));
      return (row && decode(timesSchema, row)) ?? [];
    } catch (error) {
      if (error instanceof DamageError) return [];
      throw error;
    }
  }
}
