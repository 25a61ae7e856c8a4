/**
 * Work of many steps, written in order as a generator. Unlike an async function it needs no event loop, so nodes, the SDK
 * and the simulator all run the same code, each on its own clock.
 */

import { asError, ClosedError, DPaxosError } from "./errors.js";
import type { Clock } from "./environment.js";

/** Begins one wait, and may return a function that calls it off. */
type Start = (resume: (value: unknown) => void) => (() => void) | undefined;
export type Task<T> = Generator<Start, T, unknown>;

/** Throws the error into the task where it waits, unless it has ended. Its `finally` blocks may go on waiting. */
export type Interrupt = (error: Error) => void;

const interruptions = new WeakSet<Error>();

/** Waits for a callback, and throws what that gives if it is an error. */
export function* wait<T>(start: (done: (result: T | Error) => void) => (() => void) | undefined): Task<T> {
  const result = yield start;
  if (result instanceof Error) throw result;
  return result as T;
}

export function sleep(clock: Clock, delayMs: number): Task<undefined> {
  return wait((done) => clock.after(delayMs, () => done(undefined)));
}

/** Gives a `DPaxosError` as a result, in place of throwing it. An interruption is still thrown. */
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
  overrule?: (answer: unknown) => void;
}

/** Runs `task` until it first waits. `resolve` or `reject` is called once, perhaps before this returns. */
export function launch<T>(task: Task<T>, resolve: (result: T) => void, reject: (error: unknown) => void): Interrupt {
  let current: Waiting | undefined;
  const steps: (() => IteratorResult<Start, T>)[] = [];
  let isRunning = false;
  let hasEnded = false;
  const take = (step: () => IteratorResult<Start, T>): (() => void) | undefined => {
    let result: IteratorResult<Start, T>;
    try {
      result = step();
    } catch (error) {
      return () => reject(error);
    }
    const { value } = result;
    if (result.done) return () => resolve(value as T);
    const waiting: Waiting = (current = {});
    waiting.cancel = result.value((answer) => {
      if (current !== waiting) {
        waiting.overrule?.(answer);
        return;
      }
      current = undefined;
      advance(() => task.next(answer));
    });
    return undefined;
  };
  // A wait that ends at once must not nest, or a long loop would use up the stack.
  const advance = (step: () => IteratorResult<Start, T>): void => {
    if (hasEnded) return;
    steps.push(step);
    if (isRunning) return;
    isRunning = true;
    let end: (() => void) | undefined;
    for (let next = steps.shift(); next && !end; next = steps.shift()) end = take(next);
    isRunning = false;
    hasEnded = end !== undefined;
    end?.();
  };
  advance(() => task.next());
  return (error) =>
    advance(() => {
      // A wait that is called off may say what has become of it, such as that a write's outcome is unknown.
      let verdict = error;
      const overtaken = current;
      current = undefined;
      if (overtaken)
        overtaken.overrule = (answer) => {
          if (answer instanceof DPaxosError && answer.code === "OUTCOME_UNKNOWN") verdict = answer;
        };
      overtaken?.cancel?.();
      interruptions.add(verdict);
      return task.throw(verdict);
    });
}

/** Runs `task`, and interrupts it with the error that `late` gives if it has not ended in time. */
export function withTimeout<T>(clock: Clock, timeoutMs: number, task: Task<T>, late: () => Error): Task<T> {
  return wait((done) => {
    let lateness: Error | undefined;
    const stopTimer = clock.after(Math.min(timeoutMs, 2 ** 31 - 1), () => interrupt((lateness = late())));
    const end = (result: T | Error): void => {
      stopTimer();
      // To the task that waits here, it is a failure like any other.
      if (lateness) interruptions.delete(lateness);
      done(lateness ?? result);
    };
    const interrupt = launch(task, end, (error) => end(asError(error)));
    return () => interrupt(new ClosedError("the work was given up"));
  });
}

/** Runs `work` for each item, `concurrency` at a time. The first failure interrupts the rest. */
export function forEachConcurrently<Item>(
  items: Iterable<Item>,
  concurrency: number,
  work: (item: Item) => Task<void>,
): Task<undefined> {
  const queue = items[Symbol.iterator]();
  function* drain(): Task<void> {
    for (let next = queue.next(); !next.done; next = queue.next()) yield* work(next.value);
  }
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
          drain(),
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
