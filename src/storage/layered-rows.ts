import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Row, Writes } from "../base/table.js";
import { isRow, layOver, type Entry, type Layer } from "./mem-table.js";

type Range = [start: ByteString, end: ByteString];

/** A scan that passes this many removals in a row remembers their range as empty. */
const removalsMin = 64;
const emptyRangesMax = 32;

/**
 * Reads a database through the layers of writes above it. A removed row stays in a layer until that is merged, and a
 * queue that is consumed from its front would have each scan pass all of them again. So scans remember the long empty
 * ranges that they meet, and later ones skip those.
 */
export class LayeredRows implements TableReader {
  /** Oldest first. They may be replaced by any that leave the rows as they are. */
  layers: readonly Layer[];
  readonly #base: TableReader;
  /** They do not overlap, and the one that was learned last is at the end. */
  #empty: Range[] = [];

  constructor(base: TableReader, layers: readonly Layer[]) {
    this.#base = base;
    this.layers = layers;
  }

  get(key: ByteString): Uint8Array | undefined {
    for (let index = this.layers.length - 1; index >= 0; index--) {
      const value = this.layers[index]?.get(key);
      if (value !== undefined) return value ?? undefined;
    }
    return this.#base.get(key);
  }

  *scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    for (const [low, high] of this.#rangesToRead(start, end, reverse)) {
      let last: ByteString | undefined;
      let removals = 0;
      const learnUpTo = (key: ByteString | undefined): void => {
        const [below, above] = reverse ? [key, last] : [last, key];
        this.#learn(below === undefined ? low : `${below}\0`, above ?? high);
      };
      for (const entry of this.entries(low, high, reverse)) {
        if (!isRow(entry)) {
          removals++;
          continue;
        }
        if (removals >= removalsMin) learnUpTo(entry[0]);
        removals = 0;
        last = entry[0];
        yield entry;
      }
      if (removals >= removalsMin) learnUpTo(undefined);
    }
  }

  /** As `scan`, with the removals that the layers hold. */
  entries(start: ByteString, end: ByteString, reverse = false): Iterable<Entry> {
    let entries: Iterable<Entry> = this.#base.scan(start, end, reverse);
    for (const layer of this.layers) entries = layOver(entries, layer.entries(start, end, reverse), reverse);
    return entries;
  }

  /** Must be told of every write to a layer. */
  noteWrites(writes: Writes): void {
    if (this.#empty.length === 0) return;
    for (const [key, value] of writes) {
      const index = value ? this.#empty.findIndex(([start, end]) => key >= start && key < end) : -1;
      const range = this.#empty[index];
      if (!range) continue;
      const parts: Range[] = [
        [range[0], key],
        [`${key}\0`, range[1]],
      ];
      this.#empty.splice(index, 1, ...parts.filter(([start, end]) => start < end));
      if (this.#empty.length > emptyRangesMax) this.#empty.shift();
    }
  }

  #rangesToRead(start: ByteString, end: ByteString, reverse: boolean): Range[] {
    const skipped = this.#empty.filter(([low, high]) => low < end && high > start);
    const ranges: Range[] = [];
    let from = start;
    for (const [low, high] of skipped.sort(([a], [b]) => (a < b ? -1 : 1))) {
      if (from < low) ranges.push([from, low]);
      from = high;
    }
    if (from < end) ranges.push([from, end]);
    return reverse ? ranges.reverse() : ranges;
  }

  /** Joins the range with those that it touches. */
  #learn(start: ByteString, end: ByteString): void {
    const joined: Range = [start, end];
    const others = this.#empty.filter(([low, high]) => {
      if (low > end || high < start) return true;
      if (low < joined[0]) joined[0] = low;
      if (high > joined[1]) joined[1] = high;
      return false;
    });
    this.#empty = [...others.slice(1 - emptyRangesMax), joined];
  }
}
