import { holdMsMax, type Call } from "../../wire/call.js";
import type { Answer } from "../../wire/requests.js";
import type { PartitionContext } from "../partition-context.js";

/** A call is let go this long after its arrival, which is before its client takes the silence for a lost message. */
const waitMsMax = 0.75 * holdMsMax;

export interface HeldCall {
  readonly call: Call;
  /** Whether it must go on waiting. */
  isBlocked(): boolean;
  resume(): void;
  /** Called in place of `resume` if it has waited for too long. */
  giveUp(): void;
}

/** The calls that wait at a leader for a transaction across partitions. They count against the partition's bound on calls. */
export class HeldCalls {
  readonly #context: Pick<PartitionContext, "now" | "after">;
  #held: HeldCall[] = [];
  #timerAtMs = Infinity;

  constructor(context: Pick<PartitionContext, "now" | "after">) {
    this.#context = context;
  }

  get isIdle(): boolean {
    return this.#held.length === 0;
  }

  add(held: HeldCall): void {
    held.call.enter?.("transaction");
    this.#held.push(held);
    this.#wakeAt(held.call.arrivedAtMs + waitMsMax);
  }

  /** Resumes the calls that are free to go on, in the order in which they came. */
  retry(): void {
    const nowMs = this.#context.now();
    for (const held of this.#held.splice(0)) {
      if (!held.isBlocked()) held.resume();
      else if (nowMs >= held.call.arrivedAtMs + waitMsMax) held.giveUp();
      else this.add(held);
    }
  }

  release(answer: Answer): void {
    for (const { call } of this.#held.splice(0)) call.answer(answer);
  }

  #wakeAt(atMs: number): void {
    if (atMs >= this.#timerAtMs) return;
    this.#timerAtMs = atMs;
    this.#context.after(Math.max(0, atMs - this.#context.now()) + 1, () => {
      if (this.#timerAtMs === atMs) this.#timerAtMs = Infinity;
      this.retry();
    });
  }
}
