/**
 * Optimistic transactions: runs a function, and commits its writes on condition that nothing that it read has changed.
 */
import { ClosedError, ConflictError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { itemsProblem } from "../kv/limits.js";
import { checkFields, checkKeyText, checkTtl, copyValue, throwIfProblem } from "../sdk/basic-arguments.js";
import { StoredEntry } from "../rpc/entry.js";
import { rethrowUnchanged } from "../sdk/error-context.js";
import type { CallOptions, Check, Entry, Operation, Transaction, Txn, TxnResult, Value } from "../sdk/types.js";

type Commit = (txn: Txn) => Promise<TxnResult>;

const graceMs = 100;

/** Thrown into the caller's function to end an attempt, once a key that it read has changed. */
class OutdatedRead extends Error {}

/**
 * One run of the caller's function. Each read also checks the earlier reads, so the function sees one consistent state.
 */
class TransactionAttempt implements Transaction {
  isOutdated = false;
  readonly #commit: Commit;
  readonly #reads = new Map<string, Entry | undefined>();
  readonly #writes = new Map<string, { value: Uint8Array; ttlMs: number | undefined } | null>();
  #lastRead: Promise<unknown> = Promise.resolve();
  #isOver = false;

  constructor(commit: Commit) {
    this.#commit = commit;
  }

  async get(key: string): Promise<Entry | undefined> {
    this.#check(key);
    const written = this.#writes.get(key);
    if (written !== undefined) return written ? new StoredEntry(key, { value: written.value, revision: 0 }) : undefined;
    const read = this.#lastRead.then(() => this.#read(key));
    this.#lastRead = read.catch(() => undefined);
    return read;
  }

  put(key: string, value: Value, options: { ttlMs?: number } = {}): void {
    this.#checkWrite(key);
    this.#writes.set(key, {
      value: copyValue(value),
      ttlMs: checkTtl(checkFields("the options", options, ["ttlMs"]).ttlMs),
    });
  }

  delete(key: string): void {
    this.#checkWrite(key);
    this.#writes.set(key, null);
  }

  /**
   * Commits the writes, and returns false after a conflict. A read-only attempt was already validated by its last read.
   */
  async finish(): Promise<boolean> {
    this.#isOver = true;
    await this.#lastRead;
    if (this.isOutdated || this.#writes.size === 0) return !this.isOutdated;
    const ops = [...this.#writes].map(([key, written]): Operation =>
      written ? { op: "put", key, ...written } : { op: "delete", key },
    );
    return (await this.#commit({ checks: this.#readChecks(), ops })).ok;
  }

  abandon(): void {
    this.#isOver = true;
  }

  async #read(key: string): Promise<Entry | undefined> {
    if (this.#reads.has(key)) return this.#reads.get(key);
    const [result] = (await this.#commit({ checks: this.#readChecks(), ops: [{ op: "get", key }] })).results;
    if (result?.op !== "get") {
      this.isOutdated = true;
      throw new OutdatedRead("a key that this transaction read has changed; it will run again");
    }
    this.#reads.set(key, result.entry);
    return result.entry;
  }

  #readChecks(): Check[] {
    return [...this.#reads].map(([key, entry]) => ({ key, revision: entry?.revision ?? 0 }));
  }

  /** Enforces the limit on operations at each write, so that a runaway loop fails before it fills the memory. */
  #checkWrite(key: string): void {
    this.#check(key);
    if (!this.#writes.has(key)) throwIfProblem(itemsProblem(this.#reads.size + this.#writes.size + 1));
  }

  #check(key: string): void {
    if (this.#isOver) throw new InvalidArgumentError("the transaction is over; await its calls inside its function");
    checkKeyText(key);
  }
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
  body: (transaction: Transaction) => T | Promise<T>,
  stepOptions: () => CallOptions & { timeoutMs: number },
  txn: (txn: Txn, options: CallOptions) => Promise<TxnResult>,
): Promise<T> {
  if (typeof body !== "function") throw new InvalidArgumentError("transact needs a function");
  for (let attempts = 1; ; attempts++) {
    const before = stepOptions().timeoutMs;
    const attempt = new TransactionAttempt((request) => txn(request, stepOptions()));
    try {
      const start = async (): Promise<T> => body(attempt);
      const result = await withDeadline(stepOptions(), () => start().catch(rethrowUnchanged));
      if (await attempt.finish()) return result;
    } catch (error) {
      attempt.abandon();
      if (!attempt.isOutdated) throw error;
    }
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
