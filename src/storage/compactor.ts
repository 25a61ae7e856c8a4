import type { BackgroundScheduler } from "../base/background-scheduler.js";
import { ClosedError } from "../base/errors.js";
import type { CompactionPacer, CompactionResult, Disk } from "./disk.js";

type CompactionDone = (result: CompactionResult | Error) => void;

/** Runs a disk's compactions one at a time, within the node's budget for background work (rule 22). */
export class Compactor {
  /** How much of the running compaction's copying is done, from 0 to 1. */
  share = 0;
  readonly #disk: Pick<Disk, "compact">;
  readonly #background: Pick<BackgroundScheduler, "run" | "charge">;
  readonly #stop = new AbortController();
  /** Those who have asked since the running compaction began. One more serves them all. */
  #waiting: CompactionDone[] = [];
  #isRunning = false;

  constructor(disk: Pick<Disk, "compact">, background: Pick<BackgroundScheduler, "run" | "charge">) {
    this.#disk = disk;
    this.#background = background;
  }

  /**
   * Rewrites the data directory's files. If `done` gets no error, they have no unused space, and no byte of a row or a segment
   * whose removal was synced before this call. `done` is not called after `close`.
   */
  compact(done: CompactionDone): void {
    this.#waiting.push(done);
    if (!this.#isRunning) this.#begin();
  }

  /** Gives up the running compaction at its next step. */
  close(): void {
    this.#stop.abort(new ClosedError("the node is stopping"));
  }

  #begin(): void {
    const { signal } = this.#stop;
    const served = this.#waiting;
    this.#waiting = [];
    this.#isRunning = served.length > 0 && !signal.aborted;
    if (!this.#isRunning) return;
    this.share = 0;
    const pacer: CompactionPacer = { pause: (rows, bytes, share) => this.#pause(rows, bytes, share) };
    this.#disk.compact(pacer, (result) => {
      if (!signal.aborted) for (const done of served) done(result);
      this.#begin();
    });
  }

  async #pause(rows: number, bytes: number, share: number): Promise<void> {
    const { signal } = this.#stop;
    this.share = share;
    signal.throwIfAborted();
    this.#background.charge(rows, bytes);
    await new Promise<void>((resolve) => {
      const resume = (): void => {
        signal.removeEventListener("abort", resume);
        resolve();
      };
      signal.addEventListener("abort", resume);
      this.#background.run(resume);
    });
    signal.throwIfAborted();
  }
}
