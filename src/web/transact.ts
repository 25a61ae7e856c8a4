/**
 * Optimistic transactions: runs a function, and commits its writes on condition that nothing that it read has changed.
 */
import {
  ClosedError,
  ConflictError,
  InvalidArgumentError,
  LimitExceededError,
  UnavailableError,
} from "../base/errors.js";
import { transactionLimits } from "../kv/limits.js";
import { checkFields, checkFollow, checkNameText } from "../sdk/basic-arguments.js";
import { rethrowUnchanged } from "../sdk/error-context.js";
import type { ClientTransaction } from "../sdk/transaction-types.js";
import type { CallOptions, Txn } from "../sdk/types.js";
import { BufferedPart, type Reach, type RunState } from "./buffered-part.js";

const graceMs = 100;

/** What a run asks of one partition at its end. */
interface CommittedPart {
  name: string;
  follow: boolean | undefined;
  txn: Required<Txn>;
}

/** How a transaction reads each partition, and how it commits. */
interface Route {
  reach(name: string): Reach;
  commit(parts: CommittedPart[]): Promise<{ ok: boolean }>;
}

/** One run of the caller's function. */
class Run implements RunState {
  isOutdated = false;
  isOver = false;
  readonly #route: Route;
  readonly #parts = new Map<string, BufferedPart>();

  readonly handle: ClientTransaction = {
    partition: (name, options = {}) => {
      const follow = checkFollow(checkFields("the options", options, ["follow"]));
      const part = this.#parts.get(name) ?? new BufferedPart(this, this.#route.reach(checkNameText(name)));
      const { partitions } = transactionLimits;
      if (!this.#parts.has(name) && this.#parts.size >= partitions)
        throw new LimitExceededError(`a transaction may use ${partitions} partitions, and this one uses more`);
      this.#parts.set(name, part);
      part.follow = follow ?? part.follow;
      return part.handle;
    },
  };

  constructor(route: Route) {
    this.#route = route;
  }

  /**
   * Commits, and returns false after a conflict. Without `writes` it only checks that all the reads were true at one instant.
   * The last read of a partition has done so for that partition.
   */
  async finish(writes: boolean): Promise<boolean> {
    this.isOver = true;
    for (const { lastRead } of this.#parts.values()) await lastRead;
    const parts = [...this.#parts]
      .map(([name, { follow, checks, ops }]) => ({ name, follow, txn: { checks, ops: writes ? ops : [] } }))
      .filter(({ txn }) => txn.checks.length + txn.ops.length > 0);
    const isNeeded = parts.length > 1 || parts.some(({ txn }) => txn.ops.length > 0);
    return !this.isOutdated && (!isNeeded || (await this.#route.commit(parts)).ok);
  }
}

export function checkBody(body: unknown): void {
  if (typeof body !== "function") throw new InvalidArgumentError("transact needs a function");
}

/**
 * Rejects at the deadline or when the signal aborts. The caller's function cannot be stopped, but nothing that it does
 * afterwards is committed.
 */
function withDeadline<T>(
  { timeoutMs, signal }: CallOptions & { timeoutMs: number },
  work: () => Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(new ClosedError("the call was aborted", { cause: signal?.reason }));
    // The timer fires `graceMs` late, so that a read that hits the same deadline can report its more exact cause.
    const rejectAsLate = (): void => reject(new UnavailableError("the transaction's function did not return in time"));
    const timer = setTimeout(rejectAsLate, Math.min(timeoutMs + graceMs, 2 ** 31 - 1));
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    const startedAtMs = performance.now();
    void work()
      .then((result) => (performance.now() - startedAtMs >= timeoutMs ? rejectAsLate() : resolve(result)), reject)
      .finally(() => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
      });
  });
}

/** Runs `body` until an attempt commits without a conflict, or the time that `stepOptions` gives is used up. */
export async function transact<T>(
  body: (transaction: ClientTransaction) => T | Promise<T>,
  stepOptions: () => CallOptions & { timeoutMs: number },
  route: Route,
): Promise<T> {
  for (let attempts = 1; ; attempts++) {
    const before = stepOptions().timeoutMs;
    const run = new Run(route);
    const start = async (): Promise<T> => body(run.handle);
    const ending = await withDeadline(stepOptions(), () =>
      start().then(
        (value) => ({ value }),
        (thrown: unknown) => ({ thrown }),
      ),
    ).finally(() => (run.isOver = true));
    // An error counts only if it has not come from reads that were never true together.
    if (await run.finish("value" in ending)) return "value" in ending ? ending.value : rethrowUnchanged(ending.thrown);
    const leftMs = stepOptions().timeoutMs;
    const attemptMs = before - leftMs + 1;
    const waitMs = Math.random() * attemptMs * Math.min(2 ** (attempts - 1), 16);
    // An attempt that the deadline cuts short could have an unknown outcome, so one starts only with time to spare.
    if (leftMs < waitMs + 2 * attemptMs + 20) {
      throw new ConflictError(`the transaction met a conflict in each of ${attempts} runs; allow it more time`);
    }
    await new Promise((resolve) => setTimeout(resolve, waitMs));
  }
}
