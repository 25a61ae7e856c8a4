import { byteMs, rowMs, type BackgroundStep, type WorkBudget } from "./work-budget.js";
import type { Clock } from "./environment.js";
import { JobQueue } from "./job-queue.js";

/** What the scheduler needs of the node's store, to keep the writes of two slices out of one commit. */
export interface WriteProgress {
  /** Rises with each write. */
  readonly writeCount: number;
  readonly position: number;
  afterSync(position: number, action: () => void): void;
}

/** The size of a slice of work, and the pause after it as a multiple of its cost, on a busy and on an idle node. */
const paces = {
  busy: { rows: 256, bytes: 256 * 1024, pauseFactor: 3 },
  idle: { rows: 1024, bytes: 1024 * 1024, pauseFactor: 0 },
};
/** A node counts as idle this long after its last call. */
const idleAfterMs = 1000;
/** A slice takes no further step once it has run this long. */
const sliceMsMax = 2;
/** The longest pause, so that background work makes progress under any load. */
const pauseMsMax = 100;
class Slice implements WorkBudget {
  constructor(
    public rows: number,
    public bytes: number,
  ) {}

  get isSpent(): boolean {
    return this.rows <= 0 || this.bytes <= 0;
  }

  spend(rows: number, bytes: number): void {
    this.rows -= rows;
    this.bytes -= bytes;
  }
}

/**
 * Runs all of a node's background work, such as deletes, copies and expiry, within one budget (rule 22).
 *
 * Steps run in the order in which they were queued, so jobs take turns. They run in slices of a millisecond or two, each
 * in a turn of its own. After a slice that wrote, the next waits until those writes are synced. While the node serves
 * calls, a pause follows each slice, which leaves the calls three quarters of the time.
 */
export class BackgroundScheduler {
  /** The work that takes several rounds of messages. */
  readonly jobs: JobQueue;
  readonly #clock: Clock;
  readonly #store: WriteProgress;
  /** The steps that wait. Each job queues one step at a time, which bounds this set. */
  readonly #steps = new Set<{ step: BackgroundStep }>();
  #lastCallAtMs = -Infinity;
  #pausedUntilMs = -Infinity;
  /** Whether a slice is running, or waits for its timer or for the disk. */
  #isActive = false;
  #closed = false;

  constructor(clock: Clock, store: WriteProgress) {
    this.#clock = clock;
    this.#store = store;
    this.jobs = new JobQueue(clock, (step) => this.run(step));
  }

  /** How many steps wait. */
  get backlog(): number {
    return this.#steps.size;
  }

  /** Runs `step` once, in a later turn. Returns a function that cancels it. */
  run(step: BackgroundStep): () => void {
    const entry = { step };
    if (!this.#closed) this.#steps.add(entry);
    if (!this.#isActive) this.#schedule();
    return () => void this.#steps.delete(entry);
  }

  /** Counts background work that was done outside a step, such as storing a chunk as it arrived. */
  charge(rows: number, bytes: number): void {
    this.#pauseFor(rows * rowMs + bytes * byteMs);
  }

  /** Notes that the node has just served a client's call, which makes background work slow down. */
  noteCall(nowMs: number): void {
    this.#lastCallAtMs = nowMs;
  }

  /** Call it at each of the node's ticks. `lateMs` is how long that was overdue. */
  tick(lateMs: number): void {
    this.jobs.tick(lateMs, this.#pace === paces.busy);
  }

  /** Drops the steps that wait, and takes no more. */
  close(): void {
    this.#closed = true;
    this.#steps.clear();
  }

  get #pace(): (typeof paces)["idle"] {
    return this.#clock.monotonicMs() - this.#lastCallAtMs < idleAfterMs ? paces.busy : paces.idle;
  }

  #pauseFor(costMs: number): void {
    const nowMs = this.#clock.monotonicMs();
    const untilMs = Math.max(nowMs, this.#pausedUntilMs) + costMs * this.#pace.pauseFactor;
    this.#pausedUntilMs = Math.min(untilMs, nowMs + pauseMsMax);
  }

  #schedule(): void {
    this.#isActive = this.#steps.size > 0;
    if (!this.#isActive) return;
    this.#clock.after(Math.max(0, this.#pausedUntilMs - this.#clock.monotonicMs()), () => this.#runSlice());
  }

  #runSlice(): void {
    const { rows, bytes } = this.#pace;
    const slice = new Slice(rows, bytes);
    const { writeCount } = this.#store;
    const startedAtMs = this.#clock.monotonicMs();
    let tookMs = 0;
    // A step that is queued during this slice waits for the next.
    let stepsLeft = this.#steps.size;
    for (const entry of this.#steps) {
      this.#steps.delete(entry);
      entry.step(slice);
      slice.spend(1, 0);
      tookMs = this.#clock.monotonicMs() - startedAtMs;
      if (--stepsLeft === 0 || slice.isSpent || tookMs >= sliceMsMax) break;
    }
    this.#pauseFor(Math.max(tookMs, (rows - slice.rows) * rowMs + (bytes - slice.bytes) * byteMs));
    if (this.#store.writeCount === writeCount) this.#schedule();
    else this.#store.afterSync(this.#store.position, () => this.#schedule());
  }
}
