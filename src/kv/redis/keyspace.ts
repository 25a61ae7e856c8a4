/** What Redis commands run on. Keys are whole Redis keys, with their hash tags. All text is byte strings. */
import type { ByteString } from "../../base/byte-string.js";
import { limits } from "../limits.js";

export const collectionTypes = ["hash", "list", "set", "zset"] as const;
export type CollectionType = (typeof collectionTypes)[number];
export type KeyType = "string" | CollectionType;

/** Replicas refuse commands by these limits, so they must never change within a version. */
export const redisLimits = Object.freeze({
  keyBytes: 1000,
  stringBytes: limits.valueBytes,
  rowKeyBytes: 1000,
  /** Room for a field and a value of the largest size. */
  rowBytes: 2 * limits.valueBytes + 1024,
  /** The arguments of one command or one `MULTI` block, and also its replies. */
  messageBytes: limits.transactionBytes,
  /** The work of one command or block: the bytes that it reads and writes, and a fixed cost for each row (rule 22). */
  work: 12 * 1024 * 1024,
  /** The words of one command or block, which are decoded before any work is counted. */
  arguments: 50_000,
});

export interface KeyInfo {
  readonly type: KeyType;
  /** In milliseconds since 1970, or 0 for never. */
  readonly expiresAtMs: number;
}

export type CollectionRow = [key: ByteString, value: ByteString];

/** The sorted rows of one hash, list, set or sorted set. Its commands choose the rows' keys, which may hold any bytes. */
export interface Collection {
  /** A few bytes that are stored with the key, such as the number of elements. It is empty in a new collection. */
  meta: ByteString;
  /** As in `Keyspace`. */
  charge(bytes: number): void;
  get(row: ByteString): ByteString | undefined;
  put(row: ByteString, value: ByteString): void;
  delete(row: ByteString): void;
  /**
   * The rows from `start` up to, but not including, `end`, or to the last one. They are read as they are asked for. Finish
   * or drop a scan before the next write to this collection.
   */
  scan(start: ByteString, end: ByteString | undefined, reverse?: boolean): Iterable<CollectionRow>;
}

/**
 * Every method may throw, as when the command has done too much work, and a command must let that pass. Any write counts as
 * a change for `WATCH`, so a command that changes nothing must write nothing.
 */
export interface Keyspace {
  /** In milliseconds since 1970. It stands still during a command or a block. */
  readonly nowMs: number;
  /** A number from 0 up to, but not including, 1. Every replica gets the same. */
  random(): number;
  /** Counts work that touches no row, in bytes. Call it before a long loop or a large allocation. */
  charge(bytes: number): void;

  find(key: ByteString): KeyInfo | undefined;
  /** Returns whether the key was there. A collection's rows are removed in the background. */
  delete(key: ByteString): boolean;
  /** The key must exist. 0 is never, and a time that has come deletes the key. */
  setExpiry(key: ByteString, atMs: number): void;
  /** These replace `to`, and keep the time of expiry. `from` must exist, and differ from `to`. */
  rename(from: ByteString, to: ByteString): void;
  copy(from: ByteString, to: ByteString): void;

  /** Throws `WRONGTYPE` for a collection. */
  getString(key: ByteString): ByteString | undefined;
  /** Replaces a key of any type. It keeps its time of expiry only with `"keep"`. */
  setString(key: ByteString, value: ByteString, expiresAtMs?: number | "keep"): void;

  /** Throws `WRONGTYPE` for a key of another type. A command that empties a collection must delete its key. */
  collection(key: ByteString, type: CollectionType): Collection | undefined;
  /** Replaces a key of any type with an empty collection that never expires. The old one can still be read. */
  create(key: ByteString, type: CollectionType): Collection;
}
