import type { Store } from "../storage/store.js";

/** Whether a member is fit to serve: the state of its disk, and how far it has come in stopping. */
export class Health {
  /** Set once the node has been told to stop. It still serves while it hands off the partitions that it leads. */
  isStopping = false;
  /** Set once the member serves nothing any more. */
  isStopped = false;
  readonly #name: string;
  readonly #store: Pick<Store, "failure" | "busyMs">;
  readonly #diskStuckMs: number;

  constructor(name: string, store: Pick<Store, "failure" | "busyMs">, diskStuckMs: number) {
    this.#name = name;
    this.#store = store;
    this.#diskStuckMs = diskStuckMs;
  }

  /** Why the disk cannot be relied on, if it cannot. Peers then count the node as down. */
  get diskProblem(): string | undefined {
    const { failure, busyMs } = this.#store;
    if (failure) return `the disk of ${this.#name} fails (${failure.message}); free space or replace it`;
    return busyMs > this.#diskStuckMs ? `the disk of ${this.#name} does not finish a write` : undefined;
  }

  /** Whether the member handles its peers' messages and its clients' requests. */
  get canServe(): boolean {
    return !this.isStopped && this.diskProblem === undefined;
  }
}
