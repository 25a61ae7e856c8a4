/**
 * Tasks: work of many steps, written in order as a generator. Unlike an async function, a task needs no event loop. So
 * nodes, the SDK and the simulator all run the same code, each on its own clock.
 *
 * A generator function that is declared inside another gets a new prototype at each call of that one, which is costly to
 * collect. So those on a frequent path are declared at the top of their file, or are methods.
 */

import { asError, ClosedError, DPaxosError } from "./errors.js";
import type { Clock } from "./environment.js";

/** Begins one wait, and may return a function that cancels it. */
type BeginWait = (resume: (value: unknown) => void) => (() => void) | undefined;
export type Task<T> = Generator<BeginWait, T, unknown>;

/**
 * Throws the error into the task at the point where it waits, unless it has ended. Its `finally` blocks may still wait.
 */
export type Interrupt = (error: Error) => void;

const interruptions = new WeakSet<Error>();

/** Waits for a callback, and returns its argument. If that is an error, it is thrown. */
export function* wait<T>(start: (done: (result: T | Error) => void) => (() => void) | undefined): Task<T> {
  const result = yield start;
  if (result instanceof Error) throw result;
  return result as T;
}

export function sleep(clock: Clock, delayMs: number): Task<undefined> {
  return wait((done) => clock.after(delayMs, () => done(undefined)));
}

/** Runs `task`, and returns a `DPaxosError` instead of throwing it. An interruption, or `CLOSED`, is still thrown. */
export function* attempt<T>(task: Task<T>): Task<T | DPaxosError> {
  try {
    return yield* task;
  } catch (error) {
    if (error instanceof DPaxosError && error.code !== "CLOSED" && !interruptions.has(error)) return error;
    throw error;
  }
}

interface Waiting {
  cancel?: () => void;
  onLateAnswer?: (answer: unknown) => void;
}

/** Runs `task` until it first waits. `resolve` or `reject` is called once, perhaps before this returns. */
export function launch<T>(task: Task<T>, resolve: (result: T) => void, reject: (error: unknown) => void): Interrupt {
  const run = new Run(task, resolve, reject);
  run.advance(undefined, false);
  return (error) => run.advance(error, true);
}

/** A task that has been launched. */
class Run<T> {
  readonly #task: Task<T>;
  readonly #resolve: (result: T) => void;
  readonly #reject: (error: unknown) => void;
  #current: Waiting | undefined;
  /** Steps are queued, not nested: a long loop of waits that end at once would overflow the stack. */
  #queued: [input: unknown, isInterruption: boolean][] | undefined;
  #isRunning = false;
  #hasEnded = false;

  constructor(task: Task<T>, resolve: (result: T) => void, reject: (error: unknown) => void) {
    this.#task = task;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  /** `input` is the answer to the task's wait, or the error that interrupts it. */
  advance(input: unknown, isInterruption: boolean): void {
    if (this.#hasEnded) return;
    if (this.#isRunning) {
      (this.#queued ??= []).push([input, isInterruption]);
      return;
    }
    this.#isRunning = true;
    let end = this.#take(input, isInterruption);
    for (let next = this.#queued?.shift(); next && !end; next = this.#queued?.shift()) end = this.#take(...next);
    this.#isRunning = false;
    this.#hasEnded = end !== undefined;
    end?.();
  }

  /** Runs the task until it waits. If it ends instead, this returns the function that reports that. */
  #take(input: unknown, isInterruption: boolean): (() => void) | undefined {
    let result: IteratorResult<BeginWait, T>;
    try {
      result = isInterruption ? this.#interrupt(input as Error) : this.#task.next(input);
    } catch (error) {
      return () => this.#reject(error);
    }
    const { value } = result;
    if (result.done) return () => this.#resolve(value as T);
    const waiting: Waiting = (this.#current = { cancel: undefined, onLateAnswer: undefined });
    waiting.cancel = result.value((answer) => {
      if (this.#current !== waiting) {
        waiting.onLateAnswer?.(answer);
        return;
      }
      this.#current = undefined;
      this.advance(answer, false);
    });
    return undefined;
  }

  /** A cancelled wait may answer that a write's outcome is unknown. That error then replaces the interruption's. */
  #interrupt(error: Error): IteratorResult<BeginWait, T> {
    let thrown = error;
    const interrupted = this.#current;
    this.#current = undefined;
    if (interrupted)
      interrupted.onLateAnswer = (answer) => {
        if (answer instanceof DPaxosError && answer.code === "OUTCOME_UNKNOWN") thrown = answer;
      };
    interrupted?.cancel?.();
    interruptions.add(thrown);
    return this.#task.throw(thrown);
  }
}

/** Runs `task`, and interrupts it with the error that `makeTimeoutError` gives if it has not ended in time. */
export function withTimeout<T>(clock: Clock, timeoutMs: number, task: Task<T>, makeTimeoutError: () => Error): Task<T> {
  return wait((done) => {
    let timeoutError: Error | undefined;
    const stopTimer = clock.after(Math.min(timeoutMs, 2 ** 31 - 1), () =>
      interrupt((timeoutError = makeTimeoutError())),
    );
    const end = (result: T | Error): void => {
      stopTimer();
      // The caller sees a timeout as an ordinary failure, which `attempt` may catch.
      if (timeoutError) interruptions.delete(timeoutError);
      done(timeoutError ?? result);
    };
    const interrupt = launch(task, end, (error) => end(asError(error)));
    return () => interrupt(new ClosedError("the work was given up"));
  });
}

function* drain<Item>(queue: Iterator<Item>, work: (item: Item) => Task<void>): Task<void> {
  for (let next = queue.next(); !next.done; next = queue.next()) yield* work(next.value);
}

/** Runs `work` for each item, `concurrency` at a time. The first failure interrupts the rest. */
export function forEachConcurrently<Item>(
  items: Iterable<Item>,
  concurrency: number,
  work: (item: Item) => Task<void>,
): Task<undefined> {
  const queue = items[Symbol.iterator]();
  return wait((done) => {
    const interrupts: Interrupt[] = [];
    let running = concurrency;
    const stop = (): void => {
      running = -1;
      for (const interrupt of interrupts.splice(0)) interrupt(new ClosedError("the work was given up"));
    };
    const fail = (error: unknown): void => {
      if (running < 0) return;
      stop();
      done(asError(error));
    };
    for (let index = 0; index < concurrency && running > 0; index++) {
      interrupts.push(
        launch(
          drain(queue, work),
          () => {
            if (--running === 0) done(undefined);
          },
          fail,
        ),
      );
    }
    return stop;
  });
}
