/**
 * The keys of the entries that hold Redis's data. A string is an ordinary entry. The rest lies under the reserved byte,
 * where the SDK's lists and watches do not look.
 */
import type { ByteString } from "../../base/byte-string.js";

export const redisPrefix = "\xffr";
/** Begins the name of a key that is empty or not UTF-8. */
export const binaryPrefix = `${redisPrefix}b`;
/** With a key's name: the header of its collection, which has the type, the id and the key's time of expiry. */
export const headerPrefix = `${redisPrefix}h`;
/** With a collection's id and a row's key: that row. */
export const rowPrefix = `${redisPrefix}r`;
/** With a collection's id: its key is gone, and its rows are still to be removed. */
export const droppedPrefix = `${redisPrefix}x`;
export const redisEnd = "\xffs";

/** The two entries of which a key has at most one. */
export function entryKeysOf(name: ByteString): [string: ByteString, header: ByteString] {
  return [name, headerPrefix + name];
}

/** How many keys one operation may use. */
export const redisNamesMax = 10_000;

/** A disk would store any other character as a byte, and then have another key than the memory has. */
export function hasOnlyBytes(key: string): boolean {
  return !/[\u0100-\uffff]/.test(key);
}

/** Whether this is a reserved entry that stands for a key, and so may be read, checked and held. */
export function isReadableKey(key: ByteString): boolean {
  return (key.startsWith(headerPrefix) || key.startsWith(binaryPrefix)) && hasOnlyBytes(key);
}

/** A header is the type's number, the id in six bytes, and the collection's `meta`. */
export const metaStart = 7;

/** Whether this is one of Redis's reserved entries, in a form that a restore may write. */
export function isRestorable(key: ByteString, value: Uint8Array): boolean {
  if (!hasOnlyBytes(key)) return false;
  // An id must leave room for those of later collections.
  if (key.startsWith(headerPrefix)) return value.length >= metaStart && (value[0] ?? 0) < 4 && (value[1] ?? 0) < 0x80;
  const hasId = key.length >= rowPrefix.length + 6 && key.charCodeAt(rowPrefix.length) < 0x80;
  if (key.startsWith(droppedPrefix)) return hasId && key.length === droppedPrefix.length + 6;
  return key.startsWith(binaryPrefix) || (key.startsWith(rowPrefix) && hasId);
}
