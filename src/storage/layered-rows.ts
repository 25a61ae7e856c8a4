import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Row, Writes } from "../base/table.js";
import { isRow, mergeEntries, type LayerEntry, type Layer } from "./mem-table.js";

type Range = [start: ByteString, end: ByteString];

/** A scan that passes this many removals in a row remembers their range as empty. */
const removalsMin = 64;
const emptyRangesMax = 32;
/** A commit with this many removals has every 127th of them probed. The number is prime, so no kind of row is always missed. */
const [probedRemovalsMin, removalsPerProbe] = [256, 127];
/** A probe passes this many removals in each direction, which reaches the next probe of a run. */
const probeRowsMax = 2 * removalsPerProbe;
const probesMax = 4096;

/**
 * Reads a database together with the layers of unmerged writes above it.
 *
 * A removal stays in its layer until that layer is merged. If a queue is consumed from its front, each scan would step
 * over all the earlier removals again. So scans remember the long empty ranges that they find, and later scans skip
 * them. After the removal of a large range even the first scan would take too long. So probes, which are short scans around
 * some of the removed keys, find that range ahead of it.
 */
export class LayeredRows implements TableReader {
  /** The layers, oldest first. The owner may replace them, provided that the visible rows stay the same. */
  layers: readonly Layer[];
  readonly #base: TableReader;
  /** Ranges known to hold no row. They do not overlap, and the most recently found is last. */
  #emptyRanges: Range[] = [];
  /** The removed keys that are yet to be probed. */
  readonly #probes: ByteString[] = [];

  constructor(base: TableReader, layers: readonly Layer[]) {
    this.#base = base;
    this.layers = layers;
  }

  get hasProbes(): boolean {
    return this.#probes.length > 0;
  }

  /** A reader of a snapshot that has just been taken of the base and the layers. It knows the same ranges to be empty. */
  snapshotOver(base: TableReader, layers: readonly Layer[]): LayeredRows {
    const snapshot = new LayeredRows(base, layers);
    snapshot.#emptyRanges = [...this.#emptyRanges];
    return snapshot;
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
      const rememberEmptyUpTo = (key: ByteString | undefined): void => {
        const [below, above] = reverse ? [key, last] : [last, key];
        this.#rememberEmpty(below === undefined ? low : `${below}\0`, above ?? high);
      };
      for (const entry of this.entries(low, high, reverse)) {
        if (!isRow(entry)) {
          removals++;
          continue;
        }
        if (removals >= removalsMin) rememberEmptyUpTo(entry[0]);
        removals = 0;
        last = entry[0];
        yield entry;
      }
      if (removals >= removalsMin) rememberEmptyUpTo(undefined);
    }
  }

  /** Like `scan`, but also yields the removals that the layers hold. */
  entries(start: ByteString, end: ByteString, reverse = false): Iterable<LayerEntry> {
    let entries: Iterable<LayerEntry> = this.#base.scan(start, end, reverse);
    for (const layer of this.layers) entries = mergeEntries(entries, layer.entries(start, end, reverse), reverse);
    return entries;
  }

  /** Call it for every write to a layer. */
  noteWrites(writes: Writes): void {
    this.#splitEmptyRanges(writes);
    if (writes.size < probedRemovalsMin) return;
    const probes: ByteString[] = [];
    let removals = 0;
    writes.forEach((value, key) => {
      if (!value && removals++ % removalsPerProbe === 0) probes.push(key);
    });
    if (removals >= probedRemovalsMin) this.#probes.push(...probes.slice(0, probesMax - this.#probes.length));
  }

  /** Takes a range that its remover knows to be empty. No probe passes over its removals then. */
  noteEmptied(start: ByteString, end: ByteString, removals: number): void {
    if (removals < removalsMin) return;
    // A row may have been written since the remover passed.
    for (const layer of this.layers)
      for (const [key, value] of layer.entries(start, end)) if (value && this.get(key)) return;
    this.#rememberEmpty(start, end);
  }

  /** Runs the probes that wait, until they have passed about this many rows. */
  probe(rows: number): void {
    for (let left = rows; left > 0;) {
      const key = this.#probes.shift();
      if (key === undefined) return;
      const [start, below] = this.#passRemovals("", key, true);
      const [end, above] = this.#passRemovals(key, "\xff", false);
      if (below + above >= removalsMin) this.#rememberEmpty(start, end);
      left -= Math.max(below + above, removalsMin);
    }
  }

  /** How far the range is empty from the side at which a scan would begin, and how many removals were passed to see that. */
  #passRemovals(start: ByteString, end: ByteString, reverse: boolean): [bound: ByteString, removals: number] {
    let removals = 0;
    for (const [low, high] of this.#rangesToRead(start, end, reverse)) {
      for (const [key, value] of this.entries(low, high, reverse)) {
        if (value || removals >= probeRowsMax) return [reverse ? `${key}\0` : key, removals];
        removals++;
      }
    }
    return [reverse ? start : end, removals];
  }

  /** Splits the empty ranges into which `writes` put a row. */
  #splitEmptyRanges(writes: Writes): void {
    if (this.#emptyRanges.length === 0) return;
    for (const [key, value] of writes) {
      const index = value ? this.#emptyRanges.findIndex(([start, end]) => key >= start && key < end) : -1;
      const range = this.#emptyRanges[index];
      if (!range) continue;
      const parts: Range[] = [
        [range[0], key],
        [`${key}\0`, range[1]],
      ];
      this.#emptyRanges.splice(index, 1, ...parts.filter(([start, end]) => start < end));
      if (this.#emptyRanges.length > emptyRangesMax) this.#emptyRanges.shift();
    }
  }

  #rangesToRead(start: ByteString, end: ByteString, reverse: boolean): Range[] {
    const skipped = this.#emptyRanges.filter(([low, high]) => low < end && high > start);
    const ranges: Range[] = [];
    let from = start;
    for (const [low, high] of skipped.sort(([a], [b]) => (a < b ? -1 : 1))) {
      if (from < low) ranges.push([from, low]);
      from = high;
    }
    if (from < end) ranges.push([from, end]);
    return reverse ? ranges.reverse() : ranges;
  }

  /** Remembers a range as empty, joined with the known ranges that it touches. */
  #rememberEmpty(start: ByteString, end: ByteString): void {
    const joined: Range = [start, end];
    const others = this.#emptyRanges.filter(([low, high]) => {
      if (low > end || high < start) return true;
      if (low < joined[0]) joined[0] = low;
      if (high > joined[1]) joined[1] = high;
      return false;
    });
    this.#emptyRanges = [...others.slice(1 - emptyRangesMax), joined];
  }
}
