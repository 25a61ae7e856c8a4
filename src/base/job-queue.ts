import type { Clock } from "./environment.js";
import { rowMs, type BackgroundStep } from "./work-budget.js";

/** Background work that takes several rounds of messages, such as a handoff, a move or a catch-up. */
export interface Job {
  /** About how many recent requests the job's partition has had. Busier partitions go first. */
  priority: number;
  /** How many places it takes while it runs, if its rounds cost more than those of a handoff. */
  places?: number;
  /** What the job costs all nodes together, if that is much more than a handoff. It is charged when the job starts. */
  costMs?: number;
  /** Begins the work. `done` frees the job's place, and calling it again is harmless. */
  start(done: () => void): void;
}

/**
 * How many places there are for running jobs. The number starts low and rises while jobs wait, but falls when the node's turns are long. Too
 * many would delay calls, and delay their own answers until those are asked for again.
 */
const windowMin = 12;
const windowMax = 96;
/** A timer that fires later than this shows that the turns are too long, for a node that serves calls and for an idle one. */
const lateMsMax = { busy: 5, idle: 20 };
/**
 * A job loses its place after this long, so that one which waits for a node holds up only itself. While this node is behind,
 * its jobs are probably just slow, and more of them would make that worse.
 */
const placeMs = { onTime: 1000, behind: 10_000 };
/** What any other job is charged. The window is what paces those. */
const jobMs = 0.04;
/** Priorities within a factor of two share a level. */
const levelCount = 16;
/** One job in this many is the one that has waited longest, so that busy partitions do not starve the others. */
const oldestEvery = 4;

interface Entry {
  job: Job;
  level: number;
}

/**
 * Paces a node's jobs (rule 22). Only a window of them runs at once, so a call never waits behind more than that many. They
 * start in waves, as jobs that start together share their messages and syncs. Each wave is a step of the
 * `BackgroundScheduler`, and so is charged to the same budget as all other background work.
 */
export class JobQueue {
  readonly #clock: Clock;
  readonly #runStep: (step: BackgroundStep) => void;
  /** The jobs that wait, oldest first: all of them, and by level. A partition has one of a kind at a time, which bounds them. */
  readonly #waiting = new Set<Entry>();
  readonly #levels = Array.from({ length: levelCount }, () => new Set<Entry>());
  /** When each running job started, oldest first. */
  readonly #running = new Map<Entry, number>();
  #window = windowMin;
  #placesTaken = 0;
  #started = 0;
  #isWaveQueued = false;

  constructor(clock: Clock, runStep: (step: BackgroundStep) => void) {
    this.#clock = clock;
    this.#runStep = runStep;
  }

  /** How many jobs wait. */
  get backlog(): number {
    return this.#waiting.size;
  }

  /** Starts the job in a later turn. Returns a function that cancels it, or frees its place if it has started. */
  add(job: Job): () => void {
    const entry = { job, level: Math.min(levelCount - 1, Math.floor(Math.log2(1 + Math.max(0, job.priority)))) };
    this.#waiting.add(entry);
    this.#levels[entry.level]?.add(entry);
    this.#maybeQueueWave();
    return () => this.#remove(entry);
  }

  /** Call it at each of the node's ticks. `lateMs` is how long that was overdue. */
  tick(lateMs: number, servesCalls: boolean): void {
    const isOnTime = lateMs <= (servesCalls ? lateMsMax.busy : lateMsMax.idle);
    const mayGrow = isOnTime && this.#waiting.size > 0;
    this.#window = Math.min(
      windowMax,
      Math.max(windowMin, mayGrow ? this.#window + 6 : Math.floor(0.7 * this.#window)),
    );
    const lapsedAtMs = this.#clock.monotonicMs() - (isOnTime ? placeMs.onTime : placeMs.behind);
    for (const [entry, startedAtMs] of this.#running) if (startedAtMs <= lapsedAtMs) this.#remove(entry);
    this.#maybeQueueWave(1);
  }

  #remove(entry: Entry): void {
    this.#waiting.delete(entry);
    this.#levels[entry.level]?.delete(entry);
    if (!this.#running.delete(entry)) return;
    this.#placesTaken -= entry.job.places ?? 1;
    this.#maybeQueueWave();
  }

  /** Waits until `placesMin` places are free, or enough for all the jobs that wait. */
  #maybeQueueWave(placesMin = this.#window / 2): void {
    const wanted = Math.min(placesMin, this.#waiting.size);
    if (this.#isWaveQueued || wanted === 0 || this.#window - this.#placesTaken < wanted) return;
    this.#isWaveQueued = true;
    this.#runStep((budget) => {
      const nowMs = this.#clock.monotonicMs();
      // A job that ends at once frees its place, and must not make the wave longer.
      for (let free = this.#window - this.#placesTaken; free > 0 && !budget.isSpent;) {
        const entry = this.#next();
        if (!entry) break;
        this.#remove(entry);
        const { places = 1 } = entry.job;
        this.#running.set(entry, nowMs);
        this.#placesTaken += places;
        free -= places;
        budget.spend((entry.job.costMs ?? jobMs) / rowMs, 0);
        entry.job.start(() => this.#remove(entry));
      }
      this.#isWaveQueued = false;
      this.#maybeQueueWave();
    });
  }

  #next(): Entry | undefined {
    const entries = ++this.#started % oldestEvery === 0 ? this.#waiting : this.#levels.findLast(({ size }) => size > 0);
    return entries?.values().next().value;
  }
}
