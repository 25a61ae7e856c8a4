import type { Bus } from "../base/environment.js";
import { largeCallBytes } from "../wire/sizes.js";
import { tickMs } from "./inflight-tracker.js";

/** Fewer bytes than this may be the NATS server's own pings. */
const bytesMin = 256;
/** A message that is arriving may pause for this long, as when TCP repeats a packet. */
const pauseMsMax = 250;
/** Nodes that send large answers at once share the link, so one's next fragment may wait this long behind the others'. */
const sharedLinkMsMax = 1000;

/**
 * Notices when bytes are arriving that do not make a whole answer yet. A node's silence then means a slow link, and not
 * a failure (rule 23).
 */
export class InboundActivity {
  readonly #bus: Bus;
  readonly #fragmentAtMs = new Map<string, number>();
  #anyFragmentAtMs = -Infinity;
  #sample = { atMs: -Infinity, bytes: 0 };
  #framesSinceSample = 0;
  /** When the connection was last seen in the middle of a large frame, which delays the answers of every node. */
  #midFrameAtMs = -Infinity;

  constructor(bus: Bus) {
    this.#bus = bus;
  }

  noteFrame(bytes: number): void {
    this.#framesSinceSample++;
    if (bytes < largeCallBytes) this.#midFrameAtMs = -Infinity;
  }

  noteFragment(node: string, nowMs: number): void {
    this.#fragmentAtMs.set(node, nowMs);
    this.#anyFragmentAtMs = nowMs;
  }

  /** The last time at which the node was sending, or could not have been heard. */
  heardAtMs(node: string, nowMs: number): number {
    if (nowMs - this.#sample.atMs >= tickMs / 2) this.#takeSample(nowMs);
    if (nowMs - this.#midFrameAtMs < pauseMsMax) return nowMs;
    return Math.min(this.#anyFragmentAtMs, (this.#fragmentAtMs.get(node) ?? -Infinity) + sharedLinkMsMax);
  }

  #takeSample(nowMs: number): void {
    const bytes = this.#bus.bytesReceived ?? 0;
    if (this.#framesSinceSample === 0 && bytes - this.#sample.bytes >= bytesMin) this.#midFrameAtMs = nowMs;
    this.#sample = { atMs: nowMs, bytes };
    this.#framesSinceSample = 0;
  }
}
