/** Reads a stored state row by row, for snapshots and backups, and verifies that no row is missing or left over. */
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
import { isBackedUp, reservedPrefix } from "./limits.js";
import { receiptsPrefix } from "./receipts.js";
import { twoPhasePrefix } from "./two-phase/records.js";
import { digestOfSessionRow, sessionsPrefix } from "./client-sessions.js";
import type { TableReader, Row } from "../base/table.js";
import { withTimeMoved } from "./queues/message-rows.js";

/** One row of the state. If it is a key whose value has a row of its own, that row comes first. */
export type RowGroup = [Row] | [value: Row, key: Row];

/**
 * Yields the rows after the row key `after`. A value's row comes with its key's, so no chunk of a snapshot splits them.
 */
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

/**
 * Converts rows from `rowGroupsAfter` into the entries of a backup. Locks and groups are left out, as they mean nothing
 * in another cluster.
 */
export function backupEntriesIn(rows: Row[]): BackupEntries {
  const entries: BackupEntries = [];
  for (const [index, [rowKey, row]] of rows.entries()) {
    if (!rowKey.startsWith(entryPrefix) || !isBackedUp(rowKey.slice(entryPrefix.length))) continue;
    const header = headerOf(row);
    const value = valueOf(row, header, () => rows[index - 1]?.[1]);
    entries.push([rowKey.slice(entryPrefix.length), value, header.expiresAtMs]);
  }
  return entries;
}

/** The entries with their times of expiry, and those of messages, moved by `byMs`, from one clock to another. */
export function withExpiryMoved(entries: BackupEntries, byMs: number): BackupEntries {
  if (byMs === 0) return entries;
  const moved = (atMs: number): number => Math.min(Math.max(1, atMs + byMs), 2 ** 48 - 1);
  return entries.map(([key, value, atMs]) => [key, withTimeMoved(key, value, byMs), atMs === 0 ? 0 : moved(atMs)]);
}

/**
 * Checks that the rows of a state belong together. A row's checksum detects a changed row; this class detects one that
 * is missing, left over or out of date. It recomputes every hash.
 */
export class StateVerifier {
  #keysDigest = 0;
  #sessionsDigest = 0;
  #receiptsDigest = 0;
  #twoPhaseDigest = 0;
  /**
   * Sums that must end at 0. Each adds the hash of every row that should exist, and subtracts that of every row found.
   */
  #expiryBalance = 0;
  #historyBalance = 0;

  add(group: RowGroup): void {
    const [first, [rowKey, row] = first] = group;
    if (rowKey.startsWith(entryPrefix)) this.#addKey(rowKey.slice(entryPrefix.length), row, first[1]);
    else if (rowKey.startsWith(expiryPrefix)) this.#expiryBalance = (this.#expiryBalance - hashOf(rowKey)) >>> 0;
    else if (rowKey.startsWith(historyPrefix)) this.#historyBalance = (this.#historyBalance - hashOf(rowKey)) >>> 0;
    else if (rowKey.startsWith(receiptsPrefix)) this.#receiptsDigest = (this.#receiptsDigest + hashOf(rowKey)) >>> 0;
    else if (rowKey.startsWith(twoPhasePrefix)) this.#twoPhaseDigest = (this.#twoPhaseDigest + hashOf(rowKey)) >>> 0;
    else if (rowKey.startsWith(sessionsPrefix))
      this.#sessionsDigest = (this.#sessionsDigest + digestOfSessionRow(rowKey, row)) >>> 0;
  }

  /** Call it after the last row. It throws `DamageError` unless the rows are those that `head` describes. */
  finish(head: Head): void {
    for (const rowKey of historyRowKeys(head.history))
      this.#historyBalance = (this.#historyBalance + hashOf(rowKey)) >>> 0;
    if (this.#keysDigest !== head.digest) throw new DamageError("the stored keys do not add up to their digest");
    if (this.#expiryBalance !== 0) throw new DamageError("the index of expiry does not match the keys");
    if (this.#historyBalance !== 0)
      throw new DamageError("the segments of the history are not those that its head names");
    if (this.#receiptsDigest !== (head.receipts?.digest ?? 0))
      throw new DamageError("the receipts do not add up to their digest");
    if (this.#twoPhaseDigest !== (head.twoPhase?.digest ?? 0))
      throw new DamageError("the transactions do not add up to their digest");
    if (this.#sessionsDigest !== (head.resultsDigest ?? this.#sessionsDigest))
      throw new DamageError("the clients' results do not add up to their digest");
  }

  #addKey(key: ByteString, row: Uint8Array, valueRow: Uint8Array): void {
    const header = headerOf(row);
    const value = valueOf(row, header, () => valueRow);
    if (header.valueHash !== undefined) header.valueHash = hashValue(value);
    this.#keysDigest = (this.#keysDigest + entryHash(key, header, value)) >>> 0;
    if (header.expiresAtMs > 0)
      this.#expiryBalance = (this.#expiryBalance + hashOf(expiryKey(header.expiresAtMs, key))) >>> 0;
  }
}
