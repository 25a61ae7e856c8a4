import type { Topology } from "../cluster/topology.js";
import { errorOf, OverloadedError, type DPaxosError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import { LinkedList } from "../base/linked-list.js";
import type { Answer, Request } from "../wire/requests.js";
import { PartitionClient, type PartitionClientOwner } from "./partition-client.js";
import { InflightTracker, tickMs, type RpcTransport } from "./inflight-tracker.js";
import { LoadShedder } from "./load-shedder.js";
import { OpenCalls } from "./open-calls.js";
import { PendingCall, type CallCallback, type PendingCallOptions, type CallBody } from "./pending-call.js";
import type { Route } from "./router.js";
import { WatchStreams } from "./watch-streams.js";

const callsMax = 100_000;
const bytesMax = 256 * 1024 * 1024;
/** How many partitions a client remembers the routes of. Each takes about 600 bytes. */
const partitionsMax = 150_000;

/** Is told of each call to a partition as it ends. */
export type CallObserver = (name: ByteString, call: PendingCall, result: Answer | DPaxosError, nowMs: number) => void;

/** An RPC client, together with what it knows of the cluster that it calls. */
export interface ClusterConnection {
  readonly rpc: RpcClient;
  readonly clusterName: string;
  readonly zone: string;
  readonly topology: Topology;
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
  readonly streams = new WatchStreams(this);
  observer: CallObserver | undefined;
  readonly #partitions = new Map<ByteString, PartitionClient>();
  readonly #calls = new OpenCalls();
  readonly #shedder = new LoadShedder(this.#calls);
  readonly #waiting = new LinkedList<PartitionClient>();
  #waitingCount = 0;
  #sequence = 0;
  #hasEvicted = false;
  #cancelTick: (() => void) | undefined;
  /** Set while an answer is handled that ends a lack of room. That room is for the partitions that have waited longest. */
  #isRoomReserved = false;
  #isClosed = false;

  constructor(id: string, transport: RpcTransport, clock: Clock) {
    this.id = id;
    this.transport = transport;
    this.inflight = new InflightTracker(transport, clock);
    this.clock = clock;
  }

  /** Starts a call to the partition `name`. `done` is called exactly once, possibly before this returns. */
  call(name: ByteString, body: CallBody, options: PendingCallOptions, done: CallCallback): PendingCall {
    const nowMs = this.clock.monotonicMs();
    if (this.#isClosed) {
      const refused = new PendingCall(body, options, nowMs, done);
      refused.fail("CLOSED", "the client is closed");
      return refused;
    }
    const calls = this.#calls;
    const client = this.#clientOf(name);
    const call = new PendingCall(body, options, nowMs, (result, finished) => {
      calls.remove(finished);
      client.openCalls--;
      client.noteFinished(finished, result);
      if (!(result instanceof OverloadedError)) this.#shedder.noteEnded(finished);
      this.observer?.(name, finished, result, this.clock.monotonicMs());
      done(result, finished);
    });
    calls.add(call);
    client.openCalls++;
    this.#shedder.noteBegun(call);
    this.#scheduleTick();
    if (calls.count > callsMax || calls.bytes > bytesMax)
      call.fail("OVERLOADED", `this client has ${calls.count} calls of ${calls.bytes} bytes open; await some first`);
    else if (options.stale) client.submitStale(call, nowMs);
    else client.submit(call, nowMs);
    if (!call.isInFlight && client.openCalls > 1) this.#shedder.noteQueued(call);
    return call;
  }

  get hasRoom(): boolean {
    return !this.#isRoomReserved && this.inflight.hasRoom;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Gives the partition a route unless it has one, which saves the next call a lookup. */
  suggestRoute(name: ByteString, route: Route): void {
    this.#clientOf(name).suggestRoute(route);
  }

  /** What a `locate` call would answer without asking, if this client knows it. */
  knownRoute(name: ByteString): Route | undefined {
    return this.#partitions.get(name)?.route;
  }

  reserveWrite(name: ByteString): ReturnType<PartitionClient["reserveWrite"]> {
    return this.#clientOf(name).reserveWrite();
  }

  /** A revision that the partition is known to have reached, or 0. */
  seenRevision(name: ByteString): number {
    return this.#partitions.get(name)?.seenRevision ?? 0;
  }

  noteRevision(name: ByteString, revision: number): void {
    this.#partitions.get(name)?.notePushed(revision);
  }

  /**
   * Sends one request to one node, without retries. `done` gets undefined if no answer comes. With 0 `bytes` it counts as
   * a watch, which takes no room from other calls.
   */
  ask(
    node: string,
    request: Request,
    timeoutMs: number,
    done: (answer: Answer | undefined) => void,
    bytes = 256,
  ): void {
    if (this.#isClosed) {
      done(undefined);
      return;
    }
    this.#scheduleTick();
    this.inflight.attempt(node, request, bytes, timeoutMs, done);
  }

  handleAnswer(node: string, number: number, answer: Answer, nowMs?: number): void {
    if (this.#isClosed) return;
    if (answer.type === "subscribed") this.streams.handleSubscribed(node, answer);
    else if (answer.type === "pushed") this.streams.handlePushed(answer);
    if (answer.type === "overloaded") this.#shedder.noteRefused();
    const wasFull = !this.inflight.hasRoom;
    this.#isRoomReserved = wasFull;
    this.inflight.handleAnswer(node, number, answer, nowMs);
    this.#isRoomReserved = false;
    if (wasFull) this.#resumeWaiting();
  }

  nextSequence(): number {
    return ++this.#sequence;
  }

  resumeLater(client: PartitionClient): void {
    if (client.isWaiting) return;
    client.isWaiting = true;
    this.#waiting.push(client);
    this.#waitingCount++;
  }

  /** Ends every open call. */
  failAll(code: DPaxosError["code"], message: string): void {
    for (const call of this.#calls.due(Infinity)) call.fail(code, message);
    this.streams.failAll(errorOf(code, message));
  }

  close(): void {
    this.#isClosed = true;
    this.failAll("CLOSED", "the client was closed");
    this.#cancelTick?.();
    this.inflight.abandon();
  }

  #clientOf(name: ByteString): PartitionClient {
    let client = this.#partitions.get(name);
    if (client) return client;
    if (this.#partitions.size >= partitionsMax + this.#calls.count) this.#evictIdlePartitions();
    client = new PartitionClient(this, name, this.#hasEvicted ? undefined : 0);
    this.#partitions.set(name, client);
    return client;
  }

  #evictIdlePartitions(): void {
    this.#hasEvicted = true;
    for (const [name, { openCalls }] of this.#partitions) {
      if (this.#partitions.size < 0.75 * partitionsMax) return;
      if (openCalls === 0) this.#partitions.delete(name);
    }
  }

  /** Lets the waiting partition clients send. One that has to wait again goes to the back, so none starves. */
  #resumeWaiting(): void {
    for (let remaining = this.#waitingCount; remaining > 0 && this.inflight.hasRoom; remaining--) {
      const client = this.#waiting.first;
      if (!client) return;
      this.#waiting.remove(client);
      this.#waitingCount--;
      client.isWaiting = false;
      client.sendQueued();
    }
  }

  #scheduleTick(): void {
    this.#cancelTick ??= this.clock.after(tickMs, () => {
      this.#cancelTick = undefined;
      this.inflight.tick();
      const nowMs = this.clock.monotonicMs();
      this.#shedder.tick(nowMs);
      for (const call of this.#calls.due(nowMs)) call.expire();
      this.#resumeWaiting();
      if (!this.#isClosed && (this.#calls.count > 0 || !this.inflight.isIdle)) this.#scheduleTick();
    });
  }
}
