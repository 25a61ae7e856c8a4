import { hasDueKeys, isLoading, type Head } from "../../kv/head.js";
import type { Leader } from "../../protocol/leader.js";
import type { Answer } from "../../transport/requests.js";
import type { Alarms } from "../alarms.js";
import type { Call } from "../call.js";
import type { PartitionContext } from "./context.js";
import type { Writes } from "./writes.js";

const retryMsMin = 1000;

/** Rule 15 at a leader: keys expire by a slot's time, so it commits one when a key is due, and reads wait for that. */
export class Expiry<Kind extends Call> {
  readonly #context: PartitionContext;
  readonly #leader: Leader;
  readonly #head: Head;
  readonly #writes: Writes;
  readonly #serve: (call: Kind) => void;
  #waiting: { call: Kind; timeMs: number }[] = [];
  #proposedSlot = 0;

  constructor(context: PartitionContext, leader: Leader, head: Head, writes: Writes, serve: (call: Kind) => void) {
    this.#context = context;
    this.#leader = leader;
    this.#head = head;
    this.#writes = writes;
    this.#serve = serve;
  }

  /** Serves the call once every key that is due now is gone. */
  submit(call: Kind): void {
    if (this.#isDue) this.#waiting.push({ call, timeMs: this.#nowMs });
    else this.#serve(call);
  }

  advance(): void {
    if (this.#waiting.length > 0) {
      // If the clock has been set back since a call came, it is not kept waiting for the time that it saw.
      const nowMs = this.#nowMs;
      const all = this.#waiting;
      this.#waiting = all.filter(({ timeMs }) => hasDueKeys(this.#head, Math.min(timeMs, nowMs)));
      for (const { call, timeMs } of all) if (!hasDueKeys(this.#head, Math.min(timeMs, nowMs))) this.#serve(call);
    }
    if (this.#isDue && this.#head.slot >= this.#proposedSlot && this.#leader.hasRoom)
      this.#proposedSlot = this.#writes.propose([]);
  }

  release(answer: Answer): void {
    for (const { call } of this.#waiting.splice(0)) call.answer(answer);
  }

  get #isDue(): boolean {
    return this.#head.nextExpiryMs !== null && hasDueKeys(this.#head, this.#nowMs);
  }

  get #nowMs(): number {
    return Math.max(this.#context.wallMs(), this.#head.timeMs);
  }
}

function alarmTimeOf(head: Head | undefined): number | null {
  return head && !isLoading(head) ? head.nextExpiryMs : null;
}

/** Keeps the node's alarm for one partition at the time of its next expiry. Every copy does, as any may come to lead. */
export class Alarm {
  readonly #context: PartitionContext;
  readonly #alarms: Alarms;
  #atMs: number | null;

  constructor(context: PartitionContext, alarms: Alarms, head: Head | undefined) {
    // Whatever was applied before this waking has set its alarm, which may have rung and set another.
    this.#atMs = alarmTimeOf(head);
    this.#context = context;
    this.#alarms = alarms;
  }

  follow(head: Head | undefined): void {
    const atMs = alarmTimeOf(head);
    if (atMs === this.#atMs) return;
    const { id } = this.#context.birth;
    if (this.#atMs !== null) this.#alarms.unset(id, this.#atMs);
    this.#atMs = atMs;
    if (atMs !== null) this.#alarms.set(id, atMs);
  }

  /** Returns how long a key has been due. The alarm rings again, ever later, until the key is gone. */
  ring(head: Head | undefined): number | undefined {
    const nowMs = this.#context.wallMs();
    if (!head || head.nextExpiryMs === null || !hasDueKeys(head, nowMs)) return undefined;
    const lateMs = nowMs - head.nextExpiryMs;
    // The times follow from the expiry alone, so alarms that are left from earlier ones fall together and do not multiply.
    const doublings = Math.max(0, Math.ceil(Math.log2((lateMs + 1) / retryMsMin)));
    this.#alarms.set(this.#context.birth.id, head.nextExpiryMs + retryMsMin * 2 ** doublings);
    return lateMs;
  }
}
