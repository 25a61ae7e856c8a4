import { constants, fstatSync, openSync, write, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** Lines wait in memory up to this size. Later ones are dropped. */
const queuedBytesMax = 1024 * 1024;
const retryMs = 50;
const hangsAfterMs = 500;

/**
 * A descriptor for the same output whose writes fail rather than block, or undefined if there is none. On Linux a pipe
 * or a terminal is opened anew, because the setting would otherwise affect every process that shares the descriptor.
 */
function openNonBlocking(stream: { fd: number; isTTY?: boolean }): number | undefined {
  const stats = fstatSync(stream.fd);
  try {
    const flags = constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY;
    if (process.platform === "linux" && (stats.isFIFO() || stream.isTTY))
      return openSync(`/proc/self/fd/${stream.fd}`, flags);
  } catch {
    // It belongs to another user, or has no reader.
  }
  // Node made pipes and sockets non-blocking when it created the stream.
  return stats.isFIFO() || stats.isSocket() ? stream.fd : undefined;
}

/**
 * Writes a node's log without ever blocking the node, even on a full pipe, a stopped terminal, or a disk that is full
 * or hangs. Lines that do not fit in the queue are dropped whole, and counted.
 */
export class LogOutput {
  /** The lines that all outputs of this process have dropped. */
  static dropped = 0;
  /** Called with the number of dropped lines once the output has caught up again. */
  onRecovery: (dropped: number) => void = () => undefined;
  readonly #descriptor: number;
  /** Whether a write may block, as one to a file can. Such writes run on another thread. */
  readonly #mayBlock: boolean;
  #lines: Buffer[] = [];
  #bytes = 0;
  #unreportedDrops = 0;
  /** The write that runs on another thread. */
  #backgroundWrite: { lines: number; startedAtMs: number } | undefined;
  /** Set while a write runs, or waits to be tried again. */
  #isBusy = false;

  constructor(stream: { fd: number; isTTY?: boolean }) {
    const descriptor = openNonBlocking(stream);
    this.#descriptor = descriptor ?? stream.fd;
    this.#mayBlock = descriptor === undefined;
  }

  write(text: string): void {
    const line = Buffer.from(text);
    if (this.#bytes + line.length > queuedBytesMax) {
      LogOutput.dropped++;
      this.#unreportedDrops++;
      return;
    }
    this.#lines.push(line);
    this.#bytes += line.length;
    if (!this.#isBusy) this.#writeQueued();
  }

  /** Resolves once all lines are written, or after `limitMs`. */
  async drain(limitMs: number): Promise<void> {
    const deadlineMs = performance.now() + limitMs;
    while (this.#bytes > 0 && performance.now() < deadlineMs) await sleep(5);
  }

  /** For a process that is exiting: writes the lines that wait behind a running write, unless that one hangs. */
  writeLastLines(): void {
    if (!this.#backgroundWrite || performance.now() - this.#backgroundWrite.startedAtMs > hangsAfterMs) return;
    try {
      writeSync(this.#descriptor, Buffer.concat(this.#lines.slice(this.#backgroundWrite.lines)));
    } catch {
      // There is nowhere left to report it.
    }
  }

  #writeQueued(): void {
    this.#isBusy = true;
    if (this.#mayBlock) {
      this.#backgroundWrite = { lines: this.#lines.length, startedAtMs: performance.now() };
      write(this.#descriptor, Buffer.concat(this.#lines), (error, count) => {
        this.#backgroundWrite = undefined;
        if (this.#handleWriteResult(error, count)) this.#writeQueued();
      });
      return;
    }
    for (let hasMore = true; hasMore;) {
      let result: [error: unknown, count: number];
      try {
        // A pipe takes a short line whole or not at all, so the lines of processes that share it do not mix.
        result = [null, writeSync(this.#descriptor, this.#lines[0] ?? Buffer.alloc(0))];
      } catch (error) {
        result = [error, 0];
      }
      hasMore = this.#handleWriteResult(...result);
    }
  }

  /**
   * Removes what was written from the queue, and returns whether to write more at once. A failed write is retried
   * later, as a full disk may get room.
   */
  #handleWriteResult(error: unknown, count: number): boolean {
    if (error) {
      setTimeout(() => this.#writeQueued(), retryMs).unref();
      return false;
    }
    this.#bytes -= count;
    let [whole, rest] = [0, count];
    for (let line = this.#lines[0]; line && rest >= line.length; line = this.#lines[++whole]) rest -= line.length;
    this.#lines.splice(0, whole);
    if (this.#lines[0]) this.#lines[0] = this.#lines[0].subarray(rest);
    if (this.#lines.length > 0) return true;
    this.#isBusy = false;
    const unreported = this.#unreportedDrops;
    this.#unreportedDrops = 0;
    if (unreported > 0) this.onRecovery(unreported);
    return false;
  }
}
