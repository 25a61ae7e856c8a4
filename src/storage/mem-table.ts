import type { ByteString } from "../base/byte-string.js";
import { SortedKeys } from "../base/sorted-keys.js";
import type { Row, Writes } from "../base/table.js";

/** A row, or with null the removal of one. */
export type Entry = [key: ByteString, value: Uint8Array | null];

/** Keys are sorted in once this many have gathered, so that no scan has to sort many. */
const unsortedMax = 256;
/** A view of up to this many entries is a copy, so that it does not keep the whole table in memory. */
const copiedMax = 1024;

/** Writes that lie over the rows of a database. */
export interface Layer {
  /** Null if the row is removed, and undefined if this layer says nothing of it. */
  get(key: ByteString): Uint8Array | null | undefined;
  entries(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Entry>;
}

/** The commits of one journal file, until they are merged into LMDB. */
export class MemTable implements Layer {
  readonly #writes: Writes = new Map();
  readonly #sorted = new SortedKeys(this.#writes);
  #sortedCount = 0;
  /** For each open view, what this table said of each key that has been written since. */
  readonly #views = new Set<{ prefix: ByteString; before: Map<ByteString, Uint8Array | null | undefined> }>();

  get size(): number {
    return this.#writes.size;
  }

  get(key: ByteString): Uint8Array | null | undefined {
    return this.#writes.get(key);
  }

  *entries(start: ByteString, end: ByteString, reverse = false): Iterable<Entry> {
    if (this.size === 0) return;
    for (const key of this.#sorted.between(start, end, reverse)) yield [key, this.#writes.get(key) ?? null];
  }

  write(writes: Writes): void {
    for (const { prefix, before } of this.#views) {
      for (const key of writes.keys()) if (key.startsWith(prefix) && !before.has(key)) before.set(key, this.get(key));
    }
    for (const [key, value] of writes) this.#writes.set(key, value);
    if (this.size - this.#sortedCount < unsortedMax) return;
    this.#sorted.catchUp();
    this.#sortedCount = this.size;
  }

  /** The entries under `prefix` as they are now. Opening it takes the same short time however many there are. */
  view(prefix: ByteString): Layer & { release(): void } {
    const few: Writes = new Map();
    for (const [key, value] of this.entries(prefix, `${prefix}\u0100`))
      if (few.set(key, value).size > copiedMax) return this.#sharedView(prefix);
    const copy = new MemTable();
    copy.write(few);
    return Object.assign(copy, { release: () => undefined });
  }

  #sharedView(prefix: ByteString): Layer & { release(): void } {
    const view = { prefix, before: new Map<ByteString, Uint8Array | null | undefined>() };
    this.#views.add(view);
    const get = (key: ByteString): Uint8Array | null | undefined =>
      view.before.has(key) ? view.before.get(key) : this.get(key);
    const sorted = this.#sorted;
    return {
      get,
      *entries(start, end, reverse) {
        for (const key of sorted.between(start, end, reverse)) {
          const value = get(key);
          if (value !== undefined) yield [key, value];
        }
      },
      release: () => void this.#views.delete(view),
    };
  }
}

/** Both are in the same order. Where they share a key, `upper` counts. */
export function* layOver(lower: Iterable<Entry>, upper: Iterable<Entry>, reverse: boolean): Iterable<Entry> {
  const uppers = upper[Symbol.iterator]();
  let next = uppers.next();
  for (const entry of lower) {
    const [key] = entry;
    for (; !next.done && (reverse ? next.value[0] > key : next.value[0] < key); next = uppers.next()) yield next.value;
    if (next.done || next.value[0] !== key) yield entry;
    else {
      yield next.value;
      next = uppers.next();
    }
  }
  for (; !next.done; next = uppers.next()) yield next.value;
}

export function isRow(entry: Entry): entry is Row {
  return entry[1] !== null;
}
