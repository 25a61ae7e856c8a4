/** The stored state as a whole: its rows in order, and the check that none is missing or left over. */
import { hashOf, prefixEnd, type ByteString } from "../base/byte-string.js";
import type { BackupEntries } from "./commands.js";
import { DamageError } from "../base/encoding.js";
import {
  entryHash,
  entryPrefix,
  expiryKey,
  expiryPrefix,
  hashValue,
  headerOf,
  valueOf,
  valuePrefix,
} from "./entry-rows.js";
import type { Head } from "./head.js";
import { historyPrefix, historyRowKeys } from "./history.js";
import { reservedPrefix } from "./limits.js";
import { digestOfSessionRow, sessionsPrefix } from "./client-sessions.js";
import type { TableReader, Row } from "../base/table.js";

/** A row of the state, and before it the row with its value, if it is a key that has one. */
export type RowGroup = [Row] | [value: Row, key: Row];

/** The rows after the one with the key `after`. A value's row comes with its key's, so no chunk has one without the other. */
export function* rowGroupsAfter(state: TableReader, after: ByteString): Iterable<RowGroup> {
  const start = after + "\0";
  const valuesEnd = prefixEnd(valuePrefix + reservedPrefix);
  for (const row of state.scan(start, valuePrefix)) {
    const [rowKey, bytes] = row;
    const header = rowKey.startsWith(entryPrefix) ? headerOf(bytes) : undefined;
    if (header?.valueHash === undefined) {
      yield [row];
      continue;
    }
    const valueKey = valuePrefix + rowKey.slice(entryPrefix.length);
    yield [[valueKey, valueOf(bytes, header, () => state.get(valueKey))], row];
  }
  for (const row of state.scan(start > valuesEnd ? start : valuesEnd, prefixEnd(""))) yield [row];
}

/** The users' keys among rows that `rowGroupsAfter` gave, as a backup holds them. Locks and groups do not outlive their cluster. */
export function backupEntriesIn(rows: Row[]): BackupEntries {
  const entries: BackupEntries = [];
  for (const [index, [rowKey, row]] of rows.entries()) {
    if (!rowKey.startsWith(entryPrefix) || rowKey.startsWith(entryPrefix + reservedPrefix)) continue;
    const header = headerOf(row);
    const value = valueOf(row, header, () => rows[index - 1]?.[1]);
    entries.push([rowKey.slice(entryPrefix.length), value, header.expiresAtMs]);
  }
  return entries;
}

/** The entries with their times of expiry moved by `byMs`, from one clock to another. */
export function withExpiryMoved(entries: BackupEntries, byMs: number): BackupEntries {
  if (byMs === 0) return entries;
  const moved = (atMs: number): number => Math.min(Math.max(1, atMs + byMs), 2 ** 48 - 1);
  return entries.map(([key, value, atMs]) => [key, value, atMs === 0 ? 0 : moved(atMs)]);
}

/**
 * Checks that the rows of a state belong together. A row's checksum finds a changed row, and this one that is gone, left
 * over or out of date. Every hash is worked out afresh.
 */
export class StateVerifier {
  #keys = 0;
  #results = 0;
  /** These two rise for each row that the keys or the head call for, and fall for each that is there. */
  #expiry = 0;
  #history = 0;

  add(group: RowGroup): void {
    const [first, [rowKey, row] = first] = group;
    if (rowKey.startsWith(entryPrefix)) this.#addKey(rowKey.slice(entryPrefix.length), row, first[1]);
    else if (rowKey.startsWith(expiryPrefix)) this.#expiry = (this.#expiry - hashOf(rowKey)) >>> 0;
    else if (rowKey.startsWith(historyPrefix)) this.#history = (this.#history - hashOf(rowKey)) >>> 0;
    else if (rowKey.startsWith(sessionsPrefix)) this.#results = (this.#results + digestOfSessionRow(rowKey, row)) >>> 0;
  }

  /** Call it after the last row. It throws `DamageError` unless the rows are those that `head` describes. */
  finish(head: Head): void {
    for (const rowKey of historyRowKeys(head.history)) this.#history = (this.#history + hashOf(rowKey)) >>> 0;
    if (this.#keys !== head.digest) throw new DamageError("the stored keys do not add up to their digest");
    if (this.#expiry !== 0) throw new DamageError("the index of expiry does not match the keys");
    if (this.#history !== 0) throw new DamageError("the segments of the history are not those that its head names");
    if (this.#results !== (head.resultsDigest ?? this.#results))
      throw new DamageError("the clients' results do not add up to their digest");
  }

  #addKey(key: ByteString, row: Uint8Array, valueRow: Uint8Array): void {
    const header = headerOf(row);
    const value = valueOf(row, header, () => valueRow);
    if (header.valueHash !== undefined) header.valueHash = hashValue(value);
    this.#keys = (this.#keys + entryHash(key, header, value)) >>> 0;
    if (header.expiresAtMs > 0) this.#expiry = (this.#expiry + hashOf(expiryKey(header.expiresAtMs, key))) >>> 0;
  }
}
