import type { ByteString } from "./byte-string.js";

/** A run is split at this length, so that an insertion moves few keys. */
const runMax = 512;

/** The first index at which `isReached` holds. It must hold for all later ones too. */
function firstIndex(length: number, isReached: (index: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high;) {
    const middle = (low + high) >> 1;
    if (isReached(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The keys of a map, in order. Keys are sorted only when they are asked for, so the map must never lose one. */
export class SortedKeys {
  readonly #map: Map<ByteString, unknown>;
  /** It is never run to its end, so it goes on to the keys that the map gets later. */
  readonly #unsorted: Iterator<ByteString, undefined>;
  readonly #runs: ByteString[][] = [[]];
  #count = 0;

  constructor(map: Map<ByteString, unknown>) {
    this.#map = map;
    this.#unsorted = map.keys();
  }

  /** Sorts in up to `countMax` more keys, and returns whether that was all of them. */
  catchUp(countMax = Infinity): boolean {
    const count = Math.min(this.#map.size, this.#count + countMax);
    for (; this.#count < count; this.#count++) {
      const key = this.#unsorted.next().value ?? "";
      const [run, place] = this.#find(key);
      const keys = this.#runs[run] ?? [];
      if (place === keys.length) keys.push(key);
      else keys.splice(place, 0, key);
      if (keys.length >= runMax) this.#runs.splice(run + 1, 0, keys.splice(runMax / 2));
    }
    return this.#count === this.#map.size;
  }

  /** The keys from `start` up to, but not including, `end`. No key may be added while this is read. */
  *between(start: ByteString, end: ByteString, reverse = false): Generator<ByteString, undefined> {
    this.catchUp();
    let [run, place] = this.#find(reverse ? end : start);
    for (let keys = this.#runs[run]; keys;) {
      const key = keys[reverse ? --place : place++];
      if (key === undefined) {
        keys = this.#runs[reverse ? --run : ++run];
        place = reverse ? (keys?.length ?? 0) : 0;
      } else if (key >= start && key < end) yield key;
      else return;
    }
  }

  /** Where the first key at or above `key` is, or would be. */
  #find(key: ByteString): [run: number, place: number] {
    const runs = this.#runs;
    const run = firstIndex(runs.length - 1, (index) => (runs[index + 1]?.[0] ?? "") > key);
    const keys = runs[run] ?? [];
    return [run, firstIndex(keys.length, (index) => (keys[index] ?? "") >= key)];
  }
}
