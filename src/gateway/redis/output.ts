import type { Socket } from "node:net";
import type { ByteString } from "../../base/byte-string.js";
import type { Quota } from "../limits.js";
import type { RedisLimits } from "./port-limits.js";

/** Replies go to the socket in pieces of this size, so that a slow reader's progress can be seen. */
const pieceBytes = 256 * 1024;

/** What waits to be sent on one connection. The replies of one turn leave in one write. */
export class Output {
  unsentBytes = 0;
  readonly #socket: Socket;
  readonly #limits: RedisLimits;
  readonly #quota: Quota;
  readonly #onProgress: () => void;
  #pieces: ByteString[] = [];
  #isFlushDue = false;
  /** The size of the piece that the socket has not taken yet. */
  #writingBytes = 0;
  #isEnding = false;
  #progressAtMs = 0;
  #release: (() => void) | undefined;

  constructor(socket: Socket, limits: RedisLimits, quota: Quota, onProgress: () => void) {
    this.#socket = socket;
    this.#limits = limits;
    this.#quota = quota;
    this.#onProgress = onProgress;
  }

  /** Whether less than `bytesMax` is unsent, and the port has room for it. */
  isBelow(bytesMax: number): boolean {
    return this.unsentBytes <= this.#limits.smallBytes || (this.unsentBytes < bytesMax && this.#quota.hasRoomFor(0));
  }

  isStalled(nowMs: number): boolean {
    return this.#writingBytes > 0 && nowMs - this.#progressAtMs > this.#limits.stallMs;
  }

  write(text: ByteString): void {
    if (text === "" || this.#isEnding) return;
    const last = this.#pieces.at(-1);
    if (last !== undefined && last.length + text.length <= pieceBytes)
      this.#pieces[this.#pieces.length - 1] = last + text;
    else for (let at = 0; at < text.length; at += pieceBytes) this.#pieces.push(text.slice(at, at + pieceBytes));
    this.#count(text.length);
    if (this.#isFlushDue || this.#writingBytes > 0) return;
    this.#isFlushDue = true;
    process.nextTick(this.#flush);
  }

  /** Ends the stream after what has been written. */
  end(): void {
    this.#isEnding = true;
    if (!this.#isFlushDue && this.#writingBytes === 0) this.#flush();
  }

  discard(): void {
    this.#isEnding = true;
    this.#pieces = [];
    this.#count(-this.unsentBytes);
  }

  readonly #flush = (): void => {
    this.#isFlushDue = false;
    const piece = this.#pieces.shift();
    if (piece === undefined) {
      if (this.#isEnding) this.#socket.end();
      return;
    }
    this.#progressAtMs = performance.now();
    this.#writingBytes = piece.length;
    this.#socket.write(piece, "latin1", this.#written);
  };

  readonly #written = (error?: Error | null): void => {
    if (error || this.#socket.destroyed) return;
    const mayHaveWaited = this.unsentBytes > this.#limits.smallBytes;
    this.#count(-this.#writingBytes);
    this.#writingBytes = 0;
    this.#flush();
    if (mayHaveWaited) this.#onProgress();
  };

  #count(change: number): void {
    this.unsentBytes += change;
    this.#release?.();
    this.#release = this.unsentBytes > this.#limits.smallBytes ? this.#quota.take(this.unsentBytes) : undefined;
  }
}
