import { UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { defaultTuning } from "../model/tuning.js";
import type { Clock } from "../base/environment.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import type { InflightTracker } from "./inflight-tracker.js";
import type { PendingCall } from "./pending-call.js";
import { heldRequestTimeoutMs, Router, type Route } from "./router.js";
import { PartitionWindow } from "./partition-window.js";

const attemptTimeoutMs = 1000;
const stillQueued = {
  code: "OVERLOADED",
  message: "the cluster is still busy with this client's earlier calls",
} as const;

export interface PartitionClientOwner {
  readonly inflight: InflightTracker;
  readonly clock: Clock;
  nextSequence(): number;
  /** Calls the client's `sendQueued` again on the next tick, or when there is room. */
  resumeLater(client: PartitionClient): void;
}

/**
 * What a client for stale reads needs: the lowest revision that they may show, and where to pass one if the copy is
 * behind.
 */
export interface StaleReads {
  seenRevision(): number;
  fallBack(call: PendingCall): void;
}

/**
 * Queues one client's calls to one partition, and retries each until it has a result. Every attempt of a write carries
 * the same sequence number and stamp, so the write takes effect once (rule 13).
 */
export class PartitionClient {
  readonly #owner: PartitionClientOwner;
  readonly #router: Router;
  readonly #staleReads: StaleReads | undefined;
  /** The writes that have a sequence number and no result, lowest first. */
  readonly #openWrites = new Map<number, PendingCall>();
  #queue: PendingCall[] = [];
  #queueHead = 0;
  readonly #window = new PartitionWindow();
  /** The partition may discard this client's results for sequence numbers below this one. */
  #releasedSequence = 0;
  /**
   * What to add to the cluster's time for a stamp. It is above 0 if the partition's time is ahead, as after a wrong
   * clock.
   */
  #stampLeadMs = 0;

  constructor(owner: PartitionClientOwner, name: ByteString, staleReads?: StaleReads) {
    this.#owner = owner;
    this.#router = new Router(owner.inflight, owner.clock, name, staleReads !== undefined);
    this.#staleReads = staleReads;
  }

  submit(call: PendingCall): void {
    if (!this.#window.hasRoom || !this.#owner.inflight.hasRoom) call.lastFailure = stillQueued;
    this.#queue.push(call);
    this.sendQueued();
  }

  /** Makes the next call look up the nearest copy again. */
  forgetRoute(): void {
    this.#router.route = undefined;
  }

  suggestRoute(route: Route): void {
    this.#router.route ??= route;
  }

  /** Sends queued calls in order, for as long as there is a route and room. */
  sendQueued(): void {
    const router = this.#router;
    for (let call = this.#queue[this.#queueHead]; call; call = this.#queue[this.#queueHead]) {
      // Under overload a call is failed early: a write that is in flight at its deadline would have an unknown outcome.
      if (call.lastFailure?.code === "OVERLOADED" && this.#isTooLate(call)) call.expire();
      if (!call.isFinished) {
        if (router.isLocating || !this.#window.hasRoom) break;
        if (router.isBackingOff || !this.#owner.inflight.hasRoom) this.#owner.resumeLater(this);
        else if (!router.route) this.#locate();
        else this.#send(call, router.route);
        if (!call.isInFlight) break;
      }
      this.#queueHead++;
    }
    if (this.#queueHead < Math.max(this.#queue.length / 2, Math.min(this.#queue.length, 1024))) return;
    this.#queue = this.#queue.slice(this.#queueHead);
    this.#queueHead = 0;
  }

  /**
   * Whether an answer would probably miss the call's deadline. Latency varies under overload, so the margin grows with
   * the time that the call has waited.
   */
  #isTooLate(call: PendingCall): boolean {
    const now = this.#owner.clock.monotonicMs();
    const waitedMs = call.timeoutMs - (call.deadlineMs - now);
    return now + Math.max(this.#window.answerMarginMs, waitedMs / 8) > call.deadlineMs;
  }

  #locate(): void {
    // An answer of "absent" is valid only for the calls that began before the directory was read.
    const covered = this.#queue.slice(this.#queueHead).filter((call) => !call.isFinished);
    const creator = covered.find((call) => call.create);
    this.#queue = [...covered];
    this.#queueHead = 0;
    this.#router.locate(creator?.create, (answer, contact) => {
      for (const call of covered) {
        if (answer?.type === "located") call.created ||= answer.created && call === creator;
        else if (answer?.type === "absent") this.#finishAbsent(call, answer);
        else if (answer?.type !== "refused") this.#noteFailure(call, answer, contact);
        else if (call.create === creator?.create) call.fail(answer.code, answer.message);
      }
      this.sendQueued();
    });
  }

  /** Ends a call whose partition does not exist. An unanswered attempt may have been applied before it was deleted. */
  #finishAbsent(call: PendingCall, absent: AnswerOf<"absent">): void {
    if (call.create) return;
    const mayHaveApplied = call.mayTakeEffect && (call.writeId?.stamp ?? Infinity) <= (absent.tombstone?.stamp ?? -1);
    if (mayHaveApplied && call.body.type !== "destroy") call.fail("UNAVAILABLE", "the partition was deleted meanwhile");
    else call.finish(absent);
  }

  #send(call: PendingCall, route: Route): void {
    const { clock, inflight } = this.#owner;
    const window = this.#window;
    const sentAtMs = clock.monotonicMs();
    const request = this.#requestFor(call, route.partition);
    const isHeldByNode = request.type === "order" || request.type === "verify" || request.type === "conform";
    call.isInFlight = true;
    window.noteSent(call.bytes);
    const timeoutMs =
      request.type === "watch"
        ? defaultTuning.watchHoldMs + heldRequestTimeoutMs
        : (isHeldByNode ? heldRequestTimeoutMs : attemptTimeoutMs) * 2 ** Math.min(call.unansweredAttempts, 2);
    inflight.attempt(route.node, request, call.bytes, timeoutMs, (answer) => {
      call.isInFlight = false;
      if (answer?.type === "overloaded" && call.bytes > 0) window.noteRefused(call.bytes, clock.monotonicMs());
      else if (answer?.type === "txn" || answer?.type === "page")
        window.noteServed(call.bytes, sentAtMs, clock.monotonicMs());
      window.noteEnded(call.bytes);
      if (this.#handleAnswer(call, route, answer) === "again" && !call.isFinished) this.#queue.push(call);
      else if (call.writeId) this.#openWrites.delete(call.writeId.sequence);
      this.sendQueued();
    });
  }

  #requestFor(call: PendingCall, partition: number): Request {
    const { body, follow } = call;
    const atLeast = this.#staleReads?.seenRevision() ?? null;
    if (body.type === "read") return { type: "read", partition, atLeast, checks: body.checks, ops: body.ops, follow };
    if (body.type === "list") return { type: "list", partition, atLeast, range: body.range, follow };
    if (body.type !== "write" && body.type !== "destroy" && body.type !== "load") return { ...body, partition };
    if (!call.writeId) {
      const stamp = call.offeredStamp ?? this.#owner.inflight.transport.timeMs() + this.#stampLeadMs;
      call.writeId = { sequence: this.#owner.nextSequence(), stamp };
      this.#openWrites.set(call.writeId.sequence, call);
    }
    const { sequence, stamp } = call.writeId;
    const released = this.#lowestOpenSequence();
    if (body.type !== "write") return { ...body, partition, sequence, stamp, released };
    return { type: "write", partition, sequence, stamp, released, checks: body.checks, ops: body.ops, follow };
  }

  #lowestOpenSequence(): number {
    if (this.#openWrites.get(this.#releasedSequence)?.isFinished === false) return this.#releasedSequence;
    for (const [sequence, call] of this.#openWrites) {
      if (!call.isFinished) return (this.#releasedSequence = sequence);
      this.#openWrites.delete(sequence);
    }
    return this.#releasedSequence;
  }

  /** Acts on the answer to one attempt, which is undefined if none came, and says whether to retry the call. */
  #handleAnswer(call: PendingCall, route: Route, answer: Answer | undefined): "again" | "over" {
    const router = this.#router;
    this.#noteFailure(call, answer, route.node);
    switch (answer?.type) {
      case undefined:
        call.mayTakeEffect = true;
        if (++call.unansweredAttempts > 1 || this.#owner.inflight.isSuspected(route.node)) router.drop(route);
        return "again";
      case "elsewhere":
        call.mayTakeEffect ||= answer.doubtful;
        router.redirect(route, answer.node);
        return "again";
      case "unavailable":
        call.mayTakeEffect ||= answer.doubtful;
        router.drop(route);
        return "again";
      case "gone":
        router.drop(route);
        return "again";
      case "overloaded":
        // A node limits watches separately, so a refused watch must not delay other calls. Its `ChangeReader` retries.
        if (call.body.type === "watch") call.fail("OVERLOADED", answer.message);
        else router.backOff();
        return "again";
      case "pending":
        if (call.body.type === "conform") call.finish(answer);
        call.mayTakeEffect = true;
        return "again";
      case "badStamp":
        return this.#handleBadStamp(call, answer.stamp);
      case "behind":
        this.#staleReads?.fallBack(call);
        return "over";
      case "refused":
        call.fail(answer.code, answer.message);
        return "over";
      case "abandoned":
        call.finish(new UnavailableError(answer.message));
        return "over";
      default:
        router.noteSuccess();
        if (answer) call.finish(answer);
        return "over";
    }
  }

  /**
   * Restarts a write with a new sequence number and the stamp that the leader offers. That is safe only if every
   * earlier attempt was refused, and so had no effect.
   */
  #handleBadStamp(call: PendingCall, stamp: number): "again" | "over" {
    if (call.mayTakeEffect) {
      call.fail("UNAVAILABLE", "the partition no longer has the results from when the write was first sent");
      return "over";
    }
    if (call.writeId) this.#openWrites.delete(call.writeId.sequence);
    call.writeId = undefined;
    call.offeredStamp = stamp;
    this.#stampLeadMs = Math.max(0, stamp - this.#owner.inflight.transport.timeMs());
    this.#router.backOff();
    return "again";
  }

  #noteFailure(call: PendingCall, answer: Answer | undefined, node: string): void {
    const known = call.lastFailure === stillQueued ? undefined : call.lastFailure;
    if (!answer)
      call.lastFailure = { code: "UNAVAILABLE", message: known?.message ?? `${nameOf(node)} does not answer` };
    else if (answer.type === "unavailable") call.lastFailure = { code: "UNAVAILABLE", message: answer.message };
    else if (answer.type === "overloaded") call.lastFailure = { code: "OVERLOADED", message: answer.message };
    else if (answer.type === "pending") call.lastFailure = { code: "UNAVAILABLE", message: "it has not finished" };
    else if (answer.type === "badStamp") {
      call.lastFailure = { code: "UNAVAILABLE", message: "the write's stamp was refused; check the nodes' clocks" };
    }
  }
}
