/**
 * Keys and partition names travel and are stored as byte strings: one character, from 0 to 255, for each byte of their
 * UTF-8. Such strings compare in byte order, serve as keys of a `Map`, and pass through MessagePack unchanged, which
 * text with a byte-order mark does not. ASCII text is its own byte string.
 */
export type ByteString = string;

const beyondAscii = /[\u0080-\uffff]/;

export function toByteString(text: string): ByteString {
  return beyondAscii.test(text) ? Buffer.from(text, "utf8").toString("latin1") : text;
}

export function fromByteString(bytes: ByteString): string {
  return beyondAscii.test(bytes) ? Buffer.from(bytes, "latin1").toString("utf8") : bytes;
}

/**
 * The same bytes as a `Buffer`, without a copy.
 *
 * @internal The declarations of `dpaxos/web` lead to this file, and must not need the types of Node.
 */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Whether `bytes` is the UTF-8 of some well-formed text. */
export function isUtf8(bytes: string): boolean {
  return !beyondAscii.test(bytes) || toByteString(fromByteString(bytes)) === bytes;
}

/** A bound above every key that starts with `prefix`. UTF-8 never holds the byte 255. */
export function prefixEnd(prefix: ByteString): ByteString {
  return prefix + "\xff";
}

/** A whole number below 2^48 as six bytes that sort as the numbers do. */
export function numberKey(value: number): ByteString {
  const high = Math.floor(value / 2 ** 24);
  const low = value % 2 ** 24;
  return String.fromCharCode(high >>> 16, (high >>> 8) & 255, high & 255, low >>> 16, (low >>> 8) & 255, low & 255);
}

/** The number that `numberKey` put at the end of `key`. */
export function numberAtEnd(key: ByteString): number {
  let value = 0;
  for (let index = key.length - 6; index < key.length; index++) value = value * 256 + key.charCodeAt(index);
  return value;
}

/** A 32-bit hash: FNV-1a with a final mix. It detects accidental changes, and is not cryptographic. */
export function hashOf(key: ByteString, seed = 0): number {
  let hash = 0x811c9dc5 ^ key.length ^ seed;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0;
}
