import { numberAtEnd, prefixEnd, type ByteString } from "../base/byte-string.js";
import type { Page, KeyRange, RangeCheck, StoredValue } from "./commands.js";
import { DamageError } from "../base/encoding.js";
import {
  entryPrefix,
  expiryKey,
  expiryPrefix,
  hashValue,
  headerOf,
  inlineBytesMax,
  packEntry,
  storedHashOf,
  storedValueOf,
  valueOf,
  valuePrefix,
  type EntryHeader,
} from "./entry-rows.js";
import { backedUpRanges, limits, reservedPrefix } from "./limits.js";
import { isFull, pageBytesOf } from "./page-size.js";
import type { Row, Table } from "../base/table.js";
import { WorkCounter } from "./work-counter.js";

/** A key that is due while a transaction holds it is looked at again after this long. */
const heldExpiryMs = 250;
/** The rows of `limits.deletedKeys` keys never reach this, unless they have large values that version 1 has stored. */
const deletedBytesMax = 4 * 1024 * 1024;
const emptyValue = new Uint8Array(0);
const expiryKeyStart = expiryKey(0, "").length;

export interface WrittenEntry extends StoredValue {
  /** By the partition's time, or 0 for never. */
  expiresAtMs: number;
}

/** A key as it is stored. Its value is read only when it is asked for. */
export interface FoundEntry {
  revision: number;
  expiresAtMs: number;
  valueBytes: number;
  readValue(): Uint8Array;
}

/** The keys that transactions across partitions hold. Expiry waits for those. */
interface KeyHolds {
  blocksWrite(key: ByteString): boolean;
}

/** Is told of a key just before expiry removes it. It must not write. */
type OnDue = (key: ByteString) => void;

/** The running totals over all entries. The digest is the sum of their hashes, so a write updates it in place. */
export interface Totals {
  readonly version?: number | undefined;
  readonly correctionMs?: number | undefined;
  keys: number;
  bytes: number;
  digest: number;
  /** No key expires before this time. */
  nextExpiryMs: number | null;
}

/**
 * The row key for a scan's bound. A disk refuses very long bounds, so this keeps only one byte more than the longest
 * key, which selects the same keys.
 */
function rowBound(bound: ByteString): ByteString {
  return entryPrefix + bound.slice(0, limits.keyBytes + 1);
}

function isDue({ expiresAtMs }: EntryHeader, timeMs: number): boolean {
  return expiresAtMs > 0 && expiresAtMs <= timeMs;
}

/** The users' keys and values of one partition. */
export class Entries {
  readonly work = new WorkCounter();
  readonly #table: Table;
  readonly #totals: Totals;
  /**
   * No key lies below the first of these, and no row of the expiry index below the second. Scans start there, and so
   * skip rows that are removed but still on the disk.
   */
  #emptyBelow = "";
  #expiredBelow = "";

  constructor(table: Table, totals: Totals) {
    this.#table = table;
    this.#totals = totals;
  }

