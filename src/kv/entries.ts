import { hashOf, numberAtEnd, numberKey, prefixEnd, type ByteString } from "./byte-string.js";
import type { Page, Range, SavedEntries, Stored } from "./commands.js";
import { DamageError } from "./encoding.js";
import { limits, reservedPrefix } from "./limits.js";
import type { Row, Table } from "./table.js";

/** A key is stored under this prefix, as its revision (8 bytes), its hash (4), its time of expiry (6) and its value. */
export const entryPrefix = "k";
const headerBytes = 18;
/** A key that expires also has an empty row under this prefix, its time of expiry and itself. */
const expiryPrefix = "t";
const nothing = new Uint8Array(0);

export interface Written extends Stored {
  /** By the log's time, or 0 for never. */
  expiresAtMs: number;
}

/** The running totals over all entries. The digest is the sum of their hashes, so a write updates it in place. */
export interface Totals {
  keys: number;
  bytes: number;
  digest: number;
  /** No key expires before this time. */
  nextExpiryMs: number | null;
}

function asBuffer(row: Uint8Array): Buffer {
  return Buffer.isBuffer(row) ? row : Buffer.from(row.buffer, row.byteOffset, row.length);
}

function unpack(row: Uint8Array): Written {
  const header = asBuffer(row);
  return { value: row.subarray(headerBytes), revision: header.readDoubleBE(0), expiresAtMs: header.readUIntBE(12, 6) };
}

function expiryKey(expiresAtMs: number, key: ByteString): ByteString {
  return expiryPrefix + numberKey(expiresAtMs) + key;
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Every write at every copy pays for this, so it takes the value four bytes at a time. */
function entryHash(key: ByteString, { value, revision, expiresAtMs }: Written): number {
  const { length } = value;
  let hash = mix(mix(mix(expiresAtMs | 0, length), revision), revision / 2 ** 32);
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    const low = (value[at] ?? 0) | ((value[at + 1] ?? 0) << 8);
    hash = mix(hash, low | ((value[at + 2] ?? 0) << 16) | ((value[at + 3] ?? 0) << 24));
  }
  for (; at < length; at++) hash = mix(hash, value[at] ?? 0);
  return hashOf(key, hash);
}

/** A disk refuses very long bounds. One byte more than the longest key divides the keys as the whole bound does. */
function rowBound(bound: ByteString): ByteString {
  return entryPrefix + bound.slice(0, limits.keyBytes + 1);
}

/** Adds a row of the state to a digest that is worked out afresh, trusting no stored hash. */
export function addToDigest(digest: number, rowKey: ByteString, row: Uint8Array): number {
  if (!rowKey.startsWith(entryPrefix)) return digest;
  return (digest + entryHash(rowKey.slice(entryPrefix.length), unpack(row))) >>> 0;
}

/** The users' keys among rows of the state, as a backup holds them. Locks and groups do not outlive their cluster. */
export function savedEntriesIn(rows: Row[]): SavedEntries {
  return rows
    .filter(([rowKey]) => rowKey.startsWith(entryPrefix) && !rowKey.startsWith(entryPrefix + reservedPrefix))
    .map(([rowKey, row]) => {
      const { value, expiresAtMs } = unpack(row);
      return [rowKey.slice(entryPrefix.length), value, expiresAtMs];
    });
}

/** The users' keys and values of one partition. */
export class Entries {
  readonly #table: Table;
  readonly #totals: Totals;
  /** No key lies below this one. It spares a scan the rows that are removed and not yet gone from the disk. */
  #emptyBelow = "";

  constructor(table: Table, totals: Totals) {
    this.#table = table;
    this.#totals = totals;
  }

  get(key: ByteString): Written | null {
    const row = this.#table.get(entryPrefix + key);
    return row ? unpack(row) : null;
  }

  /** Writes the key, or removes it if `entry` is null. Returns whether it was there before. */
  set(key: ByteString, entry: Written | null): boolean {
    const rowKey = entryPrefix + key;
    const old = this.#table.get(rowKey);
    if (old) {
      this.#count(-1, key, old);
      const expiresAtMs = asBuffer(old).readUIntBE(12, 6);
      if (expiresAtMs > 0) this.#table.remove(expiryKey(expiresAtMs, key));
    }
    if (!entry) {
      this.#table.remove(rowKey);
      return old !== undefined;
    }
    this.#emptyBelow = "";
    const row = Buffer.allocUnsafe(headerBytes + entry.value.length);
    row.writeDoubleBE(entry.revision, 0);
    row.writeUInt32BE(entryHash(key, entry), 8);
    row.writeUIntBE(entry.expiresAtMs, 12, 6);
    row.set(entry.value, headerBytes);
    this.#table.put(rowKey, row);
    this.#count(1, key, row);
    if (entry.expiresAtMs > 0) {
      this.#table.put(expiryKey(entry.expiresAtMs, key), nothing);
      this.#totals.nextExpiryMs = Math.min(this.#totals.nextExpiryMs ?? Infinity, entry.expiresAtMs);
    }
    return old !== undefined;
  }

  /** Removes up to `countMax` keys that are due at `timeMs`, the earliest first, and returns them. */
  expire(timeMs: number, countMax: number): ByteString[] {
    const due: ByteString[] = [];
    const start = expiryKey(this.#totals.nextExpiryMs ?? 0, "");
    this.#totals.nextExpiryMs = null;
    for (const [rowKey] of this.#table.scan(start, prefixEnd(expiryPrefix))) {
      const keyStart = expiryKey(0, "").length;
      const expiresAtMs = numberAtEnd(rowKey.slice(0, keyStart));
      if (expiresAtMs > timeMs || due.length >= countMax) {
        this.#totals.nextExpiryMs = expiresAtMs;
        break;
      }
      due.push(rowKey.slice(keyStart));
    }
    for (const key of due) if (!this.set(key, null)) throw new DamageError("a key that is due to expire is missing");
    return due;
  }

  get hasUsersKeys(): boolean {
    return (
      this.#totals.keys > 0 &&
      this.page({ start: this.#emptyBelow, end: reservedPrefix, limit: 1, reverse: false }, 0).entries.length > 0
    );
  }

  /** Removes about a page of the users' keys. Locks and groups stay, as their holders count on the time that they were given. */
  removeSome(): void {
    const { entries } = this.page(
      { start: this.#emptyBelow, end: reservedPrefix, limit: limits.pageEntries, reverse: false },
      0,
    );
    for (const { key } of entries) this.set(key, null);
    const last = entries.at(-1);
    if (last) this.#emptyBelow = last.key + "\0";
  }

  page({ start, end, limit, reverse }: Range, revision: number): Page {
    const page: Page = { type: "page", revision, entries: [], more: false };
    if (start >= end) return page;
    let bytes = 0;
    for (const [rowKey, row] of this.#table.scan(rowBound(start), rowBound(end), reverse)) {
      page.more = page.entries.length >= Math.min(limit, limits.pageEntries) || bytes >= limits.pageBytes;
      if (page.more) break;
      const { value, revision } = unpack(row);
      page.entries.push({ key: rowKey.slice(entryPrefix.length), value, revision });
      bytes += rowKey.length + row.length;
    }
    return page;
  }

  #count(sign: 1 | -1, key: ByteString, row: Uint8Array): void {
    this.#totals.keys += sign;
    this.#totals.bytes += sign * (key.length + row.length - headerBytes);
    this.#totals.digest = (this.#totals.digest + sign * asBuffer(row).readUInt32BE(8)) >>> 0;
  }
}
