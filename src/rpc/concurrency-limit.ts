const attemptsMax = 4096;
const attemptsFirst = 512;
const attemptsMin = 64;

/**
 * How many attempts one client has on their way, to all partitions together. A call to a partition of its own costs a
 * node far more than one of a batch, and a queue that outlasts the client's patience is fed by its own retries. So the
 * allowance shrinks when attempts use up half of their time, and grows while they use less than a quarter.
 */
export class ConcurrencyLimit {
  attempts = attemptsFirst;
  #cutAtMs = -Infinity;

  /** `share` is the part of its time that a served attempt took, and `open` the number of attempts on their way. */
  served(share: number, open: number, sentAtMs: number, nowMs: number): void {
    if (share > 0.5) this.failed(open, sentAtMs, nowMs);
    else if (share < 0.25 && 2 * open >= this.attempts) this.attempts = Math.min(attemptsMax, this.attempts + 1);
  }

  /** An attempt was late, lost or turned away. Those that were sent before the last cut tell nothing new. */
  failed(open: number, sentAtMs: number, nowMs: number): void {
    if (sentAtMs <= this.#cutAtMs || 2 * open < this.attempts) return;
    this.attempts = Math.max(attemptsMin, Math.floor(0.6 * this.attempts));
    this.#cutAtMs = nowMs;
  }
}
