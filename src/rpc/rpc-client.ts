import type { Topology } from "../cluster/topology.js";
import { DPaxosError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import type { Answer, Request } from "../wire/requests.js";
import { PartitionClient, type ChannelHost, type Staleness } from "./partition-client.js";
import { InflightTracker, tickMs, type Link } from "./inflight-tracker.js";
import { PendingCall, type Done, type PendingCallOptions, type Work } from "./pending-call.js";
import type { Route } from "./router.js";

const jobsMax = 100_000;
const bytesMax = 256 * 1024 * 1024;
const partitionsMax = 50_000;
/** Mirrors come and go and partitions move, so the nearest copy is looked for again this often. */
const nearestMsMax = 5000;

/** A caller, and what is known of the cluster that it calls. */
export interface Reach {
  readonly caller: RpcClient;
  readonly clusterName: string;
  readonly zone: string;
  readonly topology: Topology;
}

interface Known {
  leader: PartitionClient;
  nearest: PartitionClient | undefined;
  nearestAtMs: number;
  /** The highest revision that this client has seen, or undefined if it may have forgotten one. */
  seen: number | undefined;
  jobs: number;
}

/**
 * The client without promises or I/O: deadlines, bounds and a channel for each partition. The SDK wraps it, nodes
 * reach the directory through it, and the simulator drives it.
 */
export class RpcClient implements ChannelHost {
  readonly id: string;
  readonly exchange: InflightTracker;
  readonly clock: Clock;
  readonly #known = new Map<ByteString, Known>();
  readonly #jobs = new Set<PendingCall>();
  readonly #waiting = new Set<PartitionClient>();
  #bytes = 0;
  #sequence = 0;
  #hasForgotten = false;
  #stopTicking: (() => void) | undefined;
  #closed = false;

  constructor(id: string, link: Link, clock: Clock) {
    this.id = id;
    this.exchange = new InflightTracker(link, clock);
    this.clock = clock;
  }

  /** `done` is called once, and may be called before this returns. */
  call(name: ByteString, work: Work, options: PendingCallOptions, done: Done): PendingCall {
    const known = this.#know(name);
    const job: PendingCall = new PendingCall(work, options, this.clock.monotonicMs(), (result) => {
      this.#jobs.delete(job);
      this.#bytes -= job.bytes;
      known.jobs--;
      if (!(result instanceof DPaxosError)) known.seen = this.#seenAfter(known.seen, result);
      done(result, job);
    });
    this.#jobs.add(job);
    this.#bytes += job.bytes;
    known.jobs++;
    if (this.#closed) job.fail("CLOSED", "the client is closed");
    else if (this.#jobs.size > jobsMax || this.#bytes > bytesMax) {
      job.fail("OVERLOADED", `this client has ${this.#jobs.size} calls of ${this.#bytes} bytes open; await some first`);
    } else {
      this.#keepTicking();
      (options.stale && known.seen !== undefined ? this.#nearest(name, known) : known.leader).submit(job);
    }
    return job;
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  /** Spares the next call to that partition the search, if the client knows no better. */
  suggestRoute(name: ByteString, route: Route): void {
    this.#know(name).leader.suggestRoute(route);
  }

  /** One attempt at one node. */
  ask(node: string, request: Request, patienceMs: number, done: (answer: Answer | undefined) => void): void {
    if (this.#closed) {
      done(undefined);
      return;
    }
    this.#keepTicking();
    this.exchange.attempt(node, request, 256, patienceMs, done);
  }

  handleAnswer(node: string, number: number, answer: Answer): void {
    if (this.#closed) return;
    const wasFull = !this.exchange.hasRoom;
    this.exchange.handleAnswer(node, number, answer);
    if (wasFull) this.#pumpWaiting();
  }

  nextSequence(): number {
    return ++this.#sequence;
  }

  wait(channel: PartitionClient): void {
    this.#waiting.add(channel);
  }

  /** Ends every open call. */
  failAll(code: DPaxosError["code"], message: string): void {
    for (const job of this.#jobs) job.fail(code, message);
  }

  close(): void {
    this.#closed = true;
    this.failAll("CLOSED", "the client was closed");
    this.#stopTicking?.();
    this.exchange.abandon();
  }

  #seenAfter(seen: number | undefined, answer: Answer): number | undefined {
    if (answer.type === "absent") return Math.max(seen ?? 0, answer.tombstone?.revision ?? 0);
    return "revision" in answer && answer.revision !== null ? Math.max(seen ?? 0, answer.revision) : seen;
  }

  #know(name: ByteString): Known {
    let known = this.#known.get(name);
    if (known) return known;
    if (this.#known.size >= partitionsMax + this.#jobs.size) this.#forgetSome();
    const seen = this.#hasForgotten ? undefined : 0;
    known = { leader: new PartitionClient(this, name), nearest: undefined, nearestAtMs: -Infinity, seen, jobs: 0 };
    this.#known.set(name, known);
    return known;
  }

  #forgetSome(): void {
    this.#hasForgotten = true;
    for (const [name, { jobs }] of this.#known) {
      if (this.#known.size < 0.75 * partitionsMax) return;
      if (jobs === 0) this.#known.delete(name);
    }
  }

  #nearest(name: ByteString, known: Known): PartitionClient {
    const staleness: Staleness = { seen: () => known.seen ?? 0, fallBack: (job) => known.leader.submit(job) };
    known.nearest ??= new PartitionClient(this, name, staleness);
    const now = this.clock.monotonicMs();
    if (now - known.nearestAtMs > nearestMsMax) {
      known.nearestAtMs = now;
      known.nearest.forgetRoute();
    }
    return known.nearest;
  }

  /** Channels that still have to wait join the back of the line, so each gets its turn. */
  #pumpWaiting(): void {
    let turns = this.#waiting.size;
    for (const channel of this.#waiting) {
      if (turns-- === 0 || !this.exchange.hasRoom) return;
      this.#waiting.delete(channel);
      channel.pump();
    }
  }

  #keepTicking(): void {
    this.#stopTicking ??= this.clock.after(tickMs, () => {
      this.#stopTicking = undefined;
      this.exchange.tick();
      const now = this.clock.monotonicMs();
      for (const job of this.#jobs) if (now >= job.deadlineMs) job.expire();
      this.#pumpWaiting();
      if (!this.#closed && (this.#jobs.size > 0 || !this.exchange.isIdle)) this.#keepTicking();
    });
  }
}
