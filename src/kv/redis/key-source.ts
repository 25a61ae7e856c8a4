/** Where commands find the keys as they were before: in a partition's state, or in what a gateway has fetched. */
import type { ByteString } from "../../base/byte-string.js";
import type { Place } from "./key-names.js";
import { redisLimits, type CollectionRow, type KeyInfo } from "./keyspace.js";

/** A bound above the key of every row. */
export const rowsEnd = "\xff".repeat(redisLimits.rowKeyBytes + 1);

export interface StoredRows {
  get(row: ByteString): ByteString | undefined;
  scan(start: ByteString, end: ByteString, reverse: boolean): Iterable<CollectionRow>;
}

export interface StoredKey extends KeyInfo {
  readonly revision: number;
  /** A collection's id, which its rows are stored under. It is 0 for a string. */
  readonly id: number;
  /** A string's value, or a collection's `meta`. */
  readValue(): ByteString;
}

export interface KeySource {
  find(place: Place): StoredKey | undefined;
  rowsOf(place: Place, id: number): StoredRows;
}
