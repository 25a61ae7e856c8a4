import { holdMsMax } from "../../wire/call.js";

const copiesMax = 2;
/** A partition loses its permit if it has not asked again for this long. */
const permitMs = 3 * holdMsMax;

/**
 * Limits how many large partitions a node copies at once during a membership change, so that its commits never queue
 * behind many chunks of snapshots.
 */
export class LargeCopyLimiter {
  /** By partition that holds a permit: when it last asked for it. */
  readonly #askedAtMs = new Map<number, number>();

  /** Takes or renews a permit. Returns false if none is free. */
  acquire(id: number, nowMs: number): boolean {
    for (const [holder, askedAtMs] of this.#askedAtMs) if (nowMs - askedAtMs > permitMs) this.#askedAtMs.delete(holder);
    if (this.#askedAtMs.size >= copiesMax && !this.#askedAtMs.has(id)) return false;
    this.#askedAtMs.set(id, nowMs);
    return true;
  }

  release(id: number): void {
    this.#askedAtMs.delete(id);
  }
}
