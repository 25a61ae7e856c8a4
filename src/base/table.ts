/** The interface of a sorted table of rows, which disks, stores and write buffers all implement. */
import type { ByteString } from "./byte-string.js";

export type Row = [key: ByteString, value: Uint8Array];

/** Sorted rows. A scan must be finished or dropped before the next write. */
export interface TableReader {
  get(key: ByteString): Uint8Array | undefined;
  /** The rows from `start` up to, but not including, `end`. */
  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row>;
}

export interface Table extends TableReader {
  /** Stores `value` without copying it, so the caller must not change it afterwards. */
  put(key: ByteString, value: Uint8Array): void;
  remove(key: ByteString): void;
}

/** The last write to each key; `null` removes it. */
export type Writes = Map<ByteString, Uint8Array | null>;

/** A class, as each loaded partition holds one, and closures would take several times the memory. */
class PrefixedRows implements TableReader {
  readonly #base: TableReader;
  readonly #prefix: ByteString;

  constructor(base: TableReader, prefix: ByteString) {
    this.#base = base;
    this.#prefix = prefix;
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#base.get(this.#prefix + key);
  }

  *scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row> {
    const prefix = this.#prefix;
    for (const [key, value] of this.#base.scan(prefix + start, prefix + end, reverse))
      yield [key.slice(prefix.length), value];
  }
}

/** The rows of `base` under `prefix`, with the prefix taken off their keys. */
export function underPrefix(base: TableReader, prefix: ByteString): TableReader {
  return new PrefixedRows(base, prefix);
}
