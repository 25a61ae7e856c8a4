import { numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";

/** The keys of the index begin with this, and end with a space and a partition's id. */
const prefix = layout.deferredWork("").trimEnd();
const suffixLength = 1 + numberKey(0).length;
/** How many entries are counted at the start, before the rest are left to the background. */
const firstSliceRows = 256;

/** How many entries the index of deferred work has for each target. It reads the index once, after a start. */
export class DeferredCounts {
  readonly #store: Store;
  readonly #counts = new Map<string, number>();
  /** The entries from this key on are not counted yet. Undefined once all are. */
  #uncountedFrom: ByteString | undefined = prefix;

  constructor(store: Store) {
    this.#store = store;
    this.#countSlice(firstSliceRows);
  }

  /** While the first count runs it gives at least 1, so that no one takes the work for done. */
  of(target: string): number {
    return Math.max(this.#counts.get(target) ?? 0, this.#uncountedFrom === undefined ? 0 : 1);
  }

  /** Call it for each entry that is added or removed. */
  note(key: ByteString, change: 1 | -1): void {
    if (this.#uncountedFrom === undefined || key < this.#uncountedFrom) this.#add(key, change);
  }

  #add(key: ByteString, change: number): void {
    const target = key.slice(prefix.length, -suffixLength);
    const count = (this.#counts.get(target) ?? 0) + change;
    if (count > 0) this.#counts.set(target, count);
    else this.#counts.delete(target);
  }

  /** Returns how many entries it has counted. */
  #countSlice(rowsMax: number): number {
    let rows = 0;
    for (const key of this.#store.keys(this.#uncountedFrom ?? prefix, prefixEnd(prefix))) {
      if (rows >= rowsMax) {
        this.#uncountedFrom = key;
        this.#store.background.run((budget) => budget.spend(this.#countSlice(budget.rows), 0));
        return rows;
      }
      this.#add(key, 1);
      rows++;
    }
    this.#uncountedFrom = undefined;
    return rows;
  }
}
