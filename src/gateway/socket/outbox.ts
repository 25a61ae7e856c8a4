import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import type { Quota } from "../limits.js";

/** A large message goes in slices, so that a reader on a slow link shows progress and is not taken for a stalled one. */
const sliceBytes = 64 * 1024;
/** A message up to this size fits the system's buffers, so it is never refused while nothing waits. */
const smallBytes = 16 * 1024;
/** What may wait for one socket, so that a few cannot use up the node's quota. */
const unsentBytesMax = 16 * 1024 * 1024;
/** The memory that a waiting message costs beyond its bytes. */
const messageOverheadBytes = 256;

interface Unsent {
  rest: Buffer;
  done(): void;
}

/**
 * Sends a WebSocket's messages at its reader's pace. While much waits, the socket is not read, so a client that does not
 * read cannot ask for more.
 */
export class Outbox {
  /** Since when the reader has taken nothing of what waits. It is Infinity while nothing does. */
  stalledSinceMs = Infinity;
  readonly #socket: WebSocket;
  readonly #connection: Duplex;
  readonly #queue: Unsent[] = [];
  #bytes = 0;

  constructor(socket: WebSocket, connection: Duplex) {
    this.#connection = connection;
    this.#socket = socket;
  }

  /** Whether messages of this size may be added, and counted against `quota`. */
  hasRoomFor(bytes: number, quota: Quota): boolean {
    if (this.#queue.length === 0) return bytes <= smallBytes || quota.hasRoomFor(bytes);
    return this.#bytes + bytes <= unsentBytesMax && quota.hasRoomFor(bytes);
  }

  /** Sends the message, whatever room there is. If it has to wait, the returned promise resolves once it has left. */
  send(text: string, quota: Quota): Promise<void> | undefined {
    const socket = this.#socket;
    if (socket.readyState !== socket.OPEN) return undefined;
    if (this.#queue.length === 0 && socket.bufferedAmount + text.length <= smallBytes) {
      this.#corkForThisTurn();
      socket.send(text);
      return undefined;
    }
    return new Promise((resolve) => {
      const rest = Buffer.from(text);
      const cost = rest.length + messageOverheadBytes;
      const release = quota.take(cost);
      const done = (): void => {
        release();
        this.#bytes -= cost;
        resolve();
      };
      this.#bytes += cost;
      if (this.#bytes > sliceBytes) socket.pause();
      if (this.#queue.push({ rest, done }) === 1) this.#sendSlice();
    });
  }

  /** Drops what waits. Call it once the socket has closed. */
  clear(): void {
    for (const unsent of this.#queue.splice(0)) unsent.done();
  }

  /** The answers to the writes of one slot then leave in one system call. */
  #corkForThisTurn(): void {
    const connection = this.#connection;
    if (connection.writableCorked > 0) return;
    connection.cork();
    process.nextTick(() => {
      connection.uncork();
    });
  }

  #sendSlice(): void {
    const [first] = this.#queue;
    this.stalledSinceMs = first ? performance.now() : Infinity;
    if (!first) return this.#socket.resume();
    const fin = first.rest.length <= sliceBytes;
    this.#socket.send(first.rest.subarray(0, sliceBytes), { binary: false, fin }, (error) => {
      if (error) return this.clear();
      first.rest = first.rest.subarray(sliceBytes);
      if (fin) this.#queue.shift()?.done();
      this.#sendSlice();
    });
  }
}
