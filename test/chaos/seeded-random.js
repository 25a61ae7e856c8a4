import { setTimeout as sleep } from "node:timers/promises";
import { seededRandom } from "../simulator/random.js";

/** Seeded choices. Each actor forks its own, so that what it draws does not depend on how the others are timed. */
export class SeededRandom {
  #random;

  constructor(seed) {
    this.#random = seededRandom(seed);
  }

  fork() {
    return new SeededRandom(this.below(2 ** 32));
  }

  below(bound) {
    return Math.floor(this.#random() * bound);
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  shuffled(items) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }

  /** Yields `items` endlessly in random order, each once before any repeats, so that a short run meets them all. */
  *shuffledCycle(items) {
    for (;;) yield* this.shuffled(items);
  }

  /** Waits for a time between the bounds, or until `signal` aborts. */
  async pause(leastMs, mostMs, signal) {
    await sleep(leastMs + this.below(mostMs - leastMs), undefined, { signal }).catch(() => undefined);
  }
}
