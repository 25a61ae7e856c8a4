import type { Clock } from "../base/environment.js";
import type { Answer, Request } from "../wire/requests.js";
import { AttemptTable } from "./attempt-table.js";
import { ConcurrencyLimit } from "./concurrency-limit.js";

/** Carries requests to nodes, and tells the RPC client what is known of the cluster. */
export interface RpcTransport {
  /** Sends a request whose answer will repeat `number`. `bytes` is its approximate size. */
  send(node: string, number: number, request: Request, bytes?: number): void;
  /** Whether that request is a large one that is still being sent at a paced rate (rule 23). */
  isSending?(node: string, number: number): boolean;
  /** The last time at which partial data showed that the node may just be behind a slow link. */
  heardAtMs?(node: string): number;
  /** Drops the unsent requests for the node, since nothing waits for their answers any more. */
  cancel?(node: string): void;
  rttMs(node: string): number;
  /** Every node, in the order in which to ask them where `name` is. */
  contacts(name: string): string[];
  /** The cluster's time, in whole milliseconds since 1970. `nowMs` is the monotonic time, if it is at hand. */
  timeMs(nowMs?: number): number;
  /** Reports that a node has fallen silent. It may have left the cluster. */
  suspect?(node: string): void;
}

export const tickMs = 50;
/** A node with unanswered requests is pinged after this much silence, and suspected after three times as much. */
const pingAfterMs = 100;
/** A node that only holds watches is given this many times as long, so that idle watchers cost few pings. */
const watchSilenceFactor = 5;
const suspicionMs = 5000;
const extraMsMax = 5000;
const extraLastsMs = 10_000;
/** The rate at which a node is assumed to read requests. Timeouts grow with the bytes in flight to it. */
const bytesPerMs = 4000;
const bytesMax = 16 * 1024 * 1024;

interface Attempt {
  number: number;
  sameBucket: Attempt | undefined;
  bytes: number;
  sentAtMs: number;
  timeoutMs: number;
  expiresAtMs: number;
  /** The number of the first ping that was sent after the attempt became overdue. */
  pingNumber: number | undefined;
  settle(answer: Answer | undefined, nowMs: number): void;
}

interface Peer {
  node: string;
  /** The round-trip time, as of the last tick. */
  rttMs: number;
  attempts: AttemptTable<Attempt>;
  bytes: number;
  silentSinceMs: number;
  pingedAtMs: number;
  /** Whether any attempt had a `pingNumber` at the last tick. */
  hasOverdue: boolean;
  suspectUntilMs: number;
  /** The first attempt that was given up for the node's silence, and when it was sent. */
  abandoned: { number: number; sentAtMs: number } | undefined;
  /** Extra time for a node that has proved to be slow and not dead, and until when it is granted. */
  extraTime: { ms: number; untilMs: number };
}

/**
 * Tracks the attempts in flight to each node, and settles each exactly once: with its answer, or with undefined when
 * none is coming.
 *
 * An overdue attempt may only be slow (rule 23), so the tracker pings its node. The attempt counts as lost if the node
 * stays silent, or answers the ping without saying that it still holds the request.
 */
export class InflightTracker {
  readonly transport: RpcTransport;
  readonly #clock: Clock;
  readonly #peers = new Map<string, Peer>();
  readonly #limit = new ConcurrencyLimit();
  #lastNumber = 0;
  /** The attempts in flight, not counting watches. */
  #attempts = 0;
  #watches = 0;
  #bytes = 0;
  #tickedAtMs = -Infinity;

  constructor(transport: RpcTransport, clock: Clock) {
    this.transport = transport;
    this.#clock = clock;
  }

  /** Whether another attempt may be sent. NATS has no back-pressure, so the client has to bound what is in flight. */
  get hasRoom(): boolean {
    return this.#attempts < this.#limit.attempts && this.#bytes < bytesMax;
  }

  get isIdle(): boolean {
    return this.#attempts + this.#watches === 0;
  }

