import { constants, fstatSync, openSync, write, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** Lines wait in memory up to this size. Later ones are dropped. */
const waitingBytesMax = 1024 * 1024;
const retryMs = 50;
const hangsAfterMs = 500;

/**
 * A descriptor for the same output whose writes fail rather than wait. Whether writes wait is a setting that all who
 * share a descriptor share, so on Linux a pipe or a terminal is opened anew. Undefined if there is no such descriptor.
 */
function withoutWaiting(stream: { fd: number; isTTY?: boolean }): number | undefined {
  const stats = fstatSync(stream.fd);
  try {
    const flags = constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY;
    if (process.platform === "linux" && (stats.isFIFO() || stream.isTTY))
      return openSync(`/proc/self/fd/${stream.fd}`, flags);
  } catch {
    // It belongs to another user, or has no reader.
  }
  // Node has set these not to wait when it made the stream.
  return stats.isFIFO() || stats.isSocket() ? stream.fd : undefined;
}

/**
 * Writes a node's log so that no reader can hold the node up: not a full pipe, a stopped terminal, or a disk that is
 * full or hangs. Lines that find no room are dropped whole, and counted.
 */
export class LogOutput {
  /** The lines that all outputs of this process have dropped. */
  static dropped = 0;
  /** Called with the number of dropped lines once the output has caught up again. */
  onRecovery: (dropped: number) => void = () => undefined;
  readonly #descriptor: number;
  /** A write that may wait, as to a file, runs on another thread. */
  readonly #mayWait: boolean;
  #lines: Buffer[] = [];
  #bytes = 0;
  #unreported = 0;
  /** The write that runs on another thread. */
  #running: { lines: number; startedAtMs: number } | undefined;
  /** Set while a write runs, or waits to be tried again. */
  #isBusy = false;

  constructor(stream: { fd: number; isTTY?: boolean }) {
    const descriptor = withoutWaiting(stream);
    this.#descriptor = descriptor ?? stream.fd;
    this.#mayWait = descriptor === undefined;
  }

  write(text: string): void {
    const line = Buffer.from(text);
    if (this.#bytes + line.length > waitingBytesMax) {
      LogOutput.dropped++;
      this.#unreported++;
      return;
    }
    this.#lines.push(line);
    this.#bytes += line.length;
    if (!this.#isBusy) this.#writeWaiting();
  }

  /** Resolves once all lines are written, or after `limitMs`. */
  async drain(limitMs: number): Promise<void> {
    const deadlineMs = performance.now() + limitMs;
    while (this.#bytes > 0 && performance.now() < deadlineMs) await sleep(5);
  }

  /** For a process that is exiting: writes the lines that wait behind a running write, unless that one hangs. */
  writeLastLines(): void {
    if (!this.#running || performance.now() - this.#running.startedAtMs > hangsAfterMs) return;
    try {
      writeSync(this.#descriptor, Buffer.concat(this.#lines.slice(this.#running.lines)));
    } catch {
      // There is nowhere left to report it.
    }
  }

  #writeWaiting(): void {
    this.#isBusy = true;
    if (this.#mayWait) {
      this.#running = { lines: this.#lines.length, startedAtMs: performance.now() };
      write(this.#descriptor, Buffer.concat(this.#lines), (error, count) => {
        this.#running = undefined;
        if (this.#noteResult(error, count)) this.#writeWaiting();
      });
      return;
    }
    for (let goesOn = true; goesOn;) {
      let result: [error: unknown, count: number];
      try {
        // A pipe takes a short line whole or not at all, so the lines of processes that share it do not mix.
        result = [null, writeSync(this.#descriptor, this.#lines[0] ?? Buffer.alloc(0))];
      } catch (error) {
        result = [error, 0];
      }
      goesOn = this.#noteResult(...result);
    }
  }

  /** Returns whether to write on at once. A failed write is tried again, as a full disk may get room. */
  #noteResult(error: unknown, count: number): boolean {
    if (error) {
      setTimeout(() => this.#writeWaiting(), retryMs).unref();
      return false;
    }
    this.#bytes -= count;
    let [whole, rest] = [0, count];
    for (let line = this.#lines[0]; line && rest >= line.length; line = this.#lines[++whole]) rest -= line.length;
    this.#lines.splice(0, whole);
    if (this.#lines[0]) this.#lines[0] = this.#lines[0].subarray(rest);
    if (this.#lines.length > 0) return true;
    this.#isBusy = false;
    const unreported = this.#unreported;
    this.#unreported = 0;
    if (unreported > 0) this.onRecovery(unreported);
    return false;
  }
}
