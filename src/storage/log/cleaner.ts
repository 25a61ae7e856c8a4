import type { BackgroundScheduler } from "../../base/background-scheduler.js";
import type { Clock } from "../../base/environment.js";
import type { WorkBudget } from "../../base/work-budget.js";
import type { Tuning } from "../../model/tuning.js";
import type { SharedLog } from "./shared-log.js";

const stepMsMax = { usual: 1, overfull: 4 };
const unbounded: WorkBudget = { rows: Infinity, bytes: Infinity, isSpent: false, spend: () => undefined };

interface LogCleanerOptions {
  log: SharedLog;
  background: Pick<BackgroundScheduler, "run">;
  clock: Clock;
  tuning: Pick<Tuning, "nodeLogBytes" | "nodeLogMs">;
  /** Asks the partition, if it is loaded, to write its state and give up the slot. */
  release: (id: number, slot: number) => void;
}

/** Removes the oldest segments of the shared log in the background, so that the log stays within its bounds. */
export class LogCleaner {
  readonly #options: LogCleanerOptions;
  #isQueued = false;

  constructor(options: LogCleanerOptions) {
    this.#options = options;
  }

  /** Call it between two steps of any partition. */
  tick(): void {
    const { log, tuning, release } = this.#options;
    // If the background cannot keep up, the calls have to wait.
    while (log.bytes > 2 * tuning.nodeLogBytes) log.removeOldest(release, unbounded);
    this.#maybeQueue();
  }

  get #isDue(): boolean {
    const { log, clock, tuning } = this.#options;
    return log.isDue(tuning.nodeLogBytes, clock.monotonicMs() - tuning.nodeLogMs);
  }

  /** A checkpoint may first apply many slots, which its rows do not show. So a step is bounded in time as well. */
  #withDeadline(budget: WorkBudget): WorkBudget {
    const { log, clock, tuning } = this.#options;
    const endMs = clock.monotonicMs() + (log.bytes > tuning.nodeLogBytes ? stepMsMax.overfull : stepMsMax.usual);
    return {
      rows: budget.rows,
      bytes: budget.bytes,
      get isSpent() {
        return budget.isSpent || clock.monotonicMs() > endMs;
      },
      spend: (rows, bytes) => budget.spend(rows, bytes),
    };
  }

  #maybeQueue(): void {
    if (this.#isQueued || !this.#isDue) return;
    const { log, background, release } = this.#options;
    this.#isQueued = true;
    background.run((granted) => {
      const budget = this.#withDeadline(granted);
      while (this.#isDue && !budget.isSpent) log.removeOldest(release, budget);
      this.#isQueued = false;
      this.#maybeQueue();
    });
  }
}
