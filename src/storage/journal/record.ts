/**
 * The format of a journal record, which holds one commit: two copies of a header, two copies of a table of the rows'
 * keys and lengths, and then the values. A record fills whole blocks. Each of its sectors ends in a trailer, which is
 * the commit's number.
 *
 * A power cut leaves each sector either old or new. So the trailers tell a torn commit, which was never acknowledged,
 * from one that was synced and damaged later. A torn commit is dropped. A damaged one is kept, since each row has its
 * own checksum, and the header and the table are stored twice.
 *
 * From format 2 on, the header also holds the number of the previous commit.
 */
import { crc32 } from "node:zlib";
import { DamageError } from "../../base/encoding.js";
import type { Writes } from "../../base/table.js";

export const blockBytes = 4096;
const sectorBytes = 512;
const trailerBytes = 8;
const payloadBytes = sectorBytes - trailerBytes;
/**
 * The length of a header, by format. It holds the commit's number (8 bytes), the table's length and CRC-32, the values'
 * length and CRC-32, at format 2 the number of the previous commit (8 bytes), and a CRC-32 of all those.
 */
const headerBytesAt = { 1: 28, 2: 36 };
/** The table gives this as the value's length for a row that is removed. */
const removalLength = 0xffff_ffff;

interface RecordHeader {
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
}: Pick<RecordHeader, `${"header" | "table" | "value"}Bytes`>): number {
  const sectors = Math.ceil((2 * (headerBytes + tableBytes) + valueBytes) / payloadBytes);
  return Math.ceil((sectors * sectorBytes) / blockBytes) * blockBytes;
}

/** Most records fit here, which saves a large allocation for each. */
const scratch = Buffer.allocUnsafeSlow(1024 * 1024);

/** Encodes one commit, at format 2 if `previous` is given. The next call may overwrite the returned bytes. */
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
    tableAt = record.writeUInt32BE(value?.length ?? removalLength, record.writeUInt16BE(key.length, tableAt));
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
    if (sector > 0) record.copyWithin(sector * sectorBytes, sector * payloadBytes, (sector + 1) * payloadBytes);
    record.writeDoubleBE(number, sector * sectorBytes + payloadBytes);
  }
  return record;
}

/** The offsets at which a record may have a header, with that header's length: two copies in each of two formats. */
const headerSlots = [headerBytesAt[2], headerBytesAt[1]].flatMap((bytes) =>
  [0, bytes].map((offset) => ({ offset, bytes })),
);

/** Reads the header of the record at `at`. A user's value could look like one, so a trailer must confirm its number. */
function headerAt(file: Buffer, at: number): RecordHeader | undefined {
  const trailers = [0, 1].map((sector) => file.readDoubleBE(at + sector * sectorBytes + payloadBytes));
  const slot = headerSlots.find(({ offset, bytes }) => {
    const [start, crcAt] = [at + offset, at + offset + bytes - 4];
    const number = file.readDoubleBE(start);
    return number > 0 && trailers.includes(number) && file.readUInt32BE(crcAt) === crc32(file.subarray(start, crcAt));
  });
  if (!slot) return undefined;
  const start = at + slot.offset;
  const field = (index: number): number => file.readUInt32BE(start + 8 + 4 * index);
  return {
    number: file.readDoubleBE(start),
    previous: slot.bytes === headerBytesAt[2] ? file.readDoubleBE(start + 24) : undefined,
    headerBytes: slot.bytes,
    tableBytes: field(0),
    tableCrc: field(1),
    valueBytes: field(2),
    valueCrc: field(3),
  };
}

/**
 * Decodes a record in place, so that a start needs no more memory than its files take. `writes` is undefined if both tables are damaged. `mayBeTorn` is false only if the whole record is
 * known to have been written.
 */
function unpack(record: Buffer, header: RecordHeader): { writes: Writes | undefined; mayBeTorn: boolean } {
  const { number, headerBytes, tableBytes, tableCrc, valueBytes, valueCrc } = header;
  const body = record.length === recordBytes(header) ? record : Buffer.alloc(recordBytes(header));
  let hasAllTrailers = record.length === body.length;
  for (let sector = 0; (sector + 1) * sectorBytes <= record.length; sector++) {
    const start = sector * sectorBytes;
    hasAllTrailers &&= record.readDoubleBE(start + payloadBytes) === number;
    record.copy(body, sector * payloadBytes, start, start + payloadBytes);
  }
  const part = (start: number, length: number): Buffer =>
    body.subarray(2 * headerBytes + start, 2 * headerBytes + start + length);
  const table = [part(0, tableBytes), part(tableBytes, tableBytes)].find((each) => crc32(each) === tableCrc);
  if (!table) return { writes: undefined, mayBeTorn: !hasAllTrailers };
  const values = part(2 * tableBytes, valueBytes);
  const writes: Writes = new Map();
  for (let tableAt = 0, valueAt = 0; tableAt < tableBytes;) {
    const length = table.readUInt32BE(tableAt + 2);
    const key = table.toString("latin1", tableAt + 6, (tableAt += 6 + table.readUInt16BE(tableAt)));
    writes.set(key, length === removalLength ? null : values.subarray(valueAt, (valueAt += length)));
  }
  return { writes, mayBeTorn: !hasAllTrailers && crc32(values) !== valueCrc };
}

export interface Commit {
  number: number;
  /** The number of the commit before it, if the record is of format 2. */
  previous: number | undefined;
  writes: Writes;
}

/** A record's commit number, and the file offset at which its header says that it ends. */
export interface RecordExtent {
  number: number;
  end: number;
}

/** The records that follow each other from the start of the file, whether or not they are whole. */
export function readExtents(file: Buffer): RecordExtent[] {
  const extents: RecordExtent[] = [];
  for (let last = { number: 0, end: 0 }; last.end + blockBytes <= file.length; extents.push(last)) {
    const header = headerAt(file, last.end);
    if (!header || header.number <= last.number) break;
    last = { number: header.number, end: last.end + recordBytes(header) };
  }
  return extents;
}

export interface RecoveredCommits {
  /** The commits in their order. */
  commits: Commit[];
  /** The highest commit number in any header, including that of a torn commit. */
  numberMax: number;
}

/** Reads the commits numbered above `after`. Throws `DamageError` if a commit that was synced cannot be read. It changes `file`. */
export function readRecords(file: Buffer, after: number): RecoveredCommits {
  const commits: Commit[] = [];
  let numberMax = after;
  let at = 0;
  const hasLaterRecord = (from: number, number: number): boolean => {
    for (let block = from; block + blockBytes <= file.length; block += blockBytes)
      if ((headerAt(file, block)?.number ?? 0) > number) return true;
    return false;
  };
  while (at + blockBytes <= file.length) {
    const header = headerAt(file, at);
    if (!header || header.number <= numberMax) break;
    const end = at + recordBytes(header);
    const { writes, mayBeTorn } = unpack(file.subarray(at, end), header);
    numberMax = header.number;
    if (mayBeTorn && !hasLaterRecord(end, header.number)) return { commits, numberMax };
    if (!writes) throw new DamageError(`commit ${header.number} of the journal is damaged`);
    commits.push({ number: header.number, previous: header.previous, writes });
    at = end;
  }
  if (hasLaterRecord(at, numberMax)) throw new DamageError(`the journal is damaged after commit ${numberMax}`);
  return { commits, numberMax };
}
