import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import type { Quota } from "../limits.js";

/** What a message may have before its client is known, and what is never refused afterwards. */
const smallBytes = 16 * 1024;
/** The memory that each chunk of a message costs beyond its bytes. A message may arrive one byte at a time. */
const chunkOverheadBytes = 128;
const controlHeaderBytes = 6;

/**
 * Counts the bytes of a WebSocket's unfinished message against the node's quota. The library bounds each message, but
 * not the sum over thousands of sockets.
 */
export class Intake {
  /** When the last bytes arrived. */
  heardAtMs = performance.now();
  /** When the unfinished message began. It is Infinity while there is none. */
  begunAtMs = Infinity;
  /** False until the client is known. */
  acceptsLarge = false;
  readonly #quota: Quota;
  #bytes = 0;
  #chunks = 0;
  #release: (() => void) | undefined;

  /** `overflow` must destroy the connection. */
  constructor(socket: WebSocket, connection: Duplex, quota: Quota, overflow: () => void) {
    this.#quota = quota;
    // The library's own listener runs between these two, and reports the frames that the chunk completes.
    connection.prependListener("data", (chunk: Buffer) => {
      this.heardAtMs = performance.now();
      this.#bytes += chunk.length;
      this.#chunks++;
    });
    connection.on("data", () => {
      if (!this.#holdUnfinished()) overflow();
    });
    const countControl = (data: Buffer): void => {
      this.#bytes = Math.max(0, this.#bytes - data.length - controlHeaderBytes);
    };
    const forget = (): void => {
      this.#bytes = 0;
      this.begunAtMs = Infinity;
    };
    socket.on("message", forget).on("ping", countControl).on("pong", countControl);
    socket.on("close", () => {
      forget();
      this.#holdUnfinished();
    });
  }

  /** Returns false if there is no room for what has arrived. */
  #holdUnfinished(): boolean {
    if (this.#bytes === 0) this.#chunks = 0;
    const bytes = this.#bytes + this.#chunks * chunkOverheadBytes;
    this.#release?.();
    this.#release = undefined;
    this.begunAtMs = bytes === 0 ? Infinity : Math.min(this.begunAtMs, this.heardAtMs);
    if (bytes <= smallBytes) return true;
    if (!this.acceptsLarge || !this.#quota.hasRoomFor(bytes)) return false;
    this.#release = this.#quota.take(bytes);
    return true;
  }
}
