import type { Topology } from "../cluster/topology.js";
import { DPaxosError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import type { Answer, Request } from "../wire/requests.js";
import { PartitionClient, type PartitionClientOwner, type StaleReads } from "./partition-client.js";
import { InflightTracker, tickMs, type RpcTransport } from "./inflight-tracker.js";
import { PendingCall, type CallCallback, type PendingCallOptions, type CallBody } from "./pending-call.js";
import type { Route } from "./router.js";

const callsMax = 100_000;
const bytesMax = 256 * 1024 * 1024;
const partitionsMax = 50_000;
/** How often stale reads look for the nearest copy again, since mirrors change and partitions move. */
const nearestRefreshMs = 5000;

/** An RPC client, together with what it knows of the cluster that it calls. */
export interface ClusterConnection {
  readonly rpc: RpcClient;
  readonly clusterName: string;
  readonly zone: string;
  readonly topology: Topology;
}

interface PartitionState {
  /** Sends the calls that need the leader. */
  leader: PartitionClient;
  /** Sends stale reads to the nearest copy. It is created by the first such read. */
  nearest: PartitionClient | undefined;
  nearestAtMs: number;
  /**
   * The highest revision that this client has seen. It is undefined if an eviction may have lost that, and stale reads
   * then go to the leader.
   */
  seenRevision: number | undefined;
  openCalls: number;
}

/**
 * The entry point for calls to partitions. It bounds the open calls, enforces their deadlines, and hands each to the
 * `PartitionClient` of its partition. It uses callbacks and does no I/O itself, so the SDK, the nodes and the simulator
 * all run the same code.
 */
export class RpcClient implements PartitionClientOwner {
  readonly id: string;
  readonly transport: RpcTransport;
  readonly inflight: InflightTracker;
  readonly clock: Clock;
  readonly #partitions = new Map<ByteString, PartitionState>();
  readonly #calls = new Set<PendingCall>();
  readonly #waiting = new Set<PartitionClient>();
  #bytes = 0;
  #sequence = 0;
  #hasEvicted = false;
  #cancelTick: (() => void) | undefined;
  #isClosed = false;

  constructor(id: string, transport: RpcTransport, clock: Clock) {
    this.id = id;
    this.transport = transport;
    this.inflight = new InflightTracker(transport, clock);
    this.clock = clock;
  }

  /** Starts a call to the partition `name`. `done` is called exactly once, possibly before this returns. */
  call(name: ByteString, body: CallBody, options: PendingCallOptions, done: CallCallback): PendingCall {
    const partition = this.#stateOf(name);
    const call: PendingCall = new PendingCall(body, options, this.clock.monotonicMs(), (result) => {
      this.#calls.delete(call);
      this.#bytes -= call.bytes;
      partition.openCalls--;
      if (!(result instanceof DPaxosError))
        partition.seenRevision = this.#revisionAfter(partition.seenRevision, result);
      done(result, call);
    });
    this.#calls.add(call);
    this.#bytes += call.bytes;
    partition.openCalls++;
    if (this.#isClosed) call.fail("CLOSED", "the client is closed");
    else if (this.#calls.size > callsMax || this.#bytes > bytesMax) {
      call.fail(
        "OVERLOADED",
        `this client has ${this.#calls.size} calls of ${this.#bytes} bytes open; await some first`,
      );
    } else {
      this.#scheduleTick();
      (options.stale && partition.seenRevision !== undefined
        ? this.#nearestClient(name, partition)
        : partition.leader
      ).submit(call);
    }
    return call;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Gives the partition a route unless it has one, which saves the next call a lookup. */
  suggestRoute(name: ByteString, route: Route): void {
    this.#stateOf(name).leader.suggestRoute(route);
  }

  /** Sends one request to one node, without retries. `done` gets undefined if no answer comes. */
  ask(node: string, request: Request, timeoutMs: number, done: (answer: Answer | undefined) => void): void {
    if (this.#isClosed) {
      done(undefined);
      return;
    }
    this.#scheduleTick();
    this.inflight.attempt(node, request, 256, timeoutMs, done);
  }

  handleAnswer(node: string, number: number, answer: Answer): void {
    if (this.#isClosed) return;
    const wasFull = !this.inflight.hasRoom;
    this.inflight.handleAnswer(node, number, answer);
    if (wasFull) this.#resumeWaiting();
  }

  nextSequence(): number {
    return ++this.#sequence;
  }

  resumeLater(client: PartitionClient): void {
    this.#waiting.add(client);
  }

  /** Ends every open call. */
  failAll(code: DPaxosError["code"], message: string): void {
    for (const call of this.#calls) call.fail(code, message);
  }

  close(): void {
    this.#isClosed = true;
    this.failAll("CLOSED", "the client was closed");
    this.#cancelTick?.();
    this.inflight.abandon();
  }

  #revisionAfter(seenRevision: number | undefined, answer: Answer): number | undefined {
    if (answer.type === "absent") return Math.max(seenRevision ?? 0, answer.tombstone?.revision ?? 0);
    return "revision" in answer && answer.revision !== null
      ? Math.max(seenRevision ?? 0, answer.revision)
      : seenRevision;
  }

  #stateOf(name: ByteString): PartitionState {
    let partition = this.#partitions.get(name);
    if (partition) return partition;
    if (this.#partitions.size >= partitionsMax + this.#calls.size) this.#evictIdlePartitions();
    const seenRevision = this.#hasEvicted ? undefined : 0;
    partition = {
      leader: new PartitionClient(this, name),
      nearest: undefined,
      nearestAtMs: -Infinity,
      seenRevision,
      openCalls: 0,
    };
    this.#partitions.set(name, partition);
    return partition;
  }

  #evictIdlePartitions(): void {
    this.#hasEvicted = true;
    for (const [name, { openCalls }] of this.#partitions) {
      if (this.#partitions.size < 0.75 * partitionsMax) return;
      if (openCalls === 0) this.#partitions.delete(name);
    }
  }

  #nearestClient(name: ByteString, partition: PartitionState): PartitionClient {
    const staleReads: StaleReads = {
      seenRevision: () => partition.seenRevision ?? 0,
      fallBack: (call) => partition.leader.submit(call),
    };
    partition.nearest ??= new PartitionClient(this, name, staleReads);
    const now = this.clock.monotonicMs();
    if (now - partition.nearestAtMs > nearestRefreshMs) {
      partition.nearestAtMs = now;
      partition.nearest.forgetRoute();
    }
    return partition.nearest;
  }

  /** Lets the waiting partition clients send. One that has to wait again goes to the back, so none starves. */
  #resumeWaiting(): void {
    let remaining = this.#waiting.size;
    for (const client of this.#waiting) {
      if (remaining-- === 0 || !this.inflight.hasRoom) return;
      this.#waiting.delete(client);
      client.sendQueued();
    }
  }

  #scheduleTick(): void {
    this.#cancelTick ??= this.clock.after(tickMs, () => {
      this.#cancelTick = undefined;
      this.inflight.tick();
      const now = this.clock.monotonicMs();
      for (const call of this.#calls) if (now >= call.deadlineMs) call.expire();
      this.#resumeWaiting();
      if (!this.#isClosed && (this.#calls.size > 0 || !this.inflight.isIdle)) this.#scheduleTick();
    });
  }
}
