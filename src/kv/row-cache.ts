import { hashOf, type ByteString } from "../base/byte-string.js";

const firstBytes = 8 * 1024;
/** A longer row is not cached. From version 2 on no key's row is this long. */
const rowBytesMax = 4096;
/** The index has a place for each of this many bytes of records, and at most half of the places are used. */
const bytesPerPlace = 64;

/** A record is its owner (8 bytes), the key's length (2), the room for the row (2), the row's length (2), the key and the row. */
const [keyLengthAt, roomAt, rowLengthAt, keyAt] = [8, 10, 12, 14];
/** In place of a row's length: the key has no row, or one that is too long to cache. */
const [absent, uncached] = [-1, -2];

/**
 * Copies of stored rows, for all the state machines of one node. A hit saves a read of the disk and a checksum.
 *
 * It is a hash table in two flat buffers, so the garbage collector has nothing to trace however many rows it holds. When
 * it is full it forgets every row, and doubles in size until it has reached its bound.
 */
export class RowCache {
  readonly #bytesMax: number;
  #records = Buffer.alloc(0);
  #fields = new DataView(this.#records.buffer);
  /** Two numbers for each place: a hash, and the offset of its record, or 0 if the place is free. */
  #index = new Int32Array(0);
  #end = 0;
  #count = 0;
  #lastOwner = 0;

  constructor(bytesMax = 64 * 1024 * 1024) {
    this.#bytesMax = bytesMax;
    this.#clear(firstBytes);
  }

  /** Returns a number under which one table caches its rows. No number is used twice, so a new table finds no old row. */
  newOwner(): number {
    return ++this.#lastOwner;
  }

  /** Returns a copy of the row, null if the key is known to have none, and undefined if the cache does not know. */
  get(owner: number, key: ByteString): Uint8Array | null | undefined {
    const record = this.#index[this.#placeOf(owner, key, hashOf(key, owner) | 0) + 1] ?? 0;
    const length = record === 0 ? uncached : this.#fields.getInt16(record + rowLengthAt);
    if (length < 0) return length === absent ? null : undefined;
    const start = record + keyAt + key.length;
    const row = Buffer.allocUnsafe(length);
    this.#records.copy(row, 0, start, start + length);
    return row;
  }

  /** Notes the row that is now stored under `key`, or that there is none. */
  set(owner: number, key: ByteString, row: Uint8Array | null): void {
    const length = row === null ? absent : row.length > rowBytesMax ? uncached : row.length;
    const hash = hashOf(key, owner) | 0;
    let record = this.#index[this.#placeOf(owner, key, hash) + 1] ?? 0;
    if (record === 0 || this.#fields.getInt16(record + roomAt) < length)
      record = this.#append(owner, key, hash, Math.max(0, length));
    this.#fields.setInt16(record + rowLengthAt, length);
    if (row && length > 0) this.#records.set(row, record + keyAt + key.length);
  }

  /** Adds a record with room for a row, in place of any earlier one for that key. Returns its offset. */
  #append(owner: number, key: ByteString, hash: number, rowBytes: number): number {
    // The spare bytes let a row grow a little in its record.
    const room = rowBytes | 15;
    const { length } = this.#records;
    if (this.#end + keyAt + key.length + room > length || this.#count >= length / bytesPerPlace / 2)
      this.#clear(2 * length <= this.#bytesMax ? 2 * length : length);
    const record = this.#end;
    const place = this.#placeOf(owner, key, hash);
    this.#index[place] = hash;
    this.#index[place + 1] = record;
    this.#fields.setFloat64(record, owner);
    this.#fields.setUint16(record + keyLengthAt, key.length);
    this.#fields.setInt16(record + roomAt, room);
    for (let index = 0; index < key.length; index++) this.#records[record + keyAt + index] = key.charCodeAt(index);
    this.#end += keyAt + key.length + room;
    this.#count++;
    return record;
  }

  /** The key's place in the index, or the free one that it would take. */
  #placeOf(owner: number, key: ByteString, hash: number): number {
    const index = this.#index;
    const mask = index.length - 2;
    for (let place = hash & mask; ; place = (place + 2) & mask) {
      const record = index[place + 1] ?? 0;
      if (record === 0 || (index[place] === hash && this.#isFor(record, owner, key))) return place;
    }
  }

  #isFor(record: number, owner: number, key: ByteString): boolean {
    const fields = this.#fields;
    if (fields.getFloat64(record) !== owner || fields.getUint16(record + keyLengthAt) !== key.length) return false;
    for (let index = 0; index < key.length; index++)
      if (this.#records[record + keyAt + index] !== key.charCodeAt(index)) return false;
    return true;
  }

  #clear(bytes: number): void {
    if (bytes === this.#records.length) this.#index.fill(0);
    else {
      this.#records = Buffer.alloc(bytes);
      this.#fields = new DataView(this.#records.buffer);
      this.#index = new Int32Array((2 * bytes) / bytesPerPlace);
    }
    this.#end = 1;
    this.#count = 0;
  }
}
