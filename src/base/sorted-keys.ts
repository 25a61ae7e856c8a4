import type { ByteString } from "./byte-string.js";

/**
 * The keys are held in sorted arrays, called runs. A run is split at this length, so that an insertion moves few keys.
 */
const runMax = 512;

/** Binary search for the first index at which `isReached` holds. It must hold for all later indexes too. */
function firstIndex(length: number, isReached: (index: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high;) {
    const middle = (low + high) >> 1;
    if (isReached(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** A sorted index of a map's keys. New keys are sorted in lazily, so no key may ever be deleted from the map. */
export class SortedKeys {
  readonly #map: Map<ByteString, unknown>;
  /** An iterator over the map's keys. It is never exhausted, so it also yields the keys that are added later. */
  readonly #unsorted: Iterator<ByteString, undefined>;
  readonly #runs: ByteString[][] = [[]];
  #count = 0;

  constructor(map: Map<ByteString, unknown>) {
    this.#map = map;
    this.#unsorted = map.keys();
  }

  /** Adds up to `countMax` new keys to the index, and returns whether the index is now complete. */
  catchUp(countMax = Infinity): boolean {
    const count = Math.min(this.#map.size, this.#count + countMax);
    for (; this.#count < count; this.#count++) {
      const key = this.#unsorted.next().value ?? "";
      const [run, offset] = this.#find(key);
      const keys = this.#runs[run] ?? [];
      if (offset === keys.length) keys.push(key);
      else keys.splice(offset, 0, key);
      if (keys.length >= runMax) this.#runs.splice(run + 1, 0, keys.splice(runMax / 2));
    }
    return this.#count === this.#map.size;
  }

  /** The keys from `start` up to, but not including, `end`. No key may be added while this is read. */
  *between(start: ByteString, end: ByteString, reverse = false): Generator<ByteString, undefined> {
    this.catchUp();
    let [run, offset] = this.#find(reverse ? end : start);
    for (let keys = this.#runs[run]; keys;) {
      const key = keys[reverse ? --offset : offset++];
      if (key === undefined) {
        keys = this.#runs[reverse ? --run : ++run];
        offset = reverse ? (keys?.length ?? 0) : 0;
      } else if (key >= start && key < end) yield key;
      else return;
    }
  }

  /** Where the first key at or above `key` is, or would be. */
  #find(key: ByteString): [run: number, offset: number] {
    const runs = this.#runs;
    const run = firstIndex(runs.length - 1, (index) => (runs[index + 1]?.[0] ?? "") > key);
    const keys = runs[run] ?? [];
    return [run, firstIndex(keys.length, (index) => (keys[index] ?? "") >= key)];
  }
}
