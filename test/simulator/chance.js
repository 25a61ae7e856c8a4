import { seededRandom } from "./random.js";

/** Draws of every kind from one seeded source. */
export class Chance {
  constructor(seed) {
    this.random = seededRandom(seed);
  }

  happens(probability) {
    return probability > 0 && this.random() < probability;
  }

  between(low, high) {
    return low + this.random() * (high - low);
  }

  /** Both ends are included. */
  integer(low, high) {
    return Math.floor(this.between(low, high + 1));
  }

  pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  /** A key of `weights`, each as likely as its value says. */
  weighted(weights) {
    const entries = Object.entries(weights);
    let left = this.random() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    return entries.find(([, weight]) => (left -= weight) < 0)?.[0];
  }

  shuffled(items) {
    return items
      .map((item) => [this.random(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  }
}
