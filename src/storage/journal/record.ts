/**
 * One commit as the journal holds it: a header, the same again, a table of the rows' keys and lengths, the same again,
 * and the values. It fills whole blocks, and each sector of it ends in a stamp, the commit's number.
 *
 * A power cut leaves each sector old or new, so the stamps tell a commit that was cut short, and never acknowledged,
 * from one that was synced and has been damaged since. The first is dropped. The second is kept, as its rows have
 * checksums of their own, and the rest of it is there twice.
 *
 * From format 2 on, the header also names the commit before it.
 */
import { crc32 } from "node:zlib";
import { DamageError } from "../../base/encoding.js";
import type { Writes } from "../../base/table.js";

export const blockBytes = 4096;
const sectorBytes = 512;
const stampBytes = 8;
const roomBytes = sectorBytes - stampBytes;
/**
 * A header has the commit's number (8), the table's length and CRC-32, the values' length and CRC-32, at format 2 the
 * number of the commit before (8), and a CRC-32 of all those.
 */
const headerBytesAt = { 1: 28, 2: 36 };
/** In the place of a value's length. */
const removal = 0xffff_ffff;

interface Header {
  number: number;
  previous: number | undefined;
  headerBytes: number;
  tableBytes: number;
  tableCrc: number;
  valueBytes: number;
  valueCrc: number;
}

function recordBytes({
  headerBytes,
  tableBytes,
  valueBytes,
}: Pick<Header, `${"header" | "table" | "value"}Bytes`>): number {
  const sectors = Math.ceil((2 * (headerBytes + tableBytes) + valueBytes) / roomBytes);
  return Math.ceil((sectors * sectorBytes) / blockBytes) * blockBytes;
}

/** Most records fit here, which saves a large allocation for each. */
const scratch = Buffer.allocUnsafeSlow(1024 * 1024);

/** The bytes are good until the next call. With `previous` the record is of format 2. */
export function packRecord(number: number, writes: Writes, previous?: number): Buffer {
  const headerBytes = headerBytesAt[previous === undefined ? 1 : 2];
  let tableBytes = 0;
  let valueBytes = 0;
  for (const [key, value] of writes) {
    tableBytes += 6 + key.length;
    valueBytes += value?.length ?? 0;
  }
  const length = recordBytes({ headerBytes, tableBytes, valueBytes });
  const record = length <= scratch.length ? scratch.subarray(0, length) : Buffer.allocUnsafeSlow(length);
  const tableStart = 2 * headerBytes;
  const valueStart = tableStart + 2 * tableBytes;
  let [tableAt, valueAt] = [tableStart, valueStart];
  for (const [key, value] of writes) {
    tableAt = record.writeUInt32BE(value?.length ?? removal, record.writeUInt16BE(key.length, tableAt));
    for (let index = 0; index < key.length; index++) record[tableAt++] = key.charCodeAt(index);
    if (value) record.set(value, valueAt);
    valueAt += value?.length ?? 0;
  }
  record.copyWithin(tableAt, tableStart, tableAt);
  record.writeDoubleBE(number, 0);
  record.writeUInt32BE(tableBytes, 8);
  record.writeUInt32BE(crc32(record.subarray(tableStart, tableAt)), 12);
  record.writeUInt32BE(valueBytes, 16);
  record.writeUInt32BE(crc32(record.subarray(valueStart, valueAt)), 20);
  if (previous !== undefined) record.writeDoubleBE(previous, 24);
  record.writeUInt32BE(crc32(record.subarray(0, headerBytes - 4)), headerBytes - 4);
  record.copyWithin(headerBytes, 0, headerBytes);
  record.fill(0, valueAt);
  for (let sector = length / sectorBytes - 1; sector >= 0; sector--) {
    if (sector > 0) record.copyWithin(sector * sectorBytes, sector * roomBytes, (sector + 1) * roomBytes);
    record.writeDoubleBE(number, sector * sectorBytes + roomBytes);
  }
  return record;
}

/** Where a header may start in a record, and its length there. */
const headerPlaces = [headerBytesAt[2], headerBytesAt[1]].flatMap((bytes) =>
  [0, bytes].map((offset) => ({ offset, bytes })),
);

