/**
 * The bytes of a segment of the history. Its row holds its last revision (8 bytes), the size of its changes (4), its
 * time (6), and the changes as a MessagePack list. A change is encoded by itself, so that a segment grows by appending.
 */
import { z } from "zod";
import { asBuffer, type ByteString } from "../base/byte-string.js";
import { decodeStored } from "../base/encoding.js";
import { changeSchema, type Change } from "./commands.js";

export const segmentHeaderBytes = 18;
const listSchema = z.array(changeSchema);

export interface SegmentHeader {
  /** The last revision and the time are 0 while the segment is open. */
  revision: number;
  bytes: number;
  timeMs: number;
}

/** The changes of a segment: how many there are, and what `encodeChange` returned for them, joined. */
export interface EncodedChanges {
  count: number;
  encoded: ByteString;
}

export function segmentHeaderOf(row: Uint8Array): SegmentHeader {
  const bytes = asBuffer(row);
  return { revision: bytes.readDoubleBE(0), bytes: bytes.readUInt32BE(8), timeMs: bytes.readUIntBE(12, 6) };
}

export function changesIn(row: Uint8Array): Change[] {
  return decodeStored(listSchema, row.subarray(segmentHeaderBytes), "a segment of the history");
}

export function encodedChangesIn(row: Uint8Array): EncodedChanges {
  const bytes = asBuffer(row);
  const tag = bytes.readUInt8(segmentHeaderBytes);
  const width = tag === 0xdc ? 2 : 0;
  const count = width === 0 ? tag & 15 : bytes.readUInt16BE(segmentHeaderBytes + 1);
  return { count, encoded: bytes.toString("latin1", segmentHeaderBytes + 1 + width) };
}

/** A segment is closed long before it has 65,536 changes, so two bytes hold their count. */
export function packSegmentRow({ revision, bytes, timeMs }: SegmentHeader, { count, encoded }: EncodedChanges): Buffer {
  const start = segmentHeaderBytes + (count < 16 ? 1 : 3);
  const row = Buffer.allocUnsafe(start + encoded.length);
  row.writeDoubleBE(revision, 0);
  row.writeUInt32BE(bytes, 8);
  row.writeUIntBE(timeMs, 12, 6);
  row[segmentHeaderBytes] = count < 16 ? 0x90 + count : 0xdc;
  if (count >= 16) row.writeUInt16BE(count, segmentHeaderBytes + 1);
  row.write(encoded, start, "latin1");
  return row;
}

/** It has room for the longest key, at two bytes for each character, and for a small value. */
const scratch = Buffer.allocUnsafeSlow(8 * 1024);

/** Returns the same bytes as `encode([revision, key, value])`, which the rows of version 1 must keep, in far less time. */
export function encodeChange(revision: number, key: ByteString, value: Uint8Array | null): ByteString {
  scratch[0] = 0x93;
  let at = writeKey(key, writeRevision(revision, 1));
  if (value === null) {
    scratch[at] = 0xc0;
    return scratch.toString("latin1", 0, at + 1);
  }
  at = writeSized(0xc4, value.length, at);
  if (at + value.length > scratch.length) return scratch.toString("latin1", 0, at) + asBuffer(value).toString("latin1");
  scratch.set(value, at);
  return scratch.toString("latin1", 0, at + value.length);
}

function writeRevision(revision: number, at: number): number {
  if (revision < 128) return scratch.writeUInt8(revision, at);
  if (revision < 2 ** 32) return writeSized(0xcc, revision, at);
  scratch[at] = 0xcf;
  return scratch.writeBigUInt64BE(BigInt(revision), at + 1);
}

/** MessagePack holds a key as the UTF-8 of its characters. */
function writeKey(key: ByteString, start: number): number {
  let length = key.length;
  for (let index = 0; index < key.length; index++) length += key.charCodeAt(index) >> 7;
  let at = length < 32 ? scratch.writeUInt8(0xa0 + length, start) : writeSized(0xd9, length, start);
  for (let index = 0; index < key.length; index++) {
    const code = key.charCodeAt(index);
    if (code >= 128) scratch[at++] = 0xc0 | (code >> 6);
    scratch[at++] = code >= 128 ? 0x80 | (code & 63) : code;
  }
  return at;
}

/** Writes a number in one, two or four bytes, after `tag` or one of the two tags that follow it. */
function writeSized(tag: number, value: number, at: number): number {
  const step = value < 2 ** 8 ? 0 : value < 2 ** 16 ? 1 : 2;
  scratch[at] = tag + step;
  return scratch.writeUIntBE(value, at + 1, 1 << step);
}
