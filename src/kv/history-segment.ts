/**
 * The bytes of a segment of the history. Its row holds its last revision (8 bytes), the size of its changes (4), its
 * time (6), and the changes as a MessagePack list. A change is encoded by itself, so that a segment grows by appending.
 */
import { z } from "zod";
import { asBuffer, type ByteString } from "../base/byte-string.js";
import { bytesSchema, countSchema, decodeStored } from "../base/encoding.js";
import { MsgpackWriter } from "../base/msgpack-writer.js";

export const segmentHeaderBytes = 18;

/** A change as the history stores it. While a feed covers the partition, it ends with the cluster's time. */
export const storedChangesSchema = z.array(
  z.tuple([countSchema, z.string(), bytesSchema.nullable(), countSchema.optional()]),
);
export type StoredChange = z.infer<typeof storedChangesSchema>[number];
export type TimedChange = [revision: number, key: ByteString, value: Uint8Array | null, timeMs: number];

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

export function changesIn(row: Uint8Array): StoredChange[] {
  return decodeStored(storedChangesSchema, row.subarray(segmentHeaderBytes), "a segment of the history");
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

const writer = new MsgpackWriter();

export function encodeChange(revision: number, key: ByteString, value: Uint8Array | null, timeMs?: number): ByteString {
  writer.reset();
  writer.list(timeMs === undefined ? 3 : 4);
  writer.count(revision);
  writer.text(key);
  if (value) writer.bytes(value);
  else writer.count(null);
  if (timeMs !== undefined) writer.count(timeMs);
  return writer.writtenAsByteString;
}
