/** Bytes are let through in slices of at most this much time, so that a large chunk arrives bit by bit. */
const sliceMs = 4;

interface Held {
  bytes: Buffer | null;
  pass(bytes: Buffer | null): void;
}

/** One direction of a link with a rate. All connections that use it share one queue, in which nothing is dropped. */
export class Throttle {
  /** All that has crossed, at whatever rate. */
  bytesCarried = 0;
  readonly #queue: Held[] = [];
  #bytesPerMs = Infinity;
  #passedAtMs = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `Infinity` lifts the limit, also for what already waits. */
  setRate(mbit: number): void {
    this.#bytesPerMs = (mbit * 1000) / 8;
  }

  /** `pass` gets the bytes in order, perhaps in several parts. `null` stands for the end of a stream. */
  push(bytes: Buffer | null, pass: Held["pass"]): void {
    if (this.#queue.push({ bytes, pass }) > 1) return;
    this.#passedAtMs = performance.now();
    if (this.#bytesPerMs === Infinity) this.#pass();
    else this.#timer = setTimeout(() => this.#pass(), Math.min(sliceMs, (bytes?.length ?? 0) / this.#bytesPerMs));
  }

  #pass(): void {
    const now = performance.now();
    let room = this.#bytesPerMs === Infinity ? Infinity : Math.ceil((now - this.#passedAtMs) * this.#bytesPerMs);
    this.#passedAtMs = now;
    for (let held = this.#queue[0]; held && room > 0; held = this.#queue[0]) {
      const part = held.bytes?.subarray(0, room) ?? null;
      if (part && held.bytes && part.length < held.bytes.length) held.bytes = held.bytes.subarray(room);
      else this.#queue.shift();
      room -= part?.length ?? 0;
      this.bytesCarried += part?.length ?? 0;
      held.pass(part);
    }
    clearTimeout(this.#timer);
    if (this.#queue.length > 0) this.#timer = setTimeout(() => this.#pass(), sliceMs);
  }
}
