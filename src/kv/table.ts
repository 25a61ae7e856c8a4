import type { ByteString } from "./byte-string.js";

export type Row = [key: ByteString, value: Uint8Array];

/** Sorted rows. A scan must be finished or dropped before the next write. */
export interface Reader {
  get(key: ByteString): Uint8Array | undefined;
  /** The rows from `start` up to, but not including, `end`. */
  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row>;
}

export interface Table extends Reader {
  /** Keeps `value`, which must not change afterwards. */
  put(key: ByteString, value: Uint8Array): void;
  remove(key: ByteString): void;
}

/** The last write to each key; `null` removes it. */
export type Writes = Map<ByteString, Uint8Array | null>;

/** Holds writes in memory and shows them on top of another reader. */
export class Overlay implements Table {
  writes: Writes = new Map();
  readonly #base: Reader;

  constructor(base: Reader) {
    this.#base = base;
  }

  get(key: ByteString): Uint8Array | undefined {
    const value = this.writes.get(key);
    return value === undefined ? this.#base.get(key) : (value ?? undefined);
  }

  put(key: ByteString, value: Uint8Array): void {
    this.writes.set(key, value);
  }

  remove(key: ByteString): void {
    this.writes.set(key, null);
  }

  /** Hands over the writes and starts afresh. */
  take(): Writes {
    const writes = this.writes;
    this.writes = new Map();
    return writes;
  }

  scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    const keys: ByteString[] = [];
    for (const key of this.writes.keys()) if (key >= start && key < end) keys.push(key);
    const rows = this.#base.scan(start, end, reverse);
    if (keys.length === 0) return rows;
    keys.sort();
    return this.#merge(rows, reverse ? keys : keys.reverse(), reverse);
  }

  /** `stack` holds the written keys with the next one on top. */
  *#merge(rows: Iterable<Row>, stack: ByteString[], reverse: boolean): Iterable<Row> {
    for (const row of rows) {
      for (let key = stack.at(-1); key !== undefined && (reverse ? key >= row[0] : key <= row[0]); key = stack.at(-1)) {
        stack.pop();
        const value = this.writes.get(key);
        if (value) yield [key, value];
      }
      if (!this.writes.has(row[0])) yield row;
    }
    for (const key of stack.reverse()) {
      const value = this.writes.get(key);
      if (value) yield [key, value];
    }
  }
}

/** The rows of `base` under `prefix`, with the prefix taken off their keys. */
export function within(base: Reader, prefix: ByteString): Reader {
  return {
    get: (key) => base.get(prefix + key),
    *scan(start, end, reverse) {
      for (const [key, value] of base.scan(prefix + start, prefix + end, reverse))
        yield [key.slice(prefix.length), value];
    },
  };
}
