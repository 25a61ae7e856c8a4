/** A publisher that has been quiet may send at once what its rate allows in this time. */
const burstMs = 100;

/** Slows publishers to a rate, by saying how long each must wait. */
export class PublishRate {
  #paidUpAtMs = -Infinity;

  /** How long the next message must wait before it may be sent. */
  waitMs(nowMs: number): number {
    return Math.max(0, this.#paidUpAtMs - burstMs - nowMs);
  }

  charge(amount: number, perSecond: number, nowMs: number): void {
    this.#paidUpAtMs = Math.max(this.#paidUpAtMs, nowMs) + (1000 * amount) / perSecond;
  }
}
