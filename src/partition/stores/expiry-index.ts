import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";

const perTickMax = 100;
const nothing = new Uint8Array(0);

/**
 * An index on disk of the times at which partitions have keys that expire. With it, no partition needs a timer or has
 * to stay loaded.
 */
export class ExpiryIndex {
  readonly #store: Store;
  /** No entry is due before this time. */
  #nextAtMs = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  add(id: number, atMs: number): void {
    const key = keyOf(id, atMs);
    if (this.#store.sizeOf(key) === undefined) this.#store.put(key, nothing);
    this.#nextAtMs = Math.min(this.#nextAtMs, atMs);
  }

  remove(id: number, atMs: number): void {
    this.#store.remove(keyOf(id, atMs));
  }

  /** Removes some of the entries that are due, and returns their partitions' ids. */
  takeDue(nowMs: number): number[] {
    if (nowMs < this.#nextAtMs) return [];
    const due: ByteString[] = [];
    this.#nextAtMs = Infinity;
    for (const key of this.#store.keys(layout.expiryIndex, prefixEnd(layout.expiryIndex))) {
      const atMs = numberAtEnd(key.slice(0, -numberKey(0).length));
      if (atMs > nowMs || due.length >= perTickMax) {
        this.#nextAtMs = atMs;
        break;
      }
      due.push(key);
    }
    for (const key of due) this.#store.remove(key);
    return due.map(numberAtEnd);
  }
}

function keyOf(id: number, atMs: number): ByteString {
  return layout.expiryIndex + numberKey(atMs) + numberKey(id);
}
