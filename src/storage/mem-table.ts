import type { ByteString } from "../base/byte-string.js";
import { SortedKeys } from "../base/sorted-keys.js";
import type { Row, Writes } from "../base/table.js";

/** A row, or the removal of a row if the value is null. */
export type LayerEntry = [key: ByteString, value: Uint8Array | null];

/** New keys are sorted once this many have accumulated, so that no scan has to sort many. */
const unsortedMax = 256;
/** A view of up to this many entries is a copy, so that it does not keep the whole table in memory. */
const copiedMax = 1024;

/** A set of writes that takes precedence over the rows of a database. */
export interface Layer {
  /** Returns null if this layer removes the row, and undefined if it has no write to the key. */
  get(key: ByteString): Uint8Array | null | undefined;
  entries(start: ByteString, end: ByteString, reverse?: boolean): Iterable<LayerEntry>;
}

/** The writes of some commits of the journal, kept in memory until they are merged into LMDB. */
export class MemTable implements Layer {
  /** The size of all its writes, also of those that later ones have replaced. */
  bytes = 0;
  readonly #writes: Writes = new Map();
  readonly #sorted = new SortedKeys(this.#writes);
  #sortedCount = 0;
  /** For each open view, the earlier state of every key that has been written since the view was opened. */
  readonly #views = new Set<{ prefix: ByteString; before: Map<ByteString, Uint8Array | null | undefined> }>();

  get size(): number {
    return this.#writes.size;
  }

  get(key: ByteString): Uint8Array | null | undefined {
    return this.#writes.get(key);
  }

  *entries(start: ByteString, end: ByteString, reverse = false): Iterable<LayerEntry> {
    if (this.size === 0) return;
    for (const key of this.#sorted.between(start, end, reverse)) yield [key, this.#writes.get(key) ?? null];
  }

  write(writes: Writes): void {
    for (const { prefix, before } of this.#views) {
      for (const key of writes.keys()) if (key.startsWith(prefix) && !before.has(key)) before.set(key, this.get(key));
    }
    for (const [key, value] of writes) {
      this.#writes.set(key, value);
      this.bytes += key.length + (value?.length ?? 0);
    }
    if (this.size - this.#sortedCount < unsortedMax) return;
    this.#sorted.catchUp();
    this.#sortedCount = this.size;
  }

  /** Opens a snapshot of the entries under `prefix`. Opening takes a short, bounded time however many there are. */
  view(prefix: ByteString): Layer & { release(): void } {
    const copied: Writes = new Map();
    for (const [key, value] of this.entries(prefix, `${prefix}\u0100`))
      if (copied.set(key, value).size > copiedMax) return this.#sharedView(prefix);
    const copy = new MemTable();
    copy.write(copied);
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

/** Merges two sequences that are sorted in the same direction. Where both have a key, the entry of `upper` wins. */
export function* mergeEntries(
  lower: Iterable<LayerEntry>,
  upper: Iterable<LayerEntry>,
  reverse: boolean,
): Iterable<LayerEntry> {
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

export function isRow(entry: LayerEntry): entry is Row {
  return entry[1] !== null;
}
