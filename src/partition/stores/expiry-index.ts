import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Store } from "../../storage/store.js";

const perTickMax = 100;
const nothing = new Uint8Array(0);

/**
 * An index on disk of the times at which to look at partitions, as when they have keys that expire. With it, no partition
 * needs a timer or has to stay loaded.
 */
export class ExpiryIndex {
  readonly #store: Store;
  readonly #prefix: ByteString;
  /** No entry is due before this time. */
  #nextAtMs = 0;

  constructor(store: Store, prefix: ByteString) {
    this.#prefix = prefix;
    this.#store = store;
  }

  add(id: number, atMs: number): void {
    const key = this.#keyOf(id, atMs);
    if (this.#store.sizeOf(key) === undefined) this.#store.put(key, nothing);
    this.#nextAtMs = Math.min(this.#nextAtMs, atMs);
  }

  remove(id: number, atMs: number): void {
    this.#store.remove(this.#keyOf(id, atMs));
  }

  /** Removes some of the entries that are due, and returns their partitions' ids. */
  takeDue(nowMs: number): number[] {
    if (nowMs < this.#nextAtMs) return [];
    const due: ByteString[] = [];
    this.#nextAtMs = Infinity;
    for (const key of this.#store.keys(this.#prefix, prefixEnd(this.#prefix))) {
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

  #keyOf(id: number, atMs: number): ByteString {
    return this.#prefix + numberKey(atMs) + numberKey(id);
  }
}
