/** The rows of the shared log: its segments, and its extent, by which a start finds out if any segment is lost. */
import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { DamageError, unlessDamaged } from "../../base/encoding.js";
import type { Row, TableReader } from "../../base/table.js";
import { addChecksum, stripChecksum } from "../checksum.js";
import { layout } from "../layout.js";
import { Segment } from "./segment.js";

interface StoredSegment {
  key: ByteString;
  segment: Segment;
}

export function segmentKey(number: number): ByteString {
  return layout.logSegments + numberKey(number);
}

/** The row that says that the log has the segments from `oldest` up to, but not including, `next`. */
export function extentRow(oldest: number, next: number): Row {
  return [layout.logExtent, addChecksum(layout.logExtent, Buffer.from(numberKey(oldest) + numberKey(next), "latin1"))];
}

function readExtent(disk: TableReader): [oldest: number, next: number] | undefined {
  const row = disk.get(layout.logExtent);
  const value = row && unlessDamaged(() => stripChecksum(layout.logExtent, row));
  const text = value && Buffer.from(value).toString("latin1");
  return text === undefined ? undefined : [numberAtEnd(text.slice(0, 6)), numberAtEnd(text)];
}

/**
 * Reads the segments, oldest first. Throws `DamageError` if one is missing or cannot be read at all.
 *
 * A key has no checksum, so a segment counts under the number in its table. A damaged key can also end the scan early, or
 * keep a segment from being removed, so the extent decides which segments there must be.
 */
export function readSegments(disk: TableReader): { oldestNumber: number; segments: StoredSegment[] } {
  const found = new Map<number, StoredSegment>();
  const add = (key: ByteString, bytes: Uint8Array | undefined): void => {
    const segment = bytes && Segment.decode(bytes);
    if (segment) found.set(segment.number, { key, segment });
  };
  for (const [key, bytes] of disk.scan(layout.logSegments, prefixEnd(layout.logSegments))) add(key, bytes);
  const numbers = [...found.keys()].sort((a, b) => a - b);
  const [oldestNumber, nextNumber] = readExtent(disk) ?? [numbers[0] ?? 0, (numbers.at(-1) ?? -1) + 1];
  const segments: StoredSegment[] = [];
  for (let number = oldestNumber; number < nextNumber; number++) {
    if (!found.has(number)) add(segmentKey(number), disk.get(segmentKey(number)));
    const stored = found.get(number);
    if (!stored) throw new DamageError(`segment ${number} of the log is missing`);
    segments.push(stored);
  }
  return { oldestNumber, segments };
}
