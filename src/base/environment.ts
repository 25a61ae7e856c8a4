/**
 * The interfaces through which nodes and clients reach time, randomness, the network and the log. The simulator
 * supplies its own implementations, and runs the same code.
 */

export interface Clock {
  /** Never goes back. Leases, timeouts and the failure detector count on it. */
  monotonicMs(): number;
  /** Milliseconds since 1970. It may jump, and safety never depends on it. */
  wallMs(): number;
  /** Returns a function that cancels the timer. */
  after(delayMs: number, action: () => void): () => void;
  /**
   * Runs `action` after the input that is already waiting has been handled. This is how batches form without a timer.
   */
  soon(action: () => void): void;
}

/** A number from 0 up to, but not including, 1. */
export type Random = () => number;

/** A lossy publish-subscribe network. It may drop, delay and reorder, and delivers a client's frame at most once. */
export interface Bus {
  readonly payloadBytesMax: number;
  /** A count that grows as bytes arrive, even in the middle of a message. Absent if the bus delivers messages whole. */
  readonly bytesReceived?: number;
  publish(subject: string, payload: Uint8Array): void;
  /** Of the subscribers that name the same `queue`, one gets each message. */
  subscribe(subject: string, receive: (subject: string, payload: Uint8Array) => void, queue?: string): void;
}

export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** `length` random letters and digits, of about five bits each. */
export function randomToken(random: Random, length: number): string {
  let token = "";
  while (token.length < length) token += Math.floor(random() * 36).toString(36);
  return token;
}
