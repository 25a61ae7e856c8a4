const bytesMax = 8 * 1024 * 1024;
const bytesAtStart = 256 * 1024;
/** Slow answers alone do not shrink the window below this, as a pause of some process makes them too. */
const bytesMin = 64 * 1024;
/** An answer that takes this much longer than the quickest one indicates a queue. */
const queueMsMax = 50;
/** The quickest time on record rises by this share of the elapsed time, in case the partition has become slower. */
const driftShare = 0.001;

/**
 * A congestion window: it limits the bytes that one client has in flight to one partition, and shrinks when answers
 * come late. NATS has no back-pressure, so without it one client's excess would queue at the node, ahead of other
 * clients' requests.
 */
export class PartitionWindow {
  /** The total size of the attempts in flight. */
  bytes = 0;
  /** Twice the time that the last answer took, rounded up. */
  answerMarginMs = 0;
  #limitBytes = bytesAtStart;
  /**
   * The quickest answer since the window was last empty. This and `#cutAtMs` are mostly undefined, which keeps the window
   * of a quiet partition one small object.
   */
  #quickest: { ms: number; atMs: number } | undefined;
  #cutAtMs: number | undefined;

  get hasRoom(): boolean {
    return this.bytes < this.#limitBytes;
  }

  noteSent(bytes: number): void {
    this.bytes += bytes;
  }

  /** Frees an attempt's room. Call it for every attempt, after `noteServed` or `noteRefused` if one of those applies. */
  noteEnded(bytes: number): void {
    this.bytes -= bytes;
    if (this.bytes === 0) this.#quickest = undefined;
  }

  noteServed(bytes: number, sentAtMs: number, nowMs: number): void {
    const tookMs = nowMs - sentAtMs;
    const cutAtMs = this.#cutAtMs ?? -Infinity;
    const quickestMs = this.#quickest ? this.#quickest.ms + driftShare * (nowMs - this.#quickest.atMs) : Infinity;
    this.answerMarginMs = Math.ceil(2 * tookMs);
    if (tookMs < quickestMs && this.bytes > bytes) this.#quickest = { ms: tookMs, atMs: nowMs };
    if (tookMs <= quickestMs + queueMsMax) {
      const share = nowMs - cutAtMs > 10_000 ? 1 : 0.05;
      if (2 * this.bytes >= this.#limitBytes)
        this.#limitBytes = Math.min(bytesMax, this.#limitBytes + Math.ceil(share * bytes));
    } else if (sentAtMs > cutAtMs && this.#limitBytes > bytesMin) {
      this.#limitBytes = Math.max(bytesMin, Math.floor(0.7 * this.#limitBytes));
      this.#cutAtMs = nowMs;
    }
  }

  /** Shrinks the window after the node has refused an attempt of this size as overloaded. */
  noteRefused(bytes: number, nowMs: number): void {
    this.#limitBytes = Math.max(1, Math.min(this.#limitBytes, this.bytes - bytes));
    this.#cutAtMs = nowMs;
  }
}
