/** Bytes are let through in slices of at most this much time, so that a large chunk arrives bit by bit. */
const sliceMs = 4;

interface QueuedChunk {
  bytes: Buffer | null;
  pass(bytes: Buffer | null): void;
}

/** Limits the rate of one direction of a link. All its connections share one queue, from which nothing is dropped. */
export class Throttle {
  /** The bytes that have passed so far, throttled or not. */
  bytesCarried = 0;
  readonly #queue: QueuedChunk[] = [];
  #bytesPerMs = Infinity;
  #releasedAtMs = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Sets the rate in Mbit/s. `Infinity` lifts the limit, also for bytes that are already queued. */
  setRate(mbit: number): void {
    this.#bytesPerMs = (mbit * 1000) / 8;
  }

  /** `pass` gets the bytes in order, perhaps in several parts. `null` stands for the end of a stream. */
  push(bytes: Buffer | null, pass: QueuedChunk["pass"]): void {
    if (this.#queue.push({ bytes, pass }) > 1) return;
    this.#releasedAtMs = performance.now();
    if (this.#bytesPerMs === Infinity) this.#release();
    else this.#timer = setTimeout(() => this.#release(), Math.min(sliceMs, (bytes?.length ?? 0) / this.#bytesPerMs));
  }

  #release(): void {
    const now = performance.now();
    let allowedBytes =
      this.#bytesPerMs === Infinity ? Infinity : Math.ceil((now - this.#releasedAtMs) * this.#bytesPerMs);
    this.#releasedAtMs = now;
    for (let chunk = this.#queue[0]; chunk && allowedBytes > 0; chunk = this.#queue[0]) {
      const part = chunk.bytes?.subarray(0, allowedBytes) ?? null;
      if (part && chunk.bytes && part.length < chunk.bytes.length) chunk.bytes = chunk.bytes.subarray(allowedBytes);
      else this.#queue.shift();
      allowedBytes -= part?.length ?? 0;
      this.bytesCarried += part?.length ?? 0;
      chunk.pass(part);
    }
    clearTimeout(this.#timer);
    if (this.#queue.length > 0) this.#timer = setTimeout(() => this.#release(), sliceMs);
  }
}
