import { seededRandom } from "../support/random.js";

/** Seeded choices for property tests. */
export function drawing(seed) {
  const random = seededRandom(seed);
  const below = (bound) => Math.floor(random() * bound);
  return {
    below,
    pick: (items) => items[below(items.length)],
    oneIn: (count) => below(count) === 0,
    upTo: (countMax, item) => Array.from({ length: below(countMax + 1) }, item),
  };
}
