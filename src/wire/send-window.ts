/** How long bulk data may queue on a link. A long link gets up to its round trip, or the window would grow slowly. */
const queueMs = { least: 100, most: 250 };
const firstFragments = 3;
const bytesMax = 16 * 1024 * 1024;
const growthMax = 8;
/** While the link has shown no queue, the window grows at least this many times in each round trip. */
const growthAtStart = 3;
/** What was measured counts for half after each such time without traffic, as the link may have changed. */
const halfLifeMs = 1000;

/**
 * How many bytes of bulk data one sender may have on a link. It measures the link's rate and round trip, and allows
 * what the link carries in one round trip and a short queue.
 */
export class SendWindow {
  bytes: number;
  /** The round trip of the link while nothing queues on it, or undefined before the first measurement. */
  rttMs: number | undefined;
  readonly #bytesMin: number;
  #isStarting = true;

  constructor(fragmentBytes: number) {
    this.#bytesMin = fragmentBytes;
    this.bytes = firstFragments * fragmentBytes;
  }

  /** Traffic begins again after `idleMs`. */
  resume(idleMs: number): void {
    const bytesFirst = firstFragments * this.#bytesMin;
    const aged = this.bytes / 2 ** Math.floor(idleMs / halfLifeMs);
    if (aged === this.bytes) return;
    this.bytes = Math.max(bytesFirst, aged);
    this.#isStarting = true;
  }

  /** A probe that had `aheadBytes` of this sender's data in front of it was answered after `tookMs`. */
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
