import type { Socket } from "node:net";

/**
 * With this much queued, a line stops reading, and TCP slows the sender. That allows 100 MB/s over the longest link.
 */
const queuedBytesMax = 16 << 20;
/** Each chunk counts for this much more than its length, so that the number of tiny chunks is bounded too. */
const chunkOverheadBytes = 256;
/** Timers err by up to a millisecond, so the last part of a delay is spent in short blocking sleeps. */
const blockingSleepBelowMs = 1.5;
const blockingSleepMs = 0.25;
const sleepCell = new Int32Array(new SharedArrayBuffer(4));

/** Carries bytes from one socket to another, in order, each after its delay and never before. */
export class DelayLine {
  readonly #source: Socket;
  readonly #sink: Socket;
  readonly #pacer: Pacer;
  /** `null` stands for the end of the stream. */
  readonly #queue: { dueAtMs: number; bytes: Buffer | null }[] = [];
  #queuedBytes = 0;

  constructor(source: Socket, sink: Socket, pacer: Pacer) {
    this.#source = source;
    this.#sink = sink;
    this.#pacer = pacer;
    sink.on("drain", () => this.#applyBackpressure());
    sink.on("close", () => this.#applyBackpressure());
  }

  push(bytes: Buffer | null, delayMs: number): void {
    if (bytes?.length === 0) return;
    const now = performance.now();
    this.#queue.push({ dueAtMs: now + delayMs, bytes });
    this.#queuedBytes += (bytes?.length ?? 0) + chunkOverheadBytes;
    const dueAtMs = this.deliver(now);
    if (dueAtMs !== undefined) this.#pacer.watch(this, dueAtMs);
  }

  /** Counts bytes that wait upstream, in a throttle, against this line's limit. A negative number releases them. */
  reserve(bytes: number): void {
    this.#queuedBytes += bytes;
    this.#applyBackpressure();
  }

  /** Writes the chunks that are due, and returns the time at which the next one is. */
  deliver(now: number): number | undefined {
    this.#sink.cork();
    for (let next = this.#queue[0]; next !== undefined && next.dueAtMs <= now; next = this.#queue[0]) {
      this.#queue.shift();
      this.#queuedBytes -= (next.bytes?.length ?? 0) + chunkOverheadBytes;
      if (!this.#sink.writable) continue;
      if (next.bytes === null) this.#sink.destroySoon();
      else this.#sink.write(next.bytes);
    }
    this.#sink.uncork();
    this.#applyBackpressure();
    return this.#queue[0]?.dueAtMs;
  }

  #applyBackpressure(): void {
    const unsentBytes = this.#sink.destroyed ? 0 : this.#sink.writableLength;
    if (this.#queuedBytes + unsentBytes > queuedBytesMax) this.#source.pause();
    else if (this.#source.isPaused()) this.#source.resume();
  }
}

/**
 * One precise timer for all the delay lines of a thread. It blocks that thread, which must therefore do nothing else.
 */
export class Pacer {
  readonly #lines = new Set<DelayLine>();
  #nextDueAtMs = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #isSleeping = false;

  watch(line: DelayLine, dueAtMs: number): void {
    this.#lines.add(line);
    if (dueAtMs >= this.#nextDueAtMs) return;
    this.#nextDueAtMs = dueAtMs;
    this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#isSleeping || this.#nextDueAtMs === Infinity) return;
    const leftMs = this.#nextDueAtMs - performance.now();
    if (leftMs > blockingSleepBelowMs) {
      this.#timer = setTimeout(() => this.#deliverDue(), Math.max(1, Math.floor(leftMs - 1)));
      return;
    }
    // The event loop reads the sockets between two sleeps, so an arrival is timed at most one sleep late.
    this.#isSleeping = true;
    setImmediate(() => {
      const sleepMs = Math.min(blockingSleepMs, this.#nextDueAtMs - performance.now());
      if (sleepMs > 0) Atomics.wait(sleepCell, 0, 0, sleepMs);
      this.#isSleeping = false;
      this.#deliverDue();
    });
  }

  #deliverDue(): void {
    const now = performance.now();
    if (now >= this.#nextDueAtMs) {
      this.#nextDueAtMs = Infinity;
      for (const line of this.#lines) {
        const dueAtMs = line.deliver(now);
        if (dueAtMs === undefined) this.#lines.delete(line);
        else this.#nextDueAtMs = Math.min(this.#nextDueAtMs, dueAtMs);
      }
    }
    this.#schedule();
  }
}
