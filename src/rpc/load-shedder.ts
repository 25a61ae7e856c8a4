import type { OpenCalls } from "./open-calls.js";
import type { PendingCall } from "./pending-call.js";

const periodMs = 1000;
/** Shedding begins after this many overloaded periods in a row. */
const periodsBeforeShedding = 3;
/**
 * Shedding pauses for one period in this many. A fixed number of callers, who call again after each failure, look like an
 * overload for as long as their calls are shed. In the pause their backlog stays the same, which ends the shedding.
 */
const periodsPerPause = 8;
/** A period is overloaded if the calls that began exceed those that ended by this share, and by this number. */
const excessShareMin = 0.1;
const excessCallsMin = 32;
/** While the client sheds load, a call waits for room for this share of its timeout. */
const waitShare = 1 / 8;
/** Shedding looks at every open call, so it does not run at each tick. */
const shedEveryMs = 200;
const cause = "this client keeps making calls faster than the cluster serves them; make fewer at once";

/** Whether only load keeps the call waiting. A write that may take effect is left to go on, to learn its outcome. */
function waitsForRoom({ bytes, isInFlight, mayTakeEffect, lastFailure }: PendingCall): boolean {
  return bytes > 0 && !isInFlight && !mayTakeEffect && (lastFailure?.code ?? "OVERLOADED") === "OVERLOADED";
}

/**
 * Shortens the wait for room while a program keeps making calls faster than the cluster serves them. Otherwise the
 * client's backlog grows to a whole timeout of calls, and prolongs the overload by that long after its cause has gone.
 *
 * One burst, or a fixed number of callers, does not make the backlog grow, so those calls wait until their deadline. So
 * do calls to a cluster that does not answer, as during a failover.
 */
export class LoadShedder {
  readonly #calls: OpenCalls;
  #periodEndsAtMs = -Infinity;
  #shedAtMs = -Infinity;
  #overloadedPeriods = 0;
  #begun = 0;
  /** The calls that have ended in this period, other than with `OVERLOADED`. */
  #ended = 0;
  #wasRefused = false;
  #hasShed = false;
  #endedInLastPeriod = 0;
  /** The calls that have begun since the last tick behind a backlog that is too long. */
  readonly #surplus: PendingCall[] = [];

  constructor(calls: OpenCalls) {
    this.#calls = calls;
  }

  /** Watches are not counted, since they are meant to stay open. */
  noteBegun(call: PendingCall): void {
    if (call.bytes > 0) this.#begun++;
  }

  /**
   * Notes a new call that waits behind another one to its partition. If the backlog is longer than it may wait, it fails at the next
   * tick, which spares the memory of the wait. Failing at once would let a caller that retries in a loop block the process.
   */
  noteQueued(call: PendingCall): void {
    if (!this.#isShedding) return;
    const backlogMax = (this.#endedInLastPeriod * waitShare * call.timeoutMs) / periodMs;
    if (this.#calls.count - this.#surplus.length > backlogMax) this.#surplus.push(call);
  }

  noteEnded(call: PendingCall): void {
    if (call.bytes > 0) this.#ended++;
  }

  /** Notes that a node has answered an attempt with `overloaded`. */
  noteRefused(): void {
    this.#wasRefused = true;
  }

  tick(nowMs: number): void {
    if (nowMs >= this.#periodEndsAtMs) this.#endPeriod(nowMs);
    const surplus = this.#surplus.splice(0);
    if (!this.#isShedding) return;
    for (const call of surplus.reverse()) this.#shed(call, nowMs, 0);
    if (nowMs < this.#shedAtMs + shedEveryMs) return;
    this.#shedAtMs = nowMs;
    for (const call of this.#calls.due(Infinity)) this.#shed(call, nowMs, waitShare * call.timeoutMs);
  }

  #endPeriod(nowMs: number): void {
    const excess = this.#begun - this.#ended;
    const isAnswered = this.#ended > 0 || this.#wasRefused;
    const isUnbalanced = isAnswered && Math.abs(excess) >= Math.max(excessCallsMin, excessShareMin * this.#ended);
    // Shedding goes on after the overload, until the backlog is gone.
    const goesOn = this.#hasShed || (isUnbalanced && (excess > 0 || this.#isPausing));
    const wasIdle = nowMs > this.#periodEndsAtMs + 10 * periodMs;
    this.#overloadedPeriods = goesOn && !wasIdle ? this.#overloadedPeriods + 1 : 0;
    this.#periodEndsAtMs = nowMs + periodMs;
    this.#endedInLastPeriod = this.#ended;
    this.#begun = this.#ended = 0;
    this.#wasRefused = this.#hasShed = false;
  }

  #shed(call: PendingCall, nowMs: number, waitMs: number): void {
    const waitedMs = call.timeoutMs - (call.deadlineMs - nowMs);
    if (waitedMs < waitMs || call.isFinished || !waitsForRoom(call)) return;
    this.#hasShed = true;
    call.fail("OVERLOADED", `gave up after ${Math.round(waitedMs)} ms: ${cause}`);
  }

  get #isShedding(): boolean {
    return this.#overloadedPeriods >= periodsBeforeShedding && !this.#isPausing;
  }

  get #isPausing(): boolean {
    return this.#overloadedPeriods > 0 && this.#overloadedPeriods % periodsPerPause === 0;
  }
}
