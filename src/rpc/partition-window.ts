const bytesMax = 8 * 1024 * 1024;
const bytesFirst = 256 * 1024;
/** Slow answers alone do not shrink the window below this, as a pause of some process makes them too. */
const bytesMin = 64 * 1024;
/** How much longer than the quickest an answer may take before it tells of a queue. */
const queueMsMax = 50;
/** The quickest time is let rise by this share of the time that passes, in case the partition has become slower. */
const driftShare = 0.001;

/**
 * How much one client has on its way to one partition. NATS has no back-pressure, and whatever a node cannot take yet
 * stands in front of everyone else's requests. So the window shrinks when answers come late, and calls wait here.
 */
export class PartitionWindow {
  /** The size of the attempts that are on their way. */
  bytes = 0;
  /** Twice the time that the last answer took. */
  slowMs = 0;
  #limit = bytesFirst;
  #quickestMs = Infinity;
  #answeredAtMs = 0;
  #cutAtMs = -Infinity;

  get hasRoom(): boolean {
    return this.bytes < this.#limit;
  }

  sent(bytes: number): void {
    if (this.bytes === 0) this.#quickestMs = Infinity;
    this.bytes += bytes;
  }

  /** Follows `served` or `refused`, and is all there is to an attempt that had neither. */
  ended(bytes: number): void {
    this.bytes -= bytes;
  }

  served(bytes: number, sentAtMs: number, nowMs: number): void {
    const tookMs = nowMs - sentAtMs;
    this.slowMs = 2 * tookMs;
    this.#quickestMs = Math.min(tookMs, this.#quickestMs + driftShare * (nowMs - this.#answeredAtMs));
    this.#answeredAtMs = nowMs;
    if (tookMs <= this.#quickestMs + queueMsMax) {
      const share = nowMs - this.#cutAtMs > 10_000 ? 1 : 0.05;
      if (2 * this.bytes >= this.#limit) this.#limit = Math.min(bytesMax, this.#limit + share * bytes);
    } else if (sentAtMs > this.#cutAtMs && this.#limit > bytesMin) {
      this.#limit = Math.max(bytesMin, 0.7 * this.#limit);
      this.#cutAtMs = nowMs;
    }
  }

  /** The node had no room for an attempt of this size. */
  refused(bytes: number, nowMs: number): void {
    this.#limit = Math.max(1, Math.min(this.#limit, this.bytes - bytes));
    this.#cutAtMs = nowMs;
  }
}
