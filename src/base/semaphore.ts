import { wait, type Task } from "./task.js";

/** Lets a bounded number of tasks run at once. The others wait, and go in the order in which they came. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  *run<T>(task: Task<T>): Task<T> {
    yield* this.acquire();
    try {
      return yield* task;
    } finally {
      this.release();
    }
  }

  *acquire(): Task<void> {
    if (this.#free > 0) {
      this.#free--;
      return;
    }
    yield* wait<undefined>((done) => {
      const resume = (): void => done(undefined);
      this.#waiting.add(resume);
      return () => void this.#waiting.delete(resume);
    });
  }

  release(): void {
    const [next] = this.#waiting;
    if (next) this.#waiting.delete(next);
    else this.#free++;
    next?.();
  }
}
