import { DPaxosError, UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import { LinkedList, type Linked } from "../base/linked-list.js";
import { nameOf } from "../model/node-id.js";
import { defaultTuning } from "../model/tuning.js";
import type { Clock } from "../base/environment.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import type { InflightTracker } from "./inflight-tracker.js";
import type { CallBody, PendingCall, WriteId } from "./pending-call.js";
import { heldRequestTimeoutMs, Router, type Route } from "./router.js";
import { PartitionWindow } from "./partition-window.js";

const attemptTimeoutMs = 1000;
/** How often stale reads look for the nearest copy again, since mirrors change and partitions move. */
const nearestRefreshMs = 5000;
const stillQueued = {
  code: "OVERLOADED",
  message: "the cluster is still busy with this client's earlier calls",
} as const;

export interface PartitionClientOwner {
  readonly inflight: InflightTracker;
  readonly clock: Clock;
  /** Whether another attempt may be sent now. */
  readonly hasRoom: boolean;
  nextSequence(): number;
  /** Calls the client's `sendQueued` again on the next tick, or when there is room. */
  resumeLater(client: PartitionClient): void;
}

/** The partition's revision that the answer shows, if it shows one. */
function revisionIn(answer: Answer): number | null {
  if (answer.type === "absent") return answer.tombstone?.revision ?? 0;
  return "revision" in answer ? answer.revision : null;
}

/** The calls that wait to be sent. Those before `head` have left. */
interface Queue {
  calls: PendingCall[];
  head: number;
}

/**
 * Sends one client's calls to one partition in order, and retries each until it has a result. Every attempt of a write
 * carries the same sequence number and stamp, so the write takes effect once (rule 13).
 */
export class PartitionClient implements Linked<PartitionClient> {
  /** Whether this is in the owner's list of clients that wait for room, and its links there. */
  isWaiting = false;
  previous: PartitionClient | undefined;
  next: PartitionClient | undefined;
  openCalls = 0;
  readonly #owner: PartitionClientOwner;
  readonly #router: Router;
  readonly #window = new PartitionWindow();
  /** The writes that have a sequence number and no result, lowest first. */
  readonly #openWrites: LinkedList<WriteId>;
  /** Undefined while no call waits. */
  #queue: Queue | undefined;
  /**
   * The highest revision that this client has seen. It is undefined if an eviction may have lost that, and stale reads
   * then go to the leader.
   */
  #seenRevision: number | undefined;
  /**
   * What to add to the cluster's time for a stamp. It is above 0 if the partition's time is ahead, as after a wrong
   * clock.
   */
  #stampLeadMs = 0;
  /** Sends stale reads to the nearest copy. It is created by the first such read. */
  #nearest: { client: PartitionClient; locatedAtMs: number } | undefined;
  /** In the client for the nearest copy, the one for the leader. */
  readonly #leader: PartitionClient | undefined;

  constructor(owner: PartitionClientOwner, name: ByteString, seenRevision?: number, leader?: PartitionClient) {
    this.#owner = owner;
    this.#router = new Router(owner.inflight, owner.clock, name, leader !== undefined);
    this.#openWrites = leader ? leader.#openWrites : new LinkedList();
    this.#seenRevision = seenRevision;
    this.#leader = leader;
  }

  /** Sends the call to the leader, at once unless it has to wait. */
  submit(call: PendingCall, nowMs: number): void {
    const router = this.#router;
    if (!this.#window.hasRoom || !this.#owner.hasRoom) call.lastFailure = stillQueued;
    else if (router.route && !this.#queue && !router.isLocating && !router.isBackingOff) {
      this.#send(call, router.route, nowMs);
      return;
    }
    this.#enqueue(call);
    this.sendQueued();
  }

  /** Sends the call to the nearest copy, which must have reached the highest revision that this client has seen. */
  submitStale(call: PendingCall, nowMs: number): void {
    if (this.#seenRevision === undefined) {
      this.submit(call, nowMs);
      return;
    }
    const nearest = (this.#nearest ??= {
      client: new PartitionClient(this.#owner, this.#router.name, undefined, this),
      locatedAtMs: nowMs,
    });
    if (nowMs - nearest.locatedAtMs > nearestRefreshMs) {
      nearest.locatedAtMs = nowMs;
      nearest.client.#router.route = undefined;
    }
    nearest.client.submit(call, nowMs);
  }

  /** Takes note of a call's result. After a write's, the partition may discard its own record of that result. */
  noteFinished(call: PendingCall, result: Answer | DPaxosError): void {
    if (call.writeId && !call.writeId.isReserved) this.#openWrites.remove(call.writeId);
    const queue = this.#queue;
    // A call that was shed as it came must not stay in memory until the queue has moved up to it.
    if (queue?.calls.at(-1) === call && queue.calls.length > queue.head + 1) queue.calls.pop();
    const revision = result instanceof DPaxosError ? null : revisionIn(result);
    if (revision !== null) this.#seenRevision = Math.max(this.#seenRevision ?? 0, revision);
  }

  /** Gives a write its identity before it is sent. It stays open until `release` is called, once. */
  reserveWrite(): { writeId: WriteId; release: () => void } {
    const stamp = this.#owner.inflight.transport.timeMs() + this.#stampLeadMs;
    const sequence = this.#owner.nextSequence();
    const writeId: WriteId = { sequence, stamp, previous: undefined, next: undefined, isReserved: true };
    this.#openWrites.push(writeId);
    this.openCalls++;
    const release = (): void => {
      this.#openWrites.remove(writeId);
      this.openCalls--;
    };
    return { writeId, release };
  }

  /** Records a revision that a watcher was pushed. That is no linearizable read, so it cannot replace a lost one. */
  notePushed(revision: number): void {
    if (this.#seenRevision !== undefined) this.#seenRevision = Math.max(this.#seenRevision, revision);
  }

  /** A revision that the partition is known to have reached, or 0. */
  get seenRevision(): number {
    return this.#seenRevision ?? 0;
  }

  get route(): Route | undefined {
    return this.#router.route;
  }

  suggestRoute(route: Route): void {
    this.#router.route ??= route;
  }

  /** Sends queued calls in order, for as long as there is a route and room. */
  sendQueued(): void {
    const router = this.#router;
    // Ending a call runs its callback, which may submit another. So the queue is read afresh in each round.
    for (let call = this.#firstQueued(); call; call = this.#firstQueued()) {
      // Under overload a call is failed early: a write that is in flight at its deadline would have an unknown outcome.
      if (call.lastFailure?.code === "OVERLOADED" && this.#isTooLate(call)) call.expire();
      else if (router.isLocating || !this.#window.hasRoom) return;
      else if (router.isBackingOff || !this.#owner.hasRoom) {
        this.#owner.resumeLater(this);
        return;
      } else if (!router.route) this.#locate();
      else {
        this.#dequeue();
        this.#send(call, router.route, this.#owner.clock.monotonicMs());
      }
    }
  }

  #enqueue(call: PendingCall): void {
    if (this.#queue) this.#queue.calls.push(call);
    else this.#queue = { calls: [call], head: 0 };
  }

  /** The first queued call that has not ended meanwhile. */
  #firstQueued(): PendingCall | undefined {
    while (this.#queue?.calls[this.#queue.head]?.isFinished) this.#dequeue();
    return this.#queue?.calls[this.#queue.head];
  }

  #dequeue(): void {
    const queue = this.#queue;
    if (!queue || ++queue.head === queue.calls.length) this.#queue = undefined;
    else if (queue.head >= Math.max(queue.calls.length / 2, 16))
      this.#queue = { calls: queue.calls.slice(queue.head), head: 0 };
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
    const covered = this.#queue?.calls.slice(this.#queue.head).filter((call) => !call.isFinished) ?? [];
    const creator = covered.find((call) => call.create);
    this.#queue = { calls: [...covered], head: 0 };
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
    const identity = call.writeId ?? (call.body.type === "write" ? call.body.origin : undefined);
    const mayHaveApplied = call.mayTakeEffect && (identity?.stamp ?? Infinity) <= (absent.tombstone?.stamp ?? -1);
    if (mayHaveApplied && call.body.type !== "destroy") call.fail("UNAVAILABLE", "the partition was deleted meanwhile");
    else call.finish(absent);
  }

  #send(call: PendingCall, route: Route, sentAtMs: number): void {
    const { body } = call;
    if (body.type === "locate") {
      call.finish({ type: "located", ...route, created: call.created });
      return;
    }
    const window = this.#window;
    const request = this.#requestFor(call, body, route.partition, sentAtMs);
    const isHeldByNode = request.type === "order" || request.type === "verify" || request.type === "conform";
    call.isInFlight = true;
    call.attempts++;
    call.node = route.node;
    window.noteSent(call.bytes);
    const timeoutMs =
      request.type === "watch"
        ? defaultTuning.watchHoldMs + heldRequestTimeoutMs
        : (isHeldByNode ? heldRequestTimeoutMs : attemptTimeoutMs) * (1 << Math.min(call.unansweredAttempts, 2));
    const settle = (answer: Answer | undefined, nowMs: number): void => {
      call.isInFlight = false;
      if (answer?.type === "overloaded" && call.bytes > 0) window.noteRefused(call.bytes, nowMs);
      else if (answer?.type === "txn" || answer?.type === "page") window.noteServed(call.bytes, sentAtMs, nowMs);
      window.noteEnded(call.bytes);
      if (this.#handleAnswer(call, route, answer) === "again" && !call.isFinished) this.#enqueue(call);
      this.sendQueued();
    };
    this.#owner.inflight.attempt(route.node, request, call.bytes, timeoutMs, settle, sentAtMs);
  }

  #requestFor(
    call: PendingCall,
    body: Exclude<CallBody, { type: "locate" }>,
    partition: number,
    nowMs: number,
  ): Request {
    const { follow } = call;
    const atLeast = this.#leader ? (this.#leader.#seenRevision ?? 0) : null;
    if ((body.type === "read" || body.type === "list") && body.guard) return { ...body, partition, atLeast, follow };
    if (body.type === "read") return { type: "read", partition, atLeast, checks: body.checks, ops: body.ops, follow };
    if (body.type === "list") return { type: "list", partition, atLeast, range: body.range, follow };
    if (body.type !== "write" && body.type !== "destroy" && body.type !== "load" && body.type !== "twoPhase")
      return { ...body, partition };
    if (body.type === "write" && body.origin) {
      const { id: origin, sequence, stamp, released } = body.origin;
      return {
        type: "write",
        partition,
        sequence,
        stamp,
        released,
        checks: body.checks,
        ops: body.ops,
        follow,
        origin,
      };
    }
    if (!call.writeId) {
      const stamp = call.offeredStamp ?? this.#owner.inflight.transport.timeMs(nowMs) + this.#stampLeadMs;
      call.writeId = { sequence: this.#owner.nextSequence(), stamp, previous: undefined, next: undefined };
      this.#openWrites.push(call.writeId);
    }
    const { sequence, stamp } = call.writeId;
    // The partition may discard this client's results for lower sequence numbers.
    const released = this.#openWrites.first?.sequence ?? sequence;
    if (body.type === "twoPhase")
      return { type: "twoPhase", partition, sequence, stamp, released, step: body.step, follow };
    if (body.type !== "write") return { ...body, partition, sequence, stamp, released };
    if (body.idempotency) return { ...body, origin: undefined, partition, sequence, stamp, released, follow };
    return { type: "write", partition, sequence, stamp, released, checks: body.checks, ops: body.ops, follow };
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
        if (call.endsIfUnavailable && !(call.changesState && call.mayTakeEffect))
          call.fail("UNAVAILABLE", answer.message);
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
        if (!call.isFinished) this.#leader?.submit(call, this.#owner.clock.monotonicMs());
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
    // Only the gateway's caller knows whether it has sent the write through another node too.
    if (call.body.type === "write" && call.body.origin) {
      call.finish({ type: "badStamp", stamp });
      return "over";
    }
    this.#stampLeadMs = Math.max(0, stamp - this.#owner.inflight.transport.timeMs());
    if (call.writeId?.isReserved) {
      call.finish({ type: "badStamp", stamp });
      return "over";
    }
    if (call.writeId && !call.isFinished) this.#openWrites.remove(call.writeId);
    call.writeId = undefined;
    call.offeredStamp = stamp;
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
