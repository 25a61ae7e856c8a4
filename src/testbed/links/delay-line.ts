import type { Socket } from "node:net";

/** Beyond this, a line stops reading and TCP holds the sender back. It allows 100 MB/s over the longest link. */
const heldBytesMax = 16 << 20;
/** What a chunk counts for beyond its bytes, so that tiny ones are bounded too. */
const chunkOverheadBytes = 256;
/** A timer counts whole milliseconds and errs by up to one, so the last stretch before a delivery is slept in naps. */
const napsFromMs = 1.5;
const napMs = 0.25;
const napCell = new Int32Array(new SharedArrayBuffer(4));

/** Carries bytes from one socket to another, in order, each after its delay and never before. */
export class DelayLine {
  readonly #source: Socket;
  readonly #sink: Socket;
  readonly #pacer: Pacer;
  /** `null` stands for the end of the stream. */
  readonly #queue: { dueAt: number; bytes: Buffer | null }[] = [];
  #queuedBytes = 0;

  constructor(source: Socket, sink: Socket, pacer: Pacer) {
    this.#source = source;
    this.#sink = sink;
    this.#pacer = pacer;
    sink.on("drain", () => this.#throttle());
    sink.on("close", () => this.#throttle());
  }

  push(bytes: Buffer | null, delayMs: number): void {
    if (bytes?.length === 0) return;
    const now = performance.now();
    this.#queue.push({ dueAt: now + delayMs, bytes });
    this.#queuedBytes += (bytes?.length ?? 0) + chunkOverheadBytes;
    const dueAt = this.deliver(now);
    if (dueAt !== undefined) this.#pacer.watch(this, dueAt);
  }

  /** Counts bytes that wait before this line against its bound. A negative number gives them back. */
  reserve(bytes: number): void {
    this.#queuedBytes += bytes;
    this.#throttle();
  }

  /** Writes all that is due, and returns when the next chunk will be. */
  deliver(now: number): number | undefined {
    this.#sink.cork();
    for (let next = this.#queue[0]; next !== undefined && next.dueAt <= now; next = this.#queue[0]) {
      this.#queue.shift();
      this.#queuedBytes -= (next.bytes?.length ?? 0) + chunkOverheadBytes;
      if (!this.#sink.writable) continue;
      if (next.bytes === null) this.#sink.destroySoon();
      else this.#sink.write(next.bytes);
    }
    this.#sink.uncork();
    this.#throttle();
    return this.#queue[0]?.dueAt;
  }

  #throttle(): void {
    const unsentBytes = this.#sink.destroyed ? 0 : this.#sink.writableLength;
    if (this.#queuedBytes + unsentBytes > heldBytesMax) this.#source.pause();
    else if (this.#source.isPaused()) this.#source.resume();
  }
}

/** One alarm for all the lines of a thread. Its naps block that thread, which must therefore do nothing else. */
export class Pacer {
  readonly #lines = new Set<DelayLine>();
  #wakeAt = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #napping = false;

  watch(line: DelayLine, dueAt: number): void {
    this.#lines.add(line);
    if (dueAt >= this.#wakeAt) return;
    this.#wakeAt = dueAt;
    this.#arm();
  }

  #arm(): void {
    clearTimeout(this.#timer);
    if (this.#napping || this.#wakeAt === Infinity) return;
    const leftMs = this.#wakeAt - performance.now();
    if (leftMs > napsFromMs) {
      this.#timer = setTimeout(() => this.#wake(), Math.max(1, Math.floor(leftMs - 1)));
      return;
    }
    // Between two naps the event loop reads the sockets, so arrivals are stamped at most one nap late.
    this.#napping = true;
    setImmediate(() => {
      const sleepMs = Math.min(napMs, this.#wakeAt - performance.now());
      if (sleepMs > 0) Atomics.wait(napCell, 0, 0, sleepMs);
      this.#napping = false;
      this.#wake();
    });
  }

  #wake(): void {
    const now = performance.now();
    if (now >= this.#wakeAt) {
      this.#wakeAt = Infinity;
      for (const line of this.#lines) {
        const dueAt = line.deliver(now);
        if (dueAt === undefined) this.#lines.delete(line);
        else this.#wakeAt = Math.min(this.#wakeAt, dueAt);
      }
    }
    this.#arm();
  }
}
