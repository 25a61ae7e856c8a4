/**
 * The queueing delay that bulk data may cause. A long link is allowed up to its round trip, or the window would grow
 * slowly.
 */
const queueMs = { least: 100, most: 250 };
const fragmentsAtStart = 3;
const bytesMax = 16 * 1024 * 1024;
const growthMax = 8;
/** While the link has shown no queue, the window grows at least this many times in each round trip. */
const growthAtStart = 3;
/** The window halves after each such period without traffic, since the link may have changed. */
const halfLifeMs = 1000;

/**
 * A congestion window for one sender's bulk data on one link. It measures the link's rate and round trip, and allows as
 * many bytes as the link carries in one round trip plus a short queueing delay.
 */
export class SendWindow {
  bytes: number;
  /** The round trip of the link while nothing queues on it, or undefined before the first measurement. */
  rttMs: number | undefined;
  readonly #bytesMin: number;
  #isStarting = true;

  constructor(fragmentBytes: number) {
    this.#bytesMin = fragmentBytes;
    this.bytes = fragmentsAtStart * fragmentBytes;
  }

  /** Shrinks the window when traffic begins again after `idleMs`. */
  resume(idleMs: number): void {
    const bytesAtStart = fragmentsAtStart * this.#bytesMin;
    const decayed = this.bytes / 2 ** Math.floor(idleMs / halfLifeMs);
    if (decayed === this.bytes) return;
    this.bytes = Math.max(bytesAtStart, decayed);
    this.#isStarting = true;
  }

  /**
   * Adjusts the window to a probe that was answered after `tookMs`, with `aheadBytes` of this sender's data in front of
   * it.
   */
  measure(aheadBytes: number, tookMs: number): void {
    // A route can become longer. Only a probe with next to nothing ahead of it can tell that from a queue.
    const known = Math.min(this.rttMs ?? tookMs, tookMs);
    const rttMs = aheadBytes === 0 || this.bytes <= this.#bytesMin ? known + (tookMs - known) / 8 : known;
    this.rttMs = rttMs;
    if (aheadBytes === 0) return;
    const allowedMs = Math.min(queueMs.most, Math.max(queueMs.least, rttMs));
    const factor = (rttMs + allowedMs) / Math.max(tookMs, 0.01);
    if (factor < 1) {
      this.#isStarting = false;
      this.bytes = Math.max(this.#bytesMin, this.bytes / 2, Math.min(this.bytes, aheadBytes * factor));
      return;
    }
    const least = this.#isStarting && tookMs - rttMs < allowedMs / 4 ? growthAtStart : 1;
    this.bytes = Math.min(bytesMax, Math.max(this.bytes, aheadBytes * Math.min(growthMax, Math.max(least, factor))));
  }
}
