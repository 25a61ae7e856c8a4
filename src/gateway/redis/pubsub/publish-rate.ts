/** A publisher that has been quiet may send at once what its rate allows in this time. */
const burstMs = 100;

/** Slows publishers to a rate, by saying how long each must wait. */
export class PublishRate {
  #paidUpAtMs = -Infinity;

  /** Counts `amount`, and returns the wait in milliseconds before it may be sent. */
  charge(amount: number, perSecond: number): number {
    const nowMs = performance.now();
    const startMs = Math.max(this.#paidUpAtMs, nowMs);
    this.#paidUpAtMs = startMs + (1000 * amount) / perSecond;
    return Math.max(0, startMs - burstMs - nowMs);
  }
}
