import type { Clock } from "../base/environment.js";
import type { Answer, Request } from "../wire/requests.js";
import { ConcurrencyLimit } from "./concurrency-limit.js";

/** How requests reach nodes, and what the sender knows of the cluster. */
export interface Link {
  /** `bytes` is about the request's size. */
  send(node: string, number: number, request: Request, bytes?: number): void;
  /** Rule 23: whether that request is paced, and still on its way. */
  isSending?(node: string, number: number): boolean;
  /** When bytes last showed that the node's silence may be that of a slow link. */
  heardAtMs?(node: string): number;
  /** No attempt at the node is waited for any more, so what has not left yet can be dropped. */
  cancel?(node: string): void;
  rttMs(node: string): number;
  /** Every node, in the order in which to ask them where `name` is. */
  contacts(name: string): string[];
  /** The cluster's time, in whole milliseconds since 1970. */
  timeMs(): number;
  /** A node has fallen silent. It may have left the cluster. */
  suspect?(node: string): void;
}

export const tickMs = 50;
/** A node that owes an answer is pinged after this much silence, and suspected after three times as much. */
const quietMs = 100;
/** A node that only holds watches is given this many times as long, so that idle watchers cost few pings. */
const watchQuietFactor = 5;
const suspicionMs = 5000;
const slackMsMax = 5000;
const slackLastsMs = 10_000;
/** A node is given time for the requests that it has to read, at this rate. */
const bytesPerMs = 4000;
const bytesMax = 16 * 1024 * 1024;

interface Attempt {
  bytes: number;
  sentAtMs: number;
  patienceMs: number;
  expiresAtMs: number;
  /** The first ping that was sent after it expired. */
  askedWith: number | undefined;
  settle(answer: Answer | undefined): void;
}

interface Peer {
  attempts: Map<number, Attempt>;
  bytes: number;
  quietSinceMs: number;
  pingedAtMs: number;
  /** Whether any attempt has `askedWith`, as of the last tick. */
  isAsked: boolean;
  suspectUntilMs: number;
  /** The first attempt that was given up for the node's silence, and when it was sent. */
  abandoned: { number: number; sentAtMs: number } | undefined;
  /** A node that has proved slow, not dead, is allowed this much more time for a while. */
  slack: { ms: number; untilMs: number };
}

/**
 * Sends single attempts and settles each exactly once: with its answer, or with undefined when none is coming. An attempt
 * that is overdue may only be slow (rule 23). It counts as lost when the node is silent, or has answered a later ping
 * without saying that it still holds the request.
 */
export class InflightTracker {
  readonly link: Link;
  readonly #clock: Clock;
  readonly #peers = new Map<string, Peer>();
  readonly #allowance = new ConcurrencyLimit();
  #number = 0;
  /** Without the watches. */
  #attempts = 0;
  #watches = 0;
  #bytes = 0;
  #tickedAtMs = -Infinity;

  constructor(link: Link, clock: Clock) {
    this.link = link;
    this.#clock = clock;
  }

  /** NATS has no back-pressure, so what is on its way is bounded here. */
  get hasRoom(): boolean {
    return this.#attempts < this.#allowance.attempts && this.#bytes < bytesMax;
  }

  get isIdle(): boolean {
    return this.#attempts + this.#watches === 0;
  }

  /** A suspect that is asked about is pinged, as its silence may have been that of a link which is back. */
  suspects(node: string): boolean {
    const peer = this.#peers.get(node);
    const now = this.#clock.monotonicMs();
    if (!peer || peer.suspectUntilMs <= now) return false;
    if (now - peer.pingedAtMs >= quietMs) this.#ping(node, peer, now);
    return true;
  }

