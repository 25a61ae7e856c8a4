import type { ByteString } from "../../base/byte-string.js";
import { SortedKeys } from "../../base/sorted-keys.js";
import { rowCost } from "../work-counter.js";
import { RedisLimitError, scannedRowCost, writtenRowCost, type CommandWork } from "./command-work.js";
import { rowsEnd, type StoredRows } from "./key-source.js";
import { redisLimits, type Collection, type CollectionRow } from "./keyspace.js";

/** A collection that is stored already. */
interface Base {
  id: number;
  meta: ByteString;
  rows: StoredRows;
}

/** A collection with the writes of commands held in memory, over its stored rows. */
export class BufferedCollection implements Collection {
  /** It is 0 for a new collection. */
  readonly id: number;
  readonly #work: CommandWork;
  readonly #stored: StoredRows | undefined;
  /** Null deletes a row. Undefined is a write that was undone, as `SortedKeys` lets no key be removed. */
  readonly #written = new Map<ByteString, ByteString | null | undefined>();
  #sorted: SortedKeys | undefined;
  #meta: ByteString;
  #writes = 0;

  constructor(work: CommandWork, base?: Base) {
    this.#work = work;
    this.id = base?.id ?? 0;
    this.#meta = base?.meta ?? "";
    this.#stored = base?.rows;
  }

  get isChanged(): boolean {
    return this.#writes > 0;
  }

  /** The rows to write, with null for one to delete. */
  get changedRows(): [ByteString, ByteString | null][] {
    const rows: [ByteString, ByteString | null][] = [];
    for (const [row, value] of this.#written)
      if (value !== undefined && (value !== null || this.#stored)) rows.push([row, value]);
    return rows;
  }

  get meta(): ByteString {
    return this.#meta;
  }

  set meta(meta: ByteString) {
    const before = this.#meta;
    this.#noteWrite("", meta, () => (this.#meta = before));
    this.#meta = meta;
  }

  charge(bytes: number): void {
    this.#work.charge(bytes);
  }

  get(row: ByteString): ByteString | undefined {
    const written = this.#written.get(row);
    if (written !== undefined) {
      this.#work.charge(scannedRowCost + (written?.length ?? 0));
      return written ?? undefined;
    }
    const value = row.length > redisLimits.rowKeyBytes ? undefined : this.#stored?.get(row);
    this.#work.charge(rowCost + (value?.length ?? 0));
    return value;
  }

  put(row: ByteString, value: ByteString): void {
    this.#write(row, value);
  }

  delete(row: ByteString): void {
    this.#write(row, null);
  }

  *scan(start: ByteString, end: ByteString | undefined, reverse = false): Iterable<CollectionRow> {
    const [low, high] = [start.slice(0, rowsEnd.length), end?.slice(0, rowsEnd.length) ?? rowsEnd];
    this.#work.charge(rowCost);
    if (low >= high) return;
    for (const [row, value] of this.#merge(low, high, reverse)) {
      this.#work.charge(scannedRowCost + row.length + (value?.length ?? 0));
      if (typeof value === "string") yield [row, value];
    }
  }

  *#merge(start: ByteString, end: ByteString, reverse: boolean): Iterable<[ByteString, ByteString | null | undefined]> {
    const written = this.#written;
    const keys = (this.#sorted ??= new SortedKeys(written)).between(start, end, reverse);
    let next = keys.next().value;
    for (const [row, stored] of this.#stored?.scan(start, end, reverse) ?? []) {
      for (; next !== undefined && (reverse ? next > row : next < row); next = keys.next().value)
        yield [next, written.get(next)];
      if (next === row) next = keys.next().value;
      const value = written.get(row);
      yield [row, value === undefined ? stored : value];
    }
    for (; next !== undefined; next = keys.next().value) yield [next, written.get(next)];
  }

  #write(row: ByteString, value: ByteString | null): void {
    const before = this.#written.get(row);
    this.#noteWrite(row, value ?? "", () => this.#written.set(row, before));
    this.#written.set(row, value);
  }

  #noteWrite(row: ByteString, value: ByteString, undo: () => void): void {
    if (row.length > redisLimits.rowKeyBytes || value.length > redisLimits.rowBytes)
      throw new RedisLimitError(`ERR an element is too long; the limit is ${redisLimits.stringBytes} bytes`);
    this.#work.charge(writtenRowCost + row.length + value.length);
    this.#writes++;
    this.#work.onUndo(() => {
      this.#writes--;
      undo();
    });
  }
}
