const attemptsMax = 4096;
const attemptsAtStart = 512;
const attemptsMin = 64;
/** For this long after a cut, only one answer in this many raises the limit. */
const slowGrowthMs = 10_000;
const answersPerStep = 32;

/**
 * An adaptive limit on one client's attempts in flight, over all partitions. It shrinks when attempts take more than
 * half of their timeout, and grows while they take less than a quarter.
 *
 * A fixed limit would not do: calls to many partitions cost a node far more than calls that share a batch, and once a
 * node's queue is longer than the timeout, retries keep it long.
 */
export class ConcurrencyLimit {
  attempts = attemptsAtStart;
  #cutAtMs = -Infinity;

  /** Records an answered attempt, which took `timeoutShare` of its timeout while `inFlight` attempts were open. */
  noteServed(timeoutShare: number, inFlight: number, sentAtMs: number, nowMs: number): void {
    if (timeoutShare > 0.5) this.noteFailed(inFlight, sentAtMs, nowMs);
    else if (timeoutShare < 0.25 && 2 * inFlight >= this.attempts) this.#grow(nowMs);
  }

  /** Records an attempt that was late, lost or refused. One that was sent before the last cut causes no further cut. */
  noteFailed(inFlight: number, sentAtMs: number, nowMs: number): void {
    if (sentAtMs <= this.#cutAtMs || 2 * inFlight < this.attempts) return;
    this.attempts = Math.max(attemptsMin, Math.floor(0.6 * this.attempts));
    this.#cutAtMs = nowMs;
  }

  #grow(nowMs: number): void {
    const step = nowMs - this.#cutAtMs < slowGrowthMs ? 1 / answersPerStep : 1;
    this.attempts = Math.min(attemptsMax, this.attempts + step);
  }
}