  /** `patienceMs` is the time allowed on top of the way there and back. */
  attempt(node: string, request: Request, bytes: number, patienceMs: number, settle: Attempt["settle"]): void {
    const now = this.#clock.monotonicMs();
    let peer = this.#peers.get(node);
    if (!peer) {
      peer = {
        attempts: new Map(),
        bytes: 0,
        quietSinceMs: now,
        pingedAtMs: -Infinity,
        isAsked: false,
        suspectUntilMs: -Infinity,
        abandoned: undefined,
        slack: { ms: 0, untilMs: 0 },
      };
      this.#peers.set(node, peer);
    }
    if (peer.attempts.size === 0 || (peer.bytes === 0 && bytes > 0)) peer.quietSinceMs = now;
    peer.bytes += bytes;
    this.#bytes += bytes;
    if (bytes > 0) this.#attempts++;
    else this.#watches++;
    const expiresAtMs = now + patienceMs + 2 * this.link.rttMs(node) + peer.bytes / bytesPerMs;
    peer.attempts.set(++this.#number, { bytes, sentAtMs: now, patienceMs, expiresAtMs, askedWith: undefined, settle });
    this.link.send(node, this.#number, request, bytes);
  }

  /** A number that no attempt has, for a ping of the link's own. */
  takeNumber(): number {
    return ++this.#number;
  }

  handleAnswer(node: string, number: number, answer: Answer): void {
    const peer = this.#peers.get(node);
    if (!peer) return;
    peer.quietSinceMs = this.#clock.monotonicMs();
    peer.suspectUntilMs = -Infinity;
    if (number === peer.abandoned?.number) {
      // Without this, a queue that is longer than the client's patience would fail every attempt.
      const ms = Math.min(slackMsMax, 2 * (peer.quietSinceMs - peer.abandoned.sentAtMs));
      peer.slack = { ms, untilMs: peer.quietSinceMs + slackLastsMs };
      peer.abandoned = undefined;
    }
    const attempt = peer.attempts.get(number);
    if (attempt?.bytes) this.#weigh(attempt, answer, peer.quietSinceMs);
    this.#settle(peer, number, answer);
    if (answer.type === "pong" && peer.isAsked) this.#settleOverdue(peer, number, answer.held);
  }

  tick(): void {
    const now = this.#clock.monotonicMs();
    // After a pause of this process the answers may be waiting unread, so the silence proves nothing.
    const paused = now - this.#tickedAtMs > 3 * tickMs;
    this.#tickedAtMs = now;
    for (const [node, peer] of this.#peers) {
      if (paused) peer.quietSinceMs = now;
      if (paused || peer.attempts.size === 0) continue;
      const rttMs = this.link.rttMs(node);
      peer.quietSinceMs = Math.max(peer.quietSinceMs, this.link.heardAtMs?.(node) ?? -Infinity);
      const silentMs = now - peer.quietSinceMs - rttMs - peer.bytes / bytesPerMs;
      const slackMs = now < peer.slack.untilMs ? peer.slack.ms : 0;
      const allowedMs = peer.bytes > 0 ? quietMs : watchQuietFactor * quietMs;
      const isDown = silentMs > allowedMs + 2 * quietMs + rttMs + slackMs;
      if (isDown) {
        peer.suspectUntilMs = now + suspicionMs;
        this.link.suspect?.(node);
        this.link.cancel?.(node);
        this.#giveUp(peer, [...peer.attempts], now);
        continue;
      }
      this.#markOverdue(node, peer, now, slackMs);
      if ((peer.isAsked || silentMs > allowedMs) && now - peer.pingedAtMs >= quietMs) this.#ping(node, peer, now);
    }
  }

  /** Settles every attempt as unanswered. */
  abandon(): void {
    for (const [node, peer] of this.#peers) {
      this.link.cancel?.(node);
      for (const number of [...peer.attempts.keys()]) this.#settle(peer, number, undefined);
    }
  }

  #markOverdue(node: string, peer: Peer, now: number, slackMs: number): void {
    peer.isAsked = false;
    for (const [number, attempt] of peer.attempts) {
      if (now <= attempt.expiresAtMs + slackMs) continue;
      if (this.link.isSending?.(node, number)) attempt.expiresAtMs = now + attempt.patienceMs;
      else {
        attempt.askedWith ??= this.#number + 1;
        peer.isAsked = true;
      }
    }
  }

  /** A node's answers keep their order, so one that it sent before this pong has arrived by now, unless it is `held`. */
  #settleOverdue(peer: Peer, ping: number, held: number[] | undefined): void {
    const now = this.#clock.monotonicMs();
    const holds = new Set(held);
    const overdue = [...peer.attempts].filter(([, { askedWith }]) => askedWith !== undefined && askedWith <= ping);
    for (const [number, attempt] of overdue)
      if (holds.has(number)) Object.assign(attempt, { expiresAtMs: now + attempt.patienceMs, askedWith: undefined });
    this.#giveUp(
      peer,
      overdue.filter(([number]) => !holds.has(number)),
      now,
    );
  }

  #giveUp(peer: Peer, lost: [number, Attempt][], now: number): void {
    const [first] = lost;
    if (!first) return;
    if (now - (peer.abandoned?.sentAtMs ?? -Infinity) > slackMsMax)
      peer.abandoned = { number: first[0], sentAtMs: first[1].sentAtMs };
    this.#allowance.failed(this.#attempts, first[1].sentAtMs, now);
    for (const [number] of lost) this.#settle(peer, number, undefined);
  }

  /** Other answers may have been held on purpose, so their time says nothing of a queue. */
  #weigh({ sentAtMs, expiresAtMs }: Attempt, { type }: Answer, now: number): void {
    if (type === "overloaded") this.#allowance.failed(this.#attempts, sentAtMs, now);
    else if (type === "txn" || type === "page" || type === "located" || type === "absent")
      this.#allowance.served((now - sentAtMs) / (expiresAtMs - sentAtMs), this.#attempts, sentAtMs, now);
  }

  #ping(node: string, peer: Peer, now: number): void {
    peer.pingedAtMs = now;
    this.link.send(node, ++this.#number, { type: "ping" });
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
