/** The checksum that ends every stored row. */
import { crc32 } from "node:zlib";
import type { ByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { TableReader } from "../base/table.js";

export const checksumBytes = 4;

/** Appends the CRC-32 of the key and the value. Since it covers the key, a row found under another key fails too. */
export function addChecksum(key: ByteString, value: Uint8Array): Uint8Array {
  const row = Buffer.allocUnsafe(value.length + checksumBytes);
  row.set(value);
  row.writeUInt32BE(crc32(value, crc32(key)), value.length);
  return row;
}

/** Returns the row's value. Throws `DamageError` if the row does not match its checksum. */
export function stripChecksum(key: ByteString, row: Uint8Array): Uint8Array {
  const length = row.length - checksumBytes;
  if (length >= 0) {
    const value = row.subarray(0, length);
    let stored = 0;
    for (let index = length; index < row.length; index++) stored = stored * 256 + (row[index] ?? 0);
    if (stored === crc32(value, crc32(key))) return value;
  }
  throw new DamageError("a stored row does not match its checksum");
}

/** Wraps a reader of rows with checksums. It returns their values, and throws `DamageError` for a damaged row. */
export function verifyingReader(disk: TableReader): TableReader {
  return {
    get(key) {
      const row = disk.get(key);
      return row && stripChecksum(key, row);
    },
    *scan(start, end, reverse) {
      for (const [key, row] of disk.scan(start, end, reverse)) yield [key, stripChecksum(key, row)];
    },
  };
}