  /** Whether the node has recently been silent. If so it is also pinged, to notice quickly when it is back. */
  isSuspected(node: string): boolean {
    const peer = this.#peers.get(node);
    const now = this.#clock.monotonicMs();
    if (!peer || peer.suspectUntilMs <= now) return false;
    if (now - peer.pingedAtMs >= pingAfterMs) this.#ping(node, peer, now);
    return true;
  }

  /** Returns the tracker's own string for the node. Routes that share it are smaller, and quicker to look up. */
  intern(node: string): string {
    return this.#peers.get(node)?.node ?? node;
  }

  /** Sends one attempt. `timeoutMs` is the time allowed on top of the round trips and the transfer. */
  attempt(
    node: string,
    request: Request,
    bytes: number,
    timeoutMs: number,
    settle: Attempt["settle"],
    now = this.#clock.monotonicMs(),
  ): void {
    let peer = this.#peers.get(node);
    if (!peer) {
      peer = {
        node,
        rttMs: this.transport.rttMs(node),
        attempts: new AttemptTable(),
        bytes: 0,
        silentSinceMs: now,
        pingedAtMs: -Infinity,
        hasOverdue: false,
        suspectUntilMs: -Infinity,
        abandoned: undefined,
        extraTime: { ms: 0, untilMs: 0 },
      };
      this.#peers.set(node, peer);
    }
    if (peer.attempts.size === 0 || (peer.bytes === 0 && bytes > 0)) peer.silentSinceMs = now;
    peer.bytes += bytes;
    this.#bytes += bytes;
    if (bytes > 0) this.#attempts++;
    else this.#watches++;
    const expiresAtMs = now + timeoutMs + 2 * peer.rttMs + peer.bytes / bytesPerMs;
    peer.attempts.add({
      number: ++this.#lastNumber,
      sameBucket: undefined,
      bytes,
      sentAtMs: now,
      timeoutMs,
      expiresAtMs,
      pingNumber: undefined,
      settle,
    });
    this.transport.send(node, this.#lastNumber, request, bytes);
  }

  /** Reserves a request number, for a ping that the transport sends itself. */
  nextRequestNumber(): number {
    return ++this.#lastNumber;
  }

  handleAnswer(node: string, number: number, answer: Answer, now = this.#clock.monotonicMs()): void {
    const peer = this.#peers.get(node);
    if (!peer) return;
    peer.silentSinceMs = now;
    peer.suspectUntilMs = -Infinity;
    if (number === peer.abandoned?.number) {
      // The node was slow and not dead. Without more time, a queue longer than the timeout would fail every attempt.
      const ms = Math.min(extraMsMax, 2 * (peer.silentSinceMs - peer.abandoned.sentAtMs));
      peer.extraTime = { ms, untilMs: peer.silentSinceMs + extraLastsMs };
      peer.abandoned = undefined;
    }
    this.#settle(peer, number, answer, now);
    if (answer.type === "pong" && peer.hasOverdue) this.#settleOverdue(peer, number, answer.held);
  }

  /** Pings the nodes that are silent or have overdue attempts, and gives up on those that are silent for too long. */
  tick(): void {
    const now = this.#clock.monotonicMs();
    // After a pause of this process the answers may be waiting unread, so the silence proves nothing.
    const wasPaused = now - this.#tickedAtMs > 3 * tickMs;
    this.#tickedAtMs = now;
    for (const [node, peer] of this.#peers) {
      const rttMs = (peer.rttMs = this.transport.rttMs(node));
      if (wasPaused) peer.silentSinceMs = now;
      if (wasPaused || peer.attempts.size === 0) continue;
      peer.silentSinceMs = Math.max(peer.silentSinceMs, this.transport.heardAtMs?.(node) ?? -Infinity);
      const silentMs = now - peer.silentSinceMs - rttMs - peer.bytes / bytesPerMs;
      const extraMs = now < peer.extraTime.untilMs ? peer.extraTime.ms : 0;
      const allowedMs = peer.bytes > 0 ? pingAfterMs : watchSilenceFactor * pingAfterMs;
      const isDown = silentMs > allowedMs + 2 * pingAfterMs + rttMs + extraMs;
      if (isDown) {
        peer.suspectUntilMs = now + suspicionMs;
        this.transport.suspect?.(node);
        this.transport.cancel?.(node);
        this.#giveUp(peer, peer.attempts.select(), now);
        continue;
      }
      this.#markOverdue(node, peer, now, extraMs);
      if ((peer.hasOverdue || silentMs > allowedMs) && now - peer.pingedAtMs >= pingAfterMs)
        this.#ping(node, peer, now);
    }
  }

  /** Settles every attempt as unanswered. */
  abandon(): void {
    const now = this.#clock.monotonicMs();
    for (const [node, peer] of this.#peers) {
      this.transport.cancel?.(node);
      for (const { number } of peer.attempts.select()) this.#settle(peer, number, undefined, now);
    }
  }

  #markOverdue(node: string, peer: Peer, now: number, extraMs: number): void {
    peer.hasOverdue = false;
    for (const attempt of peer.attempts.select(({ expiresAtMs }) => now > expiresAtMs + extraMs)) {
      if (this.transport.isSending?.(node, attempt.number)) attempt.expiresAtMs = now + attempt.timeoutMs;
      else {
        attempt.pingNumber ??= this.#lastNumber + 1;
        peer.hasOverdue = true;
      }
    }
  }

