const mebibyte = 1024 * 1024;

/** What keeps callers over HTTP, however many and however slow, from filling a node. */
export const defaultBounds = {
  /** A new connection takes the place of the one that has been idle longest, if any is. */
  connectionsMax: 1024,
  /** A load balancer keeps an idle connection for 60 s. Were the node to close it first, a request could meet the close. */
  keepAliveMs: 75_000,
  /** Requests that wait on one connection for the one before them. */
  pipelinedMax: 32,
  /** Calls and watches together leave some connections to the probes. */
  callsMax: 384,
  watchersMax: 512,
  /** Watchers that have taken nothing for `slowAfterMs`. Each holds one answer of its leader. */
  slowWatchersMax: 16,
  slowAfterMs: 1000,
  /** The bodies that are held: those of requests until they are answered, and those of answers until they have left. */
  heldBytesMax: 64 * mebibyte,
  /** Events on their way have a bound of their own, so that watchers cannot keep writers out. */
  eventBytesMax: 128 * mebibyte,
  headersMs: 5000,
  requestMs: 30_000,
  /** A reader that takes nothing for this long loses its connection. */
  stallMs: 30_000,
  /** How long the rest of a refused body is read and dropped. */
  lingerMs: 2000,
  heartbeatMs: 10_000,
};
export type Bounds = typeof defaultBounds;

/** Counts something that there is only so much of. */
export class Budget {
  readonly #max: number;
  #used = 0;

  constructor(max: number) {
    this.#max = max;
  }

  hasRoomFor(amount: number): boolean {
    return this.#used + amount <= this.#max;
  }

  /** It takes the amount even without room. Returns a function that gives it back. */
  take(amount: number): () => void {
    this.#used += amount;
    return () => (this.#used -= amount);
  }
}

export type Budgets = Record<"calls" | "watchers" | "slowWatchers" | "bytes" | "eventBytes", Budget>;

export function budgetsOf(bounds: Bounds): Budgets {
  return {
    calls: new Budget(bounds.callsMax),
    watchers: new Budget(bounds.watchersMax),
    slowWatchers: new Budget(bounds.slowWatchersMax),
    bytes: new Budget(bounds.heldBytesMax),
    eventBytes: new Budget(bounds.eventBytesMax),
  };
}
