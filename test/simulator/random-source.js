import { seededRandom } from "./random.js";

/** Random choices from one seeded generator. `next()` returns a number from 0 up to but not including 1. */
export class RandomSource {
  constructor(seed) {
    this.next = seededRandom(seed);
  }

  happens(probability) {
    return probability > 0 && this.next() < probability;
  }

  between(low, high) {
    return low + this.next() * (high - low);
  }

  /** Both ends are included. */
  integer(low, high) {
    return Math.floor(this.between(low, high + 1));
  }

  pick(items) {
    return items[Math.floor(this.next() * items.length)];
  }

  /** A key of `weights`, each as likely as its value says. */
  weighted(weights) {
    const entries = Object.entries(weights);
    let left = this.next() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    return entries.find(([, weight]) => (left -= weight) < 0)?.[0];
  }

  shuffled(items) {
    return items
      .map((item) => [this.next(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  }
}
