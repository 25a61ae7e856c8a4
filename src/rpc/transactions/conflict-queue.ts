import { wait, type Task } from "../../base/task.js";

/** A transaction's place in the queues of all the keys that it uses. */
export class Claim {
  readonly keys: ReadonlySet<string>;
  /** In how many of those queues it is not the first. */
  behind = 0;
  /** How many transactions, from this one on, are to reserve their keys at once, since other clients want them too. */
  reservingTurns = 0;
  onFirst: (() => void) | undefined;

  constructor(keys: ReadonlySet<string>) {
    this.keys = keys;
  }

  *untilFirst(): Task<void> {
    if (this.behind === 0) return;
    yield* wait<undefined>((done) => {
      this.onFirst = () => done(undefined);
      return () => (this.onFirst = undefined);
    });
  }
}

/**
 * Has one client's transactions that have met a conflict run one after another, where they share a key. A claim joins all of
 * its queues at once, so the oldest is first in all of them, and none waits for ever.
 */
export class ConflictQueue {
  readonly #queues = new Map<string, Set<Claim>>();

  get isEmpty(): boolean {
    return this.#queues.size === 0;
  }

  /** Whether another claim than `own` is first for this key. */
  isTaken(key: string, own: Claim | undefined): boolean {
    const [first = own] = this.#queues.get(key) ?? [];
    return first !== own;
  }

  add(keys: ReadonlySet<string>): Claim {
    const claim = new Claim(keys);
    for (const key of keys) {
      const queue = this.#queues.get(key) ?? new Set();
      this.#queues.set(key, queue.add(claim));
      if (queue.size > 1) claim.behind++;
    }
    return claim;
  }

  /** Removing a claim twice is harmless. */
  remove(claim: Claim): void {
    const ready: Claim[] = [];
    for (const key of claim.keys) {
      const queue = this.#queues.get(key);
      const [first, second] = queue ?? [];
      if (!queue?.delete(claim)) continue;
      if (!second) this.#queues.delete(key);
      else if (first === claim && --second.behind === 0) ready.push(second);
    }
    for (const next of ready) {
      next.reservingTurns = Math.max(0, claim.reservingTurns - 1);
      next.onFirst?.();
    }
  }
}