  /**
   * Gives up the attempts that were overdue before the ping `ping`, unless its pong lists them as `held`. A node's
   * answers keep their order, so any that it sent before the pong has arrived by now.
   */
  #settleOverdue(peer: Peer, ping: number, held: number[] | undefined): void {
    const now = this.#clock.monotonicMs();
    const stillHeld = new Set(held);
    const overdue = peer.attempts.select(({ pingNumber }) => pingNumber !== undefined && pingNumber <= ping);
    for (const attempt of overdue)
      if (stillHeld.has(attempt.number))
        Object.assign(attempt, { expiresAtMs: now + attempt.timeoutMs, pingNumber: undefined });
    this.#giveUp(
      peer,
      overdue.filter(({ number }) => !stillHeld.has(number)),
      now,
    );
  }

  #giveUp(peer: Peer, lost: Attempt[], now: number): void {
    const [first] = lost;
    if (!first) return;
    if (now - (peer.abandoned?.sentAtMs ?? -Infinity) > extraMsMax)
      peer.abandoned = { number: first.number, sentAtMs: first.sentAtMs };
    this.#limit.noteFailed(this.#attempts, first.sentAtMs, now);
    for (const { number } of lost) this.#settle(peer, number, undefined, now);
  }

  /** Feeds an attempt's latency to the concurrency limit. It skips answers that a node may delay on purpose. */
  #adjustLimit({ sentAtMs, expiresAtMs }: Attempt, { type }: Answer, now: number): void {
    if (type === "overloaded") this.#limit.noteFailed(this.#attempts, sentAtMs, now);
    else if (type === "txn" || type === "page" || type === "located" || type === "absent")
      this.#limit.noteServed((now - sentAtMs) / (expiresAtMs - sentAtMs), this.#attempts, sentAtMs, now);
  }

  #ping(node: string, peer: Peer, now: number): void {
    peer.pingedAtMs = now;
    this.transport.send(node, ++this.#lastNumber, { type: "ping" });
  }

  #settle(peer: Peer, number: number, answer: Answer | undefined, now: number): void {
    const attempt = peer.attempts.take(number);
    if (!attempt) return;
    if (answer && attempt.bytes > 0) this.#adjustLimit(attempt, answer, now);
    peer.bytes -= attempt.bytes;
    this.#bytes -= attempt.bytes;
    if (attempt.bytes > 0) this.#attempts--;
    else this.#watches--;
    attempt.settle(answer, now);
  }
}
