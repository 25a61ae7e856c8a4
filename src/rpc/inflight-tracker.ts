import type { Clock } from "../base/environment.js";
import type { Answer, Request } from "../wire/requests.js";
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
  /** The cluster's time, in whole milliseconds since 1970. */
  timeMs(): number;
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
  bytes: number;
  sentAtMs: number;
  timeoutMs: number;
  expiresAtMs: number;
  /** The number of the first ping that was sent after the attempt became overdue. */
  pingNumber: number | undefined;
  settle(answer: Answer | undefined): void;
}

interface Peer {
  attempts: Map<number, Attempt>;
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

  /** Sends one attempt. `timeoutMs` is the time allowed on top of the round trips and the transfer. */
  attempt(node: string, request: Request, bytes: number, timeoutMs: number, settle: Attempt["settle"]): void {
    const now = this.#clock.monotonicMs();
    let peer = this.#peers.get(node);
    if (!peer) {
      peer = {
        attempts: new Map(),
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
    const expiresAtMs = now + timeoutMs + 2 * this.transport.rttMs(node) + peer.bytes / bytesPerMs;
    peer.attempts.set(++this.#lastNumber, {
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

  handleAnswer(node: string, number: number, answer: Answer): void {
    const peer = this.#peers.get(node);
    if (!peer) return;
    peer.silentSinceMs = this.#clock.monotonicMs();
    peer.suspectUntilMs = -Infinity;
    if (number === peer.abandoned?.number) {
      // The node was slow and not dead. Without more time, a queue longer than the timeout would fail every attempt.
      const ms = Math.min(extraMsMax, 2 * (peer.silentSinceMs - peer.abandoned.sentAtMs));
      peer.extraTime = { ms, untilMs: peer.silentSinceMs + extraLastsMs };
      peer.abandoned = undefined;
    }
    const attempt = peer.attempts.get(number);
    if (attempt?.bytes) this.#adjustLimit(attempt, answer, peer.silentSinceMs);
    this.#settle(peer, number, answer);
    if (answer.type === "pong" && peer.hasOverdue) this.#settleOverdue(peer, number, answer.held);
  }

  /** Pings the nodes that are silent or have overdue attempts, and gives up on those that are silent for too long. */
  tick(): void {
    const now = this.#clock.monotonicMs();
    // After a pause of this process the answers may be waiting unread, so the silence proves nothing.
    const wasPaused = now - this.#tickedAtMs > 3 * tickMs;
    this.#tickedAtMs = now;
    for (const [node, peer] of this.#peers) {
      if (wasPaused) peer.silentSinceMs = now;
      if (wasPaused || peer.attempts.size === 0) continue;
      const rttMs = this.transport.rttMs(node);
      peer.silentSinceMs = Math.max(peer.silentSinceMs, this.transport.heardAtMs?.(node) ?? -Infinity);
      const silentMs = now - peer.silentSinceMs - rttMs - peer.bytes / bytesPerMs;
      const extraMs = now < peer.extraTime.untilMs ? peer.extraTime.ms : 0;
      const allowedMs = peer.bytes > 0 ? pingAfterMs : watchSilenceFactor * pingAfterMs;
      const isDown = silentMs > allowedMs + 2 * pingAfterMs + rttMs + extraMs;
      if (isDown) {
        peer.suspectUntilMs = now + suspicionMs;
        this.transport.suspect?.(node);
        this.transport.cancel?.(node);
        this.#giveUp(peer, [...peer.attempts], now);
        continue;
      }
      this.#markOverdue(node, peer, now, extraMs);
      if ((peer.hasOverdue || silentMs > allowedMs) && now - peer.pingedAtMs >= pingAfterMs)
        this.#ping(node, peer, now);
    }
  }

  /** Settles every attempt as unanswered. */
  abandon(): void {
    for (const [node, peer] of this.#peers) {
      this.transport.cancel?.(node);
      for (const number of [...peer.attempts.keys()]) this.#settle(peer, number, undefined);
    }
  }

  #markOverdue(node: string, peer: Peer, now: number, extraMs: number): void {
    peer.hasOverdue = false;
    for (const [number, attempt] of peer.attempts) {
      if (now <= attempt.expiresAtMs + extraMs) continue;
      if (this.transport.isSending?.(node, number)) attempt.expiresAtMs = now + attempt.timeoutMs;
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
    const overdue = [...peer.attempts].filter(([, { pingNumber }]) => pingNumber !== undefined && pingNumber <= ping);
    for (const [number, attempt] of overdue)
      if (stillHeld.has(number))
        Object.assign(attempt, { expiresAtMs: now + attempt.timeoutMs, pingNumber: undefined });
    this.#giveUp(
      peer,
      overdue.filter(([number]) => !stillHeld.has(number)),
      now,
    );
  }

  #giveUp(peer: Peer, lost: [number, Attempt][], now: number): void {
    const [first] = lost;
    if (!first) return;
    if (now - (peer.abandoned?.sentAtMs ?? -Infinity) > extraMsMax)
      peer.abandoned = { number: first[0], sentAtMs: first[1].sentAtMs };
    this.#limit.noteFailed(this.#attempts, first[1].sentAtMs, now);
    for (const [number] of lost) this.#settle(peer, number, undefined);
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

  #settle(peer: Peer, number: number, answer: Answer | undefined): void {
    const attempt = peer.attempts.get(number);
    if (!attempt) return;
    peer.attempts.delete(number);
    peer.bytes -= attempt.bytes;
    this.#bytes -= attempt.bytes;
    if (attempt.bytes > 0) this.#attempts--;
    else this.#watches--;
    attempt.settle(answer);
  }
}
