import { socketHeartbeatMs } from "../web/protocol.js";

const mebibyte = 1024 * 1024;

/** The limits that keep a gateway's callers, however many and however slow, from exhausting a node. */
export const defaultGatewayLimits = {
  /** A new connection takes the place of the one that has been idle longest, if any is. */
  connectionsMax: 1024,
  /**
   * Longer than the 60 s for which a load balancer keeps an idle connection. If the node closed first, a request could
   * race with the close.
   */
  keepAliveMs: 75_000,
  /** Requests that wait on one connection for the one before them. */
  pipelinedMax: 32,
  /** The limits on calls and on watches, with their reserves, leave room within `connectionsMax` for the probes. */
  callsMax: 384,
  watchersMax: 512,
  /** Connections whose TLS handshake is unfinished. A new one takes the place of the oldest. */
  handshakesMax: 1024,
  /** WebSockets do not count as connections, nor their calls and watches as those above. */
  socketsMax: 16_384,
  socketCallsMax: 4096,
  socketWatchesMax: 32_768,
  socketHeartbeatMs,
  /** A WebSocket's client that has sent nothing for this long is pinged, and has `stallMs` to answer. */
  socketSilenceMs: 600_000,
  /** The messages that have begun to arrive on WebSockets. */
  arrivingBytesMax: 64 * mebibyte,
  /** Watchers that have read nothing for `slowAfterMs`. Each keeps one answer from its leader in memory. */
  slowWatchersMax: 16,
  slowAfterMs: 1000,
  /** The bodies in memory: those of requests until they are answered, and those of responses until they are sent. */
  heldBytesMax: 64 * mebibyte,
  /** Events that are being sent have a limit of their own, so that watchers cannot crowd out writers. */
  eventBytesMax: 128 * mebibyte,
  headersMs: 5000,
  requestMs: 30_000,
  /** A caller that reads nothing for this long is disconnected. */
  stallMs: 30_000,
  /** How long the rest of a refused body is read and dropped. */
  lingerMs: 2000,
  heartbeatMs: 10_000,
};
export type GatewayLimits = typeof defaultGatewayLimits;

/**
 * A full quota still has this share in reserve, for the users that hold less than `smallUserShare` of it. So a user that fills a
 * quota does not shut the others out.
 */
const reserveShare = 1 / 8;
const smallUserShare = 1 / 32;

/** Counts the use of a limited resource. */
export class Quota {
  readonly #max: number;
  #used = 0;
  /** Has only the users that hold something. */
  readonly #usedByUser = new Map<string, number>();

  constructor(max: number) {
    this.#max = max;
  }

  hasRoomFor(amount: number, user?: string): boolean {
    if (this.#used + amount <= this.#max) return true;
    if (user === undefined || this.#used + amount > (1 + reserveShare) * this.#max) return false;
    return (this.#usedByUser.get(user) ?? 0) + amount <= smallUserShare * this.#max;
  }

  /** Takes the amount, even if that exceeds the limit. Returns a function that releases it. */
  take(amount: number, user?: string): () => void {
    this.#add(amount, user);
    return () => this.#add(-amount, user);
  }

  #add(amount: number, user: string | undefined): void {
    this.#used += amount;
    if (user === undefined) return;
    const used = (this.#usedByUser.get(user) ?? 0) + amount;
    if (used === 0) this.#usedByUser.delete(user);
    else this.#usedByUser.set(user, used);
  }
}

export type Quotas = Record<
  "calls" | "watchers" | "slowWatchers" | "bytes" | "eventBytes" | "socketCalls" | "socketWatches" | "arrivingBytes",
  Quota
>;

export function createQuotas(limits: GatewayLimits): Quotas {
  return {
    calls: new Quota(limits.callsMax),
    watchers: new Quota(limits.watchersMax),
    slowWatchers: new Quota(limits.slowWatchersMax),
    bytes: new Quota(limits.heldBytesMax),
    eventBytes: new Quota(limits.eventBytesMax),
    socketCalls: new Quota(limits.socketCallsMax),
    socketWatches: new Quota(limits.socketWatchesMax),
    arrivingBytes: new Quota(limits.arrivingBytesMax),
  };
}
