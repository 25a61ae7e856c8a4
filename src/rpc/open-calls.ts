import { LinkedList } from "../base/linked-list.js";
import { tickMs } from "./inflight-tracker.js";
import type { PendingCall } from "./pending-call.js";

function tickOf(timeMs: number): number {
  return Math.floor(timeMs / tickMs);
}

/** A client's calls that have no result yet. They are grouped by deadline, so a tick looks only at those that are due. */
export class OpenCalls {
  count = 0;
  bytes = 0;
  readonly #byTick = new Map<number, LinkedList<PendingCall>>();

  add(call: PendingCall): void {
    const tick = tickOf(call.deadlineMs);
    let calls = this.#byTick.get(tick);
    if (!calls) this.#byTick.set(tick, (calls = new LinkedList()));
    calls.push(call);
    this.count++;
    this.bytes += call.bytes;
  }

  remove(call: PendingCall): void {
    this.#byTick.get(tickOf(call.deadlineMs))?.remove(call);
    this.count--;
    this.bytes -= call.bytes;
  }

  /** Returns the calls whose deadline has come by `nowMs`. It also drops the groups that are empty. */
  due(nowMs: number): PendingCall[] {
    const due: PendingCall[] = [];
    for (const [tick, { first }] of this.#byTick) {
      if (!first) this.#byTick.delete(tick);
      else if (tick <= tickOf(nowMs))
        for (let call: PendingCall | undefined = first; call; call = call.next)
          if (call.deadlineMs <= nowMs) due.push(call);
    }
    return due;
  }
}
