/**
 * A segment holds the log entries of one commit, of all partitions, and is stored as one row.
 *
 * Its bytes are a table, the entries' bodies, the same table again, and the table's length (4). The table says which
 * partition and slot each entry belongs to, and each body has a checksum of its own. So damage to a body costs only that
 * partition its copy, and damage to one table costs nothing.
 *
 * A table is its length (4), the segment's number (8), the count of entries (4), the entries, the ballots' authors as
 * a list in JSON, and a CRC-32 of all that. An entry is the partition's id (8), the slot (8), the generation (4) and the
 * end of its body (4). A body is a CRC-32 of the rest (4), the ballot's round (8), hop (4) and author (4), the highest
 * slot then known to be chosen (8), and the value. Numbers of 8 bytes are doubles, and all are little-endian.
 */
import { crc32 } from "node:zlib";
import { z } from "zod";
import { DamageError } from "../../base/encoding.js";

/** A slot of a Paxos log, as a node stores it. */
export interface StoredSlot {
  ballot: [round: number, author: string, hop: number];
  /** The highest slot that was known to be chosen when this one was stored. */
  chosen: number;
  value: Uint8Array;
}

/** Whose log an entry belongs to. A slot below 1 makes the entry a marker, which `SharedLog` explains. */
export interface EntryKey {
  id: number;
  generation: number;
  slot: number;
}

export type Entry = EntryKey & StoredSlot;

const authorsSchema = z.array(z.string());
const tableHeadBytes = 16;
const tableEntryBytes = 24;
const bodyHeadBytes = 28;
/** What an entry takes beside its value. */
export const entryOverheadBytes = 2 * tableEntryBytes + bodyHeadBytes;

/** Small segments are cut from slabs of this size. In Node's own pool they would keep short-lived buffers alive. */
const slabBytes = 64 * 1024;
let slab = Buffer.allocUnsafeSlow(0);

function allocate(length: number): Buffer {
  if (length > slabBytes / 8) return Buffer.allocUnsafeSlow(length);
  if (length > slab.length) slab = Buffer.allocUnsafeSlow(slabBytes);
  const bytes = slab.subarray(0, length);
  slab = slab.subarray(length);
  return bytes;
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export class Segment {
  readonly bytes: Uint8Array;
  readonly #view: DataView;
  /** Where an intact table starts. */
  readonly #tableAt: number;
  readonly #authors: string[];
  /** Only bytes that have come from the disk can differ from their checksums. */
  readonly #isFromDisk: boolean;

  private constructor(bytes: Uint8Array, view: DataView, tableAt: number, authors: string[], isFromDisk: boolean) {
    this.bytes = bytes;
    this.#view = view;
    this.#tableAt = tableAt;
    this.#authors = authors;
    this.#isFromDisk = isFromDisk;
  }

  static encode(number: number, entries: readonly Entry[]): Segment {
    const authors: string[] = [];
    let bodiesBytes = 0;
    for (const { ballot, value } of entries) {
      if (!authors.includes(ballot[1])) authors.push(ballot[1]);
      bodiesBytes += bodyHeadBytes + value.length;
    }
    const text = JSON.stringify(authors);
    const textAt = tableHeadBytes + entries.length * tableEntryBytes;
    const tableBytes = textAt + Buffer.byteLength(text) + 4;
    const bytes = allocate(2 * tableBytes + bodiesBytes + 4);
    const view = viewOf(bytes);
    let entryAt = tableHeadBytes;
    let bodyAt = tableBytes;
    for (const { id, generation, slot, ballot, chosen, value } of entries) {
      const bodyEnd = bodyAt + bodyHeadBytes + value.length;
      view.setFloat64(entryAt, id, true);
      view.setFloat64(entryAt + 8, slot, true);
      view.setUint32(entryAt + 16, generation, true);
      view.setUint32(entryAt + 20, bodyEnd, true);
      view.setFloat64(bodyAt + 4, ballot[0], true);
      view.setUint32(bodyAt + 12, ballot[2], true);
      view.setUint32(bodyAt + 16, authors.indexOf(ballot[1]), true);
      view.setFloat64(bodyAt + 20, chosen, true);
      bytes.set(value, bodyAt + bodyHeadBytes);
      view.setUint32(bodyAt, crc32(slice(bytes, bodyAt + 4, bodyEnd)), true);
      entryAt += tableEntryBytes;
      bodyAt = bodyEnd;
    }
    view.setUint32(0, tableBytes, true);
    view.setFloat64(4, number, true);
    view.setUint32(12, entries.length, true);
    bytes.write(text, textAt);
    view.setUint32(tableBytes - 4, crc32(slice(bytes, 0, tableBytes - 4)), true);
    bytes.copyWithin(bodyAt, 0, tableBytes);
    view.setUint32(bodyAt + tableBytes, tableBytes, true);
    return new Segment(bytes, view, 0, authors, false);
  }

  /** Throws `DamageError` if neither table is intact, since the node then cannot tell which slots it has lost. */
  static decode(bytes: Uint8Array): Segment {
    const view = viewOf(bytes);
    const places = bytes.length < 4 ? [] : [0, bytes.length - 4 - view.getUint32(bytes.length - 4, true)];
    for (const at of places) {
      const end = at < 0 ? -1 : at + view.getUint32(at, true) - 4;
      if (end < at + tableHeadBytes || end + 4 > bytes.length || at < 0) continue;
      if (view.getUint32(end, true) !== crc32(slice(bytes, at, end))) continue;
      const textAt = at + tableHeadBytes + view.getUint32(at + 12, true) * tableEntryBytes;
      const text = Buffer.from(slice(bytes, textAt, end)).toString();
      return new Segment(bytes, view, at, authorsSchema.parse(JSON.parse(text)), true);
    }
    throw new DamageError("a segment of the log is damaged in both its tables");
  }

  get number(): number {
    return this.#view.getFloat64(this.#tableAt + 4, true);
  }

  get count(): number {
    return this.#view.getUint32(this.#tableAt + 12, true);
  }

  keyOf(index: number): EntryKey {
    const view = this.#view;
    const at = this.#tableAt + tableHeadBytes + index * tableEntryBytes;
    return {
      id: view.getFloat64(at, true),
      generation: view.getUint32(at + 16, true),
      slot: view.getFloat64(at + 8, true),
    };
  }

  valueBytesOf(index: number): number {
    return this.#bodyEnd(index) - this.#bodyEnd(index - 1) - bodyHeadBytes;
  }

  /** The value is a view on the segment. Throws `DamageError` if the entry does not match its checksum. */
  slotOf(index: number): StoredSlot {
    const view = this.#view;
    const at = this.#bodyEnd(index - 1);
    const end = this.#bodyEnd(index);
    if (
      this.#isFromDisk &&
      (end > this.bytes.length || view.getUint32(at, true) !== crc32(slice(this.bytes, at + 4, end)))
    )
      throw new DamageError("a slot in the journal does not match its checksum");
    const author = this.#authors[view.getUint32(at + 16, true)] ?? "";
    return {
      ballot: [view.getFloat64(at + 4, true), author, view.getUint32(at + 12, true)],
      chosen: view.getFloat64(at + 20, true),
      value: slice(this.bytes, at + bodyHeadBytes, end),
    };
  }

  /** The first body starts where the first table ends. */
  #bodyEnd(index: number): number {
    const at = index < 0 ? 0 : tableHeadBytes + index * tableEntryBytes + 20;
    return this.#view.getUint32(this.#tableAt + at, true);
  }
}

/** A plain view, which is cheaper to make than a `Buffer`. */
function slice(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}
