import type { ByteString } from "./byte-string.js";
import { SortedKeys } from "./sorted-keys.js";
import type { Row, Table, TableReader, Writes } from "./table.js";

/** Holds writes in memory. Reads see them, and fall through to a base table for the other keys. */
export class WriteBuffer implements Table {
  #writes: Writes;
  #sorted: SortedKeys | undefined;
  readonly #base: TableReader;

  constructor(base: TableReader, writes: Writes = new Map()) {
    this.#base = base;
    this.#writes = writes;
  }

  get writes(): ReadonlyMap<ByteString, Uint8Array | null> {
    return this.#writes;
  }

  get sorted(): SortedKeys {
    return (this.#sorted ??= new SortedKeys(this.#writes));
  }

  get(key: ByteString): Uint8Array | undefined {
    const value = this.#writes.get(key);
    return value === undefined ? this.#base.get(key) : (value ?? undefined);
  }

  put(key: ByteString, value: Uint8Array | null): void {
    this.#writes.set(key, value);
  }

  remove(key: ByteString): void {
    this.#writes.set(key, null);
  }

  /** Returns the writes, and empties the buffer. */
  take(): Writes {
    const writes = this.#writes;
    this.#writes = new Map();
    this.#sorted = undefined;
    return writes;
  }

  /** Replaces this buffer's writes with those of `above`, which is emptied. */
  takeFrom(above: WriteBuffer): void {
    this.#sorted = above.#sorted;
    this.#writes = above.take();
  }

  scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    return this.scanOver(this.#base.scan(start, end, reverse), start, end, reverse);
  }

  /** Merges the writes into `rows`, which are a scan of the same range. */
  scanOver(rows: Iterable<Row>, start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    if (this.#writes.size === 0) return rows;
    return mergeWrites(rows, this.sorted.between(start, end, reverse), this.#writes, reverse);
  }
}

type WrittenRows = Pick<Writes, "get">;

/** Merges writes into the scan `rows`. `keys` are the keys in that range that were written, in the scan's order. */
export function mergeWrites(
  rows: Iterable<Row>,
  keys: Iterator<ByteString, undefined>,
  writes: WrittenRows,
  reverse: boolean,
): Iterable<Row> {
  const first = keys.next().value;
  return first === undefined ? rows : merge(rows, first, keys, writes, reverse);
}

function* merge(
  rows: Iterable<Row>,
  first: ByteString,
  keys: Iterator<ByteString, undefined>,
  writes: WrittenRows,
  reverse: boolean,
): Iterable<Row> {
  let key: ByteString | undefined = first;
  for (const row of rows) {
    let isReplaced = false;
    for (; key !== undefined && (reverse ? key >= row[0] : key <= row[0]); key = keys.next().value) {
      isReplaced = key === row[0];
      const value = writes.get(key);
      if (value) yield [key, value];
    }
    if (!isReplaced) yield row;
  }
  for (; key !== undefined; key = keys.next().value) {
    const value = writes.get(key);
    if (value) yield [key, value];
  }
}