/** A part of some value may look like a header, so a header counts only if a stamp bears it out. */
function headerAt(file: Buffer, at: number): Header | undefined {
  const stamps = [0, 1].map((sector) => file.readDoubleBE(at + sector * sectorBytes + roomBytes));
  const place = headerPlaces.find(({ offset, bytes }) => {
    const [start, crcAt] = [at + offset, at + offset + bytes - 4];
    const number = file.readDoubleBE(start);
    return number > 0 && stamps.includes(number) && file.readUInt32BE(crcAt) === crc32(file.subarray(start, crcAt));
  });
  if (!place) return undefined;
  const start = at + place.offset;
  const field = (index: number): number => file.readUInt32BE(start + 8 + 4 * index);
  return {
    number: file.readDoubleBE(start),
    previous: place.bytes === headerBytesAt[2] ? file.readDoubleBE(start + 24) : undefined,
    headerBytes: place.bytes,
    tableBytes: field(0),
    tableCrc: field(1),
    valueBytes: field(2),
    valueCrc: field(3),
  };
}

/** `writes` is undefined if neither table is whole. `mayBeCutShort` is false only if the whole record was written. */
function unpack(record: Buffer, header: Header): { writes: Writes | undefined; mayBeCutShort: boolean } {
  const { number, headerBytes, tableBytes, tableCrc, valueBytes, valueCrc } = header;
  const body = Buffer.alloc(recordBytes(header));
  let isStamped = record.length === body.length;
  for (let sector = 0; (sector + 1) * sectorBytes <= record.length; sector++) {
    const start = sector * sectorBytes;
    record.copy(body, sector * roomBytes, start, start + roomBytes);
    isStamped &&= record.readDoubleBE(start + roomBytes) === number;
  }
  const part = (start: number, length: number): Buffer =>
    body.subarray(2 * headerBytes + start, 2 * headerBytes + start + length);
  const table = [part(0, tableBytes), part(tableBytes, tableBytes)].find((each) => crc32(each) === tableCrc);
  if (!table) return { writes: undefined, mayBeCutShort: !isStamped };
  const values = part(2 * tableBytes, valueBytes);
  const writes: Writes = new Map();
  for (let tableAt = 0, valueAt = 0; tableAt < tableBytes;) {
    const length = table.readUInt32BE(tableAt + 2);
    const key = table.toString("latin1", tableAt + 6, (tableAt += 6 + table.readUInt16BE(tableAt)));
    writes.set(key, length === removal ? null : values.subarray(valueAt, (valueAt += length)));
  }
  return { writes, mayBeCutShort: !isStamped && crc32(values) !== valueCrc };
}

export interface Commit {
  number: number;
  /** The number of the commit before it, if the record is of format 2. */
  previous: number | undefined;
  writes: Writes;
}

/** A record's number, and the position at which it ends by its header. */
export interface Extent {
  number: number;
  end: number;
}

/** The records that follow each other from the start of the file, whether or not they are whole. */
export function readExtents(file: Buffer): Extent[] {
  const extents: Extent[] = [];
  for (let last = { number: 0, end: 0 }; last.end + blockBytes <= file.length; extents.push(last)) {
    const header = headerAt(file, last.end);
    if (!header || header.number <= last.number) break;
    last = { number: header.number, end: last.end + recordBytes(header) };
  }
  return extents;
}

export interface Recovered {
  /** The commits in their order. */
  commits: Commit[];
  /** The highest number in any header, also that of a commit that was cut short. */
  numberMax: number;
}

/** Reads the commits above number `after`. Throws `DamageError` if one that was synced is past reading. */
export function readRecords(file: Buffer, after: number): Recovered {
  const commits: Commit[] = [];
  let numberMax = after;
  let at = 0;
  const hasLater = (from: number, number: number): boolean => {
    for (let block = from; block + blockBytes <= file.length; block += blockBytes)
      if ((headerAt(file, block)?.number ?? 0) > number) return true;
    return false;
  };
  while (at + blockBytes <= file.length) {
    const header = headerAt(file, at);
    if (!header || header.number <= numberMax) break;
    const end = at + recordBytes(header);
    const { writes, mayBeCutShort } = unpack(file.subarray(at, end), header);
    numberMax = header.number;
    if (mayBeCutShort && !hasLater(end, header.number)) return { commits, numberMax };
    if (!writes) throw new DamageError(`commit ${header.number} of the journal is damaged`);
    commits.push({ number: header.number, previous: header.previous, writes });
    at = end;
  }
  if (hasLater(at, numberMax)) throw new DamageError(`the journal is damaged after commit ${numberMax}`);
  return { commits, numberMax };
}
