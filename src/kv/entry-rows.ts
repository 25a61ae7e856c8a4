/**
 * How a key is stored. Its row has a header: the revision (8 bytes), a hash (4) and the time of expiry (6). A small value
 * follows in that row. From version 2 on a large one has a row of its own, so that checking, touching or removing its key
 * reads only a few bytes. The header then has the revision negated, and is followed by the value's length (4) and hash (4).
 */
import { asBuffer, hashOf, numberKey, type ByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { StoredValue } from "./commands.js";

export const entryPrefix = "k";
export const valuePrefix = "v";
/** A key that expires also has an empty row under this prefix, its time of expiry and itself. */
export const expiryPrefix = "t";
/** A value of more bytes than this gets a row of its own. */
export const inlineBytesMax = 2048;
const headerBytes = 18;

/**
 * How far apart the nodes' wall clocks may be. A key lives this much longer, so that it never expires early (rule 15).
 */
export const clockOffsetMsMax = 500;

/** What a key's row holds besides the value. */
export interface EntryHeader {
  revision: number;
  /** By the partition's time, or 0 for never. */
  expiresAtMs: number;
  valueBytes: number;
  /** Set if the value has a row of its own. */
  valueHash: number | undefined;
}

export function expiryKey(expiresAtMs: number, key: ByteString): ByteString {
  return expiryPrefix + numberKey(expiresAtMs) + key;
}

export function headerOf(row: Uint8Array): EntryHeader {
  const bytes = asBuffer(row);
  const revision = bytes.readDoubleBE(0);
  const expiresAtMs = bytes.readUIntBE(12, 6);
  if (revision >= 0) return { revision, expiresAtMs, valueBytes: row.length - headerBytes, valueHash: undefined };
  return {
    revision: -revision,
    expiresAtMs,
    valueBytes: bytes.readUInt32BE(headerBytes),
    valueHash: bytes.readUInt32BE(headerBytes + 4),
  };
}

/** The value of the key with this row. `readOwnRow` is called only if the value has a row of its own. */
export function valueOf(row: Uint8Array, header: EntryHeader, readOwnRow: () => Uint8Array | undefined): Uint8Array {
  if (header.valueHash === undefined) return row.subarray(headerBytes);
  const value = readOwnRow();
  if (value?.length !== header.valueBytes) throw new DamageError("the row with a key's value is missing");
  return value;
}

/** A key as a client is told of it. Its time of expiry is converted from the partition's time to the cluster's (rule 15). */
export function storedValueOf(
  value: Uint8Array,
  { revision, expiresAtMs }: Pick<EntryHeader, "revision" | "expiresAtMs">,
  correctionMs = 0,
): StoredValue {
  if (expiresAtMs === 0) return { value, revision };
  return { value, revision, untilMs: Math.max(0, expiresAtMs - clockOffsetMsMax - correctionMs) };
}

export function storedHashOf(row: Uint8Array): number {
  return asBuffer(row).readUInt32BE(8);
}

export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Hashes a value, four bytes at a time for speed, since every replica does this for every write. */
export function hashValue(value: Uint8Array, seed = 0): number {
  const { length } = value;
  let hash = seed;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    const low = (value[at] ?? 0) | ((value[at + 1] ?? 0) << 8);
    hash = mix(hash, low | ((value[at + 2] ?? 0) << 16) | ((value[at + 3] ?? 0) << 24));
  }
  for (; at < length; at++) hash = mix(hash, value[at] ?? 0);
  return hash >>> 0;
}

/** The hash of a key, its header and its value. `value` is ignored if it has a row of its own. */
export function entryHash(key: ByteString, header: EntryHeader, value: Uint8Array): number {
  const { revision, expiresAtMs, valueBytes, valueHash } = header;
  const seed = mix(mix(mix(expiresAtMs | 0, valueBytes), revision), revision / 2 ** 32);
  return hashOf(key, valueHash === undefined ? hashValue(value, seed) : mix(seed, valueHash));
}

/** The key's row. `value` is left out if it has a row of its own. */
export function packEntry(key: ByteString, header: EntryHeader, value: Uint8Array): Buffer {
  const { revision, expiresAtMs, valueBytes, valueHash } = header;
  const row = Buffer.allocUnsafe(headerBytes + (valueHash === undefined ? valueBytes : 8));
  row.writeDoubleBE(valueHash === undefined ? revision : -revision, 0);
  row.writeUInt32BE(entryHash(key, header, value), 8);
  row.writeUIntBE(expiresAtMs, 12, 6);
  if (valueHash === undefined) row.set(value, headerBytes);
  else row.writeUInt32BE(valueHash, row.writeUInt32BE(valueBytes, headerBytes));
  return row;
}