  find(key: ByteString): FoundEntry | null {
    const row = this.#read(entryPrefix + key);
    if (!row) return null;
    const header = headerOf(row);
    const { revision, expiresAtMs, valueBytes } = header;
    return { revision, expiresAtMs, valueBytes, readValue: () => this.#valueOf(key, row, header) };
  }

  get(key: ByteString): StoredValue | null {
    const row = this.#read(entryPrefix + key);
    if (!row) return null;
    const header = headerOf(row);
    return storedValueOf(this.#valueOf(key, row, header), header, this.#totals.correctionMs);
  }

  /** What the key and its value count as in the partition's size, or 0 if it is absent. */
  sizeOf(key: ByteString): number {
    const found = this.find(key);
    return found ? key.length + found.valueBytes : 0;
  }

  *range(start: ByteString, end: ByteString, reverse: boolean): Iterable<[ByteString, FoundEntry]> {
    for (const [rowKey, row] of this.#scan(start, end, reverse)) {
      const key = rowKey.slice(entryPrefix.length);
      const header = headerOf(row);
      const { revision, expiresAtMs, valueBytes } = header;
      yield [key, { revision, expiresAtMs, valueBytes, readValue: () => this.#valueOf(key, row, header) }];
    }
  }

  /** Writes the key, or removes it if `entry` is null. Returns whether it was there before. */
  set(key: ByteString, entry: WrittenEntry | null): boolean {
    const old = this.#unindex(key);
    const hasOwnRow = entry !== null && this.#needsOwnRow(entry.value.length);
    if (hasOwnRow) this.#write(valuePrefix + key, Buffer.from(entry.value));
    else if (old?.valueHash !== undefined) this.#write(valuePrefix + key, null);
    if (entry) {
      const { value, revision, expiresAtMs } = entry;
      const valueHash = hasOwnRow ? hashValue(value) : undefined;
      this.#writeAndIndex(key, { revision, expiresAtMs, valueBytes: value.length, valueHash }, value);
    } else {
      this.#write(entryPrefix + key, null);
    }
    return old !== undefined;
  }

  /** Gives a key that is there another time of expiry. A value with a row of its own is left alone. */
  touch(key: ByteString, expiresAtMs: number): void {
    const row = this.#read(entryPrefix + key);
    if (!row) return;
    const header = headerOf(row);
    if (header.valueHash === undefined) {
      this.set(key, { value: this.#valueOf(key, row, header), revision: header.revision, expiresAtMs });
      return;
    }
    this.#unindex(key);
    this.#writeAndIndex(key, { ...header, expiresAtMs }, emptyValue);
  }

  /** Removes keys that are due at `timeMs`, the earliest first, and returns them. It stops at either bound. */
  expire(timeMs: number, countMax: number, bytesMax = Infinity, holds?: KeyHolds, onDue?: OnDue): ByteString[] {
    const first = expiryKey(this.#totals.nextExpiryMs ?? 0, "");
    const start = first > this.#expiredBelow ? first : this.#expiredBelow;
    const timeOf = (rowKey: ByteString): number => numberAtEnd(rowKey.slice(0, expiryKeyStart));
    const rowKeys: ByteString[] = [];
    for (const [rowKey] of this.#table.scan(start, prefixEnd(expiryPrefix)))
      if (rowKeys.push(rowKey) > countMax || timeOf(rowKey) > timeMs) break;

    const removed: ByteString[] = [];
    const held: ByteString[] = [];
    const bytesEnd = this.work.bytes + bytesMax;
    this.#totals.nextExpiryMs = null;
    for (const rowKey of rowKeys) {
      this.#expiredBelow = rowKey;
      if (timeOf(rowKey) > timeMs || removed.length + held.length >= countMax || this.work.bytes >= bytesEnd) {
        this.#totals.nextExpiryMs = timeOf(rowKey);
        break;
      }
      const key = rowKey.slice(expiryKeyStart);
      if (holds?.blocksWrite(key)) held.push(key);
      else if (this.#removeDue(key, onDue)) removed.push(key);
      else throw new DamageError("a key that is due to expire is missing");
    }
    for (const key of held) this.touch(key, timeMs + heldExpiryMs);
    return removed;
  }

  /** Removes those of `keys` that are due at `timeMs`, and returns them. */
  expireAmong(keys: ByteString[], timeMs: number, holds?: KeyHolds, onDue?: OnDue): ByteString[] {
    return this.dueAmong(keys, timeMs).filter((key) => {
      if (!holds?.blocksWrite(key)) return this.#removeDue(key, onDue);
      this.touch(key, timeMs + heldExpiryMs);
      return false;
    });
  }

  /** Whether the range has the keys that it had at that revision. A new key has a later one, so no key can replace another. */
  isUnchanged({ start, end, count, revision }: RangeCheck): boolean {
    let found = 0;
    for (const [, row] of this.#scan(start, end, false))
      if (++found > count || headerOf(row).revision > revision) return false;
    return found === count;
  }

  /**
   * The keys that one step of a range's deletion removes, how many of them are not due at `timeMs`, and the key after them
   * (rule 22). Replicas must agree on its bounds, so they never change within a version.
   */
  firstToDelete(
    start: ByteString,
    end: ByteString,
    timeMs: number,
  ): { keys: ByteString[]; live: number; next: ByteString | null } {
    const keys: ByteString[] = [];
    const bytesEnd = this.work.bytes + deletedBytesMax;
    let live = 0;
    for (const [rowKey, row] of this.#scan(start, end, false)) {
      const key = rowKey.slice(entryPrefix.length);
      if (keys.length >= limits.deletedKeys || this.work.bytes > bytesEnd) return { keys, live, next: key };
      keys.push(key);
      if (!isDue(headerOf(row), timeMs)) live++;
    }
    return { keys, live, next: null };
  }

  /** Those of `keys` that are due at `timeMs`, each once. */
  dueAmong(keys: ByteString[], timeMs: number): ByteString[] {
    return [...new Set(keys)].filter((key) => {
      const row = this.#read(entryPrefix + key);
      return row !== undefined && isDue(headerOf(row), timeMs);
    });
  }

  /**
   * The keys that have expired by `timeMs` and would be on the page for `range`. It returns at most about a page of
   * them.
   */
  dueIn(range: KeyRange, timeMs: number): ByteString[] {
    const { start, end, reverse } = range;
    const due: ByteString[] = [];
    const bytesEnd = this.work.bytes + limits.pageBytes;
    let [count, bytes] = [0, 0];
    for (const [rowKey, row] of this.#scan(start, end, reverse)) {
      const header = headerOf(row);
      const key = rowKey.slice(entryPrefix.length);
      if (isDue(header, timeMs)) due.push(key);
      else if (isFull(count++, bytes, range)) break;
      else bytes += pageBytesOf(key, header, range);
      if (due.length >= limits.pageEntries || (due.length > 0 && this.work.bytes >= bytesEnd)) break;
    }
    return due;
  }

  /**
   * Moves large values that version 1 stored into rows of their own, from the key `start` on and within the bounds.
   * Returns the key from which to continue, or undefined after the last.
   */
  moveValuesToOwnRows(start: ByteString, countMax: number, bytesMax: number): ByteString | undefined {
    const large: [ByteString, WrittenEntry][] = [];
    const [rowsEnd, bytesEnd] = [this.work.rows + countMax, this.work.bytes + bytesMax];
    let next: ByteString | undefined;
    for (const [rowKey, row] of this.#scan(start, prefixEnd(reservedPrefix), false)) {
      const header = headerOf(row);
      const key = rowKey.slice(entryPrefix.length);
      if (header.valueHash === undefined && this.#needsOwnRow(header.valueBytes))
        large.push([key, { ...header, value: this.#valueOf(key, row, header) }]);
      if (this.work.rows < rowsEnd && this.work.bytes < bytesEnd) continue;
      next = key + "\0";
      break;
    }
    for (const [key, entry] of large) this.set(key, entry);
    return next;
  }

  get hasUserKeys(): boolean {
    if (this.#totals.keys === 0) return false;
    return backedUpRanges.some(({ start, end }) => {
      const [first] = this.#scan(start > this.#emptyBelow ? start : this.#emptyBelow, end, false);
      return first !== undefined;
    });
  }

  /**
   * Removes about a page of users' keys. Locks and groups stay, since their holders rely on the time they were granted.
   */
  removeOnePage(): void {
    for (const { start, end } of backedUpRanges) {
      const from = start > this.#emptyBelow ? start : this.#emptyBelow;
      const { entries } = this.page({ start: from, end, limit: limits.pageEntries, reverse: false }, 0);
      const last = entries.at(-1);
      if (!last) continue;
      for (const { key } of entries) this.set(key, null);
      this.#emptyBelow = last.key + "\0";
      return;
    }
  }

  page(range: KeyRange, revision: number): Page {
    const { start, end, reverse, only } = range;
    const page: Page = { type: "page", revision, entries: [], more: false };
    let [count, bytes] = [0, 0];
    for (const [rowKey, row] of this.#scan(start, end, reverse)) {
      page.more = isFull(count, bytes, range);
      if (page.more) break;
      const header = headerOf(row);
      const key = rowKey.slice(entryPrefix.length);
      const value = only ? emptyValue : this.#valueOf(key, row, header);
      page.entries[only === "count" ? 0 : count] = { key, ...storedValueOf(value, header, this.#totals.correctionMs) };
      count++;
      bytes += pageBytesOf(key, header, range);
    }
    return only === "count" ? { ...page, count } : page;
  }

  #removeDue(key: ByteString, onDue: OnDue | undefined): boolean {
    onDue?.(key);
    return this.set(key, null);
  }

  #needsOwnRow(valueBytes: number): boolean {
    return valueBytes > inlineBytesMax && this.#totals.version !== undefined;
  }

  /** Takes the key out of the totals and the expiry index, and returns its old header. The key's own rows stay. */
  #unindex(key: ByteString): EntryHeader | undefined {
    const row = this.#read(entryPrefix + key);
    if (!row) return undefined;
    const header = headerOf(row);
    this.#addToTotals(-1, key, header, row);
    if (header.expiresAtMs > 0) this.#write(expiryKey(header.expiresAtMs, key), null);
    return header;
  }

  /** Writes the key's row, and puts it into the totals and the index of expiry. */
  #writeAndIndex(key: ByteString, header: EntryHeader, value: Uint8Array): void {
    const row = packEntry(key, header, value);
    this.#emptyBelow = "";
    this.#write(entryPrefix + key, row);
    this.#addToTotals(1, key, header, row);
    if (header.expiresAtMs === 0) return;
    const rowKey = expiryKey(header.expiresAtMs, key);
    this.#write(rowKey, emptyValue);
    if (rowKey < this.#expiredBelow) this.#expiredBelow = rowKey;
    this.#totals.nextExpiryMs = Math.min(this.#totals.nextExpiryMs ?? Infinity, header.expiresAtMs);
  }

  #addToTotals(sign: 1 | -1, key: ByteString, { valueBytes }: EntryHeader, row: Uint8Array): void {
    this.#totals.keys += sign;
    this.#totals.bytes += sign * (key.length + valueBytes);
    this.#totals.digest = (this.#totals.digest + sign * storedHashOf(row)) >>> 0;
  }

  #valueOf(key: ByteString, row: Uint8Array, header: EntryHeader): Uint8Array {
    return valueOf(row, header, () => this.#read(valuePrefix + key));
  }

  #read(rowKey: ByteString): Uint8Array | undefined {
    const row = this.#table.get(rowKey);
    this.work.addRow(rowKey.length + (row?.length ?? 0));
    return row;
  }

  #write(rowKey: ByteString, row: Uint8Array | null): void {
    if (row) this.#table.put(rowKey, row);
    else this.#table.remove(rowKey);
    this.work.addRow(rowKey.length + (row?.length ?? 0));
  }

  *#scan(start: ByteString, end: ByteString, reverse: boolean): Iterable<Row> {
    if (start >= end) return;
    for (const row of this.#table.scan(rowBound(start), rowBound(end), reverse)) {
      this.work.addRow(row[0].length + row[1].length);
      yield row;
    }
  }
}
