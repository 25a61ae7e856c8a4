import type { Clock } from "../runtime/environment.js";
import type { Answer, Request } from "../transport/requests.js";
import { Allowance } from "./allowance.js";

/** How requests reach nodes, and what the sender knows of the cluster. */
export interface Link {
  send(node: string, number: number, request: Request): void;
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
/** What is assumed of the slowest link, so that a large request is not taken for a lost one. */
const bytesPerMs = 4000;
const bytesMax = 16 * 1024 * 1024;

interface Attempt {
  bytes: number;
  sentAtMs: number;
  expiresAtMs: number;
  settle(answer: Answer | undefined): void;
}

interface Peer {
  attempts: Map<number, Attempt>;
  bytes: number;
  quietSinceMs: number;
  pingedAtMs: number;
  suspectUntilMs: number;
  /** The first attempt that was given up for the node's silence, and when it was sent. */
  abandoned: { number: number; sentAtMs: number } | undefined;
  /** A node that has proved slow, not dead, is allowed this much more time for a while. */
  slack: { ms: number; untilMs: number };
}

/** Sends single attempts and settles each exactly once: with its answer, or with undefined when none is coming. */
export class Exchange {
  readonly link: Link;
  readonly #clock: Clock;
  readonly #peers = new Map<string, Peer>();
  readonly #allowance = new Allowance();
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
    peer.attempts.set(++this.#number, { bytes, sentAtMs: now, expiresAtMs, settle });
    this.link.send(node, this.#number, request);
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
      const silentMs = now - peer.quietSinceMs - rttMs - peer.bytes / bytesPerMs;
      const slackMs = now < peer.slack.untilMs ? peer.slack.ms : 0;
      const allowedMs = peer.bytes > 0 ? quietMs : watchQuietFactor * quietMs;
      const isDown = silentMs > allowedMs + 2 * quietMs + rttMs + slackMs;
      if (isDown) {
        peer.suspectUntilMs = now + suspicionMs;
        this.link.suspect?.(node);
      } else if (silentMs > allowedMs && now - peer.pingedAtMs >= quietMs) this.#ping(node, peer, now);
      const lost = [...peer.attempts].filter(([, { expiresAtMs }]) => isDown || now > expiresAtMs + slackMs);
      const [first] = lost;
      if (first && now - (peer.abandoned?.sentAtMs ?? -Infinity) > slackMsMax) {
        peer.abandoned = { number: first[0], sentAtMs: first[1].sentAtMs };
      }
      if (first) this.#allowance.failed(this.#attempts, first[1].sentAtMs, now);
      for (const [number] of lost) this.#settle(peer, number, undefined);
    }
  }

  /** Settles every attempt as unanswered. */
  abandon(): void {
    for (const peer of this.#peers.values()) {
      for (const number of [...peer.attempts.keys()]) this.#settle(peer, number, undefined);
    }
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
