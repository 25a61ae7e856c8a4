import { hashOf, type ByteString } from "./byte-string.js";
import type { Page, Range, Stored } from "./commands.js";
import { limits } from "./limits.js";
import type { Table } from "./table.js";

/** A user's key is stored under this prefix, as its revision (6 bytes), its hash (4 bytes) and its value. */
export const entryPrefix = "k";
const headerBytes = 10;

/** The running totals over all entries. The digest is the sum of their hashes, so a write updates it in place. */
export interface Totals {
  keys: number;
  bytes: number;
  digest: number;
}

function asBuffer(row: Uint8Array): Buffer {
  return Buffer.isBuffer(row) ? row : Buffer.from(row.buffer, row.byteOffset, row.length);
}

function unpack(row: Uint8Array): Stored {
  return { value: row.subarray(headerBytes), revision: asBuffer(row).readUIntBE(0, 6) };
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Every write at every copy pays for this, so it takes the value four bytes at a time. */
function entryHash(key: ByteString, { value, revision }: Stored): number {
  const { length } = value;
  let hash = mix(mix(mix(0, length), revision), revision / 2 ** 32);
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

/** The users' keys and values of one partition. */
export class Entries {
  readonly #table: Table;
  readonly #totals: Totals;

  constructor(table: Table, totals: Totals) {
    this.#table = table;
    this.#totals = totals;
  }

  get(key: ByteString): Stored | null {
    const row = this.#table.get(entryPrefix + key);
    return row ? unpack(row) : null;
  }

  /** Writes the key, or removes it if `entry` is null. */
  set(key: ByteString, entry: Stored | null): void {
    const rowKey = entryPrefix + key;
    const old = this.#table.get(rowKey);
    if (old) this.#count(-1, key, old);
    if (!entry) {
      this.#table.remove(rowKey);
      return;
    }
    const row = Buffer.allocUnsafe(headerBytes + entry.value.length);
    row.writeUIntBE(entry.revision, 0, 6);
    row.writeUInt32BE(entryHash(key, entry), 6);
    row.set(entry.value, headerBytes);
    this.#table.put(rowKey, row);
    this.#count(1, key, row);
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
    this.#totals.digest = (this.#totals.digest + sign * asBuffer(row).readUInt32BE(6)) >>> 0;
  }
}
