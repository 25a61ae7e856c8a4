import { UnavailableError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { defaultTuning } from "../model/tuning.js";
import type { Clock } from "../base/environment.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import type { InflightTracker } from "./inflight-tracker.js";
import type { PendingCall } from "./pending-call.js";
import { holdPatienceMs, Router, type Route } from "./router.js";
import { PartitionWindow } from "./partition-window.js";

const patienceMs = 1000;
const queued = { code: "OVERLOADED", message: "the cluster is still busy with this client's earlier calls" } as const;

export interface ChannelHost {
  readonly exchange: InflightTracker;
  readonly clock: Clock;
  nextSequence(): number;
  /** Has `pump` called again later. */
  wait(channel: PartitionClient): void;
}

/** For a channel of stale reads: the revision that they must not go below, and where they go if no copy has it. */
export interface Staleness {
  seen(): number;
  fallBack(job: PendingCall): void;
}

/** The calls of one client to one partition. It retries each until it has a result, so that a write takes effect once. */
export class PartitionClient {
  readonly #host: ChannelHost;
  readonly #router: Router;
  readonly #staleness: Staleness | undefined;
  /** The writes that have a sequence number and no result, lowest first. */
  readonly #writes = new Map<number, PendingCall>();
  #queue: PendingCall[] = [];
  #next = 0;
  readonly #window = new PartitionWindow();
  #released = 0;
  /** How far ahead of the cluster's time the partition wants stamps, as it may after a clock has been wrong. */
  #stampLeadMs = 0;

  constructor(host: ChannelHost, name: ByteString, staleness?: Staleness) {
    this.#host = host;
    this.#router = new Router(host.exchange, host.clock, name, staleness !== undefined);
    this.#staleness = staleness;
  }

  submit(job: PendingCall): void {
    if (!this.#window.hasRoom || !this.#host.exchange.hasRoom) job.obstacle = queued;
    this.#queue.push(job);
    this.pump();
  }

  /** Has the next call find the nearest copy afresh. */
  forgetRoute(): void {
    this.#router.route = undefined;
  }

  suggestRoute(route: Route): void {
    this.#router.route ??= route;
  }

  /** Sends what waits, as far as there is a route and room. */
  pump(): void {
    const router = this.#router;
    for (let job = this.#queue[this.#next]; job; job = this.#queue[this.#next]) {
      // A write that is on its way at its deadline has an unknown outcome, and one that was never sent has none.
      if (job.obstacle?.code === "OVERLOADED" && this.#isTooLate(job)) job.expire();
      if (!job.ended) {
        if (router.locating || !this.#window.hasRoom) break;
        if (router.isBackingOff || !this.#host.exchange.hasRoom) this.#host.wait(this);
        else if (!router.route) this.#locate();
        else this.#send(job, router.route);
        if (!job.inFlight) break;
      }
      this.#next++;
    }
    if (this.#next < Math.max(this.#queue.length / 2, Math.min(this.#queue.length, 1024))) return;
    this.#queue = this.#queue.slice(this.#next);
    this.#next = 0;
  }

  /** Answers in a flood are uneven, so a call that has waited long keeps a share of that wait as its margin. */
  #isTooLate(job: PendingCall): boolean {
    const now = this.#host.clock.monotonicMs();
    const waitedMs = job.timeoutMs - (job.deadlineMs - now);
    return now + Math.max(this.#window.slowMs, waitedMs / 8) > job.deadlineMs;
  }

  #locate(): void {
    // "Absent" holds only for the calls that began before the directory was read.
    const covered = this.#queue.slice(this.#next).filter((job) => !job.ended);
    const creator = covered.find((job) => job.create);
    this.#queue = [...covered];
    this.#next = 0;
    this.#router.locate(creator?.create, (answer, contact) => {
      for (const job of covered) {
        if (answer?.type === "located") job.created ||= answer.created && job === creator;
        else if (answer?.type === "absent") this.#finishAbsent(job, answer);
        else if (answer?.type !== "refused") this.#noteObstacle(job, answer, contact);
        else if (job.create === creator?.create) job.fail(answer.code, answer.message);
      }
      this.pump();
    });
  }

  /** An attempt that went unanswered may have been applied before the partition was deleted. */
  #finishAbsent(job: PendingCall, absent: AnswerOf<"absent">): void {
    if (job.create) return;
    const mayHaveApplied = job.doubtful && (job.once?.stamp ?? Infinity) <= (absent.tombstone?.stamp ?? -1);
    if (mayHaveApplied && job.work.type !== "destroy") job.fail("UNAVAILABLE", "the partition was deleted meanwhile");
    else job.finish(absent);
  }

  #send(job: PendingCall, route: Route): void {
    const { clock, exchange } = this.#host;
    const window = this.#window;
    const sentAtMs = clock.monotonicMs();
    const request = this.#requestFor(job, route.partition);
    const held = request.type === "order" || request.type === "verify" || request.type === "conform";
    job.inFlight = true;
    window.sent(job.bytes);
    const waitMs =
      request.type === "watch"
        ? defaultTuning.watchHoldMs + holdPatienceMs
        : (held ? holdPatienceMs : patienceMs) * 2 ** Math.min(job.unanswered, 2);
    exchange.attempt(route.node, request, job.bytes, waitMs, (answer) => {
      job.inFlight = false;
      if (answer?.type === "overloaded" && job.bytes > 0) window.refused(job.bytes, clock.monotonicMs());
      else if (answer?.type === "txn" || answer?.type === "page")
        window.served(job.bytes, sentAtMs, clock.monotonicMs());
      window.ended(job.bytes);
      if (this.#settle(job, route, answer) === "again" && !job.ended) this.#queue.push(job);
      else if (job.once) this.#writes.delete(job.once.sequence);
      this.pump();
    });
  }

  #requestFor(job: PendingCall, partition: number): Request {
    const { work, follow } = job;
    const atLeast = this.#staleness?.seen() ?? null;
    if (work.type === "read") return { type: "read", partition, atLeast, checks: work.checks, ops: work.ops, follow };
    if (work.type === "list") return { type: "list", partition, atLeast, range: work.range, follow };
    if (work.type !== "write" && work.type !== "destroy" && work.type !== "load") return { ...work, partition };
    if (!job.once) {
      const stamp = job.stampOffered ?? this.#host.exchange.link.timeMs() + this.#stampLeadMs;
      job.once = { sequence: this.#host.nextSequence(), stamp };
      this.#writes.set(job.once.sequence, job);
    }
    const { sequence, stamp } = job.once;
    const released = this.#lowestOpenSequence();
    if (work.type !== "write") return { ...work, partition, sequence, stamp, released };
    return { type: "write", partition, sequence, stamp, released, checks: work.checks, ops: work.ops, follow };
  }

  #lowestOpenSequence(): number {
    if (this.#writes.get(this.#released)?.ended === false) return this.#released;
    for (const [sequence, job] of this.#writes) {
      if (!job.ended) return (this.#released = sequence);
      this.#writes.delete(sequence);
    }
    return this.#released;
  }

  #settle(job: PendingCall, route: Route, answer: Answer | undefined): "again" | "over" {
    const router = this.#router;
    this.#noteObstacle(job, answer, route.node);
    switch (answer?.type) {
      case undefined:
        job.doubtful = true;
        if (++job.unanswered > 1 || this.#host.exchange.suspects(route.node)) router.drop(route);
        return "again";
      case "elsewhere":
        job.doubtful ||= answer.doubtful;
        router.redirect(route, answer.node);
        return "again";
      case "unavailable":
        job.doubtful ||= answer.doubtful;
        router.drop(route);
        return "again";
      case "gone":
        router.drop(route);
        return "again";
      case "overloaded":
        // Watches have bounds of their own, so one that is refused must not hold the other calls back. Its feed asks again.
        if (job.work.type === "watch") job.fail("OVERLOADED", answer.message);
        else router.backOff();
        return "again";
      case "pending":
        if (job.work.type === "conform") job.finish(answer);
        job.doubtful = true;
        return "again";
      case "badStamp":
        return this.#restamp(job, answer.stamp);
      case "behind":
        this.#staleness?.fallBack(job);
        return "over";
      case "refused":
        job.fail(answer.code, answer.message);
        return "over";
      case "abandoned":
        job.finish(new UnavailableError(answer.message));
        return "over";
      default:
        router.succeeded();
        if (answer) job.finish(answer);
        return "over";
    }
  }

  /** A write whose every attempt was refused has had no effect, so it may start again as a new one. */
  #restamp(job: PendingCall, stamp: number): "again" | "over" {
    if (job.doubtful) {
      job.fail("UNAVAILABLE", "the partition no longer has the results from when the write was first sent");
      return "over";
    }
    if (job.once) this.#writes.delete(job.once.sequence);
    job.once = undefined;
    job.stampOffered = stamp;
    this.#stampLeadMs = Math.max(0, stamp - this.#host.exchange.link.timeMs());
    this.#router.backOff();
    return "again";
  }

  #noteObstacle(job: PendingCall, answer: Answer | undefined, node: string): void {
    const known = job.obstacle === queued ? undefined : job.obstacle;
    if (!answer) job.obstacle = { code: "UNAVAILABLE", message: known?.message ?? `${nameOf(node)} does not answer` };
    else if (answer.type === "unavailable") job.obstacle = { code: "UNAVAILABLE", message: answer.message };
    else if (answer.type === "overloaded") job.obstacle = { code: "OVERLOADED", message: answer.message };
    else if (answer.type === "pending") job.obstacle = { code: "UNAVAILABLE", message: "it has not finished" };
    else if (answer.type === "badStamp") {
      job.obstacle = { code: "UNAVAILABLE", message: "the write's stamp was refused; check the nodes' clocks" };
    }
  }
}
