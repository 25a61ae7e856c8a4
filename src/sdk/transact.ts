import { setTimeout as sleep } from "node:timers/promises";
import { ClosedError, ConflictError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { itemsProblem } from "../kv/limits.js";
import { checkFields, checkKey, checkTtl, checkValue, refuse } from "./arguments.js";
import { StoredEntry } from "../rpc/entry.js";
import { rethrowUnchanged } from "./error-context.js";
import type { CallOptions, Check, Entry, Operation, Transaction, Txn, TxnResult, Value } from "./types.js";

type Commit = (txn: Txn) => Promise<TxnResult>;

const graceMs = 100;

/** Ends a run whose reads no longer fit together. */
class Outdated extends Error {}

/** One run of a caller's function. Each read checks the reads before it, so the function never sees a mixed state. */
class Run implements Transaction {
  outdated = false;
  readonly #commit: Commit;
  readonly #reads = new Map<string, Entry | undefined>();
  readonly #writes = new Map<string, { value: Uint8Array; ttlMs: number | undefined } | null>();
  #lastRead: Promise<unknown> = Promise.resolve();
  #over = false;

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
      value: checkValue(value),
      ttlMs: checkTtl(checkFields("the options", options, ["ttlMs"]).ttlMs),
    });
  }

  delete(key: string): void {
    this.#checkWrite(key);
    this.#writes.set(key, null);
  }

  /** Returns whether the run took effect. One that only read did so at its last read. */
  async finish(): Promise<boolean> {
    this.#over = true;
    await this.#lastRead;
    if (this.outdated || this.#writes.size === 0) return !this.outdated;
    const ops = [...this.#writes].map(([key, written]): Operation =>
      written ? { op: "put", key, ...written } : { op: "delete", key },
    );
    return (await this.#commit({ checks: this.#checks(), ops })).ok;
  }

  abandon(): void {
    this.#over = true;
  }

  async #read(key: string): Promise<Entry | undefined> {
    if (this.#reads.has(key)) return this.#reads.get(key);
    const [result] = (await this.#commit({ checks: this.#checks(), ops: [{ op: "get", key }] })).results;
    if (result?.op !== "get") {
      this.outdated = true;
      throw new Outdated("a key that this transaction read has changed; it will run again");
    }
    this.#reads.set(key, result.entry);
    return result.entry;
  }

  #checks(): Check[] {
    return [...this.#reads].map(([key, entry]) => ({ key, revision: entry?.revision ?? 0 }));
  }

  /** A loop of writes is stopped at the limit, and not at the commit with all of them in memory. */
  #checkWrite(key: string): void {
    this.#check(key);
    if (!this.#writes.has(key)) refuse(itemsProblem(this.#reads.size + this.#writes.size + 1));
  }

  #check(key: string): void {
    if (this.#over) throw new InvalidArgumentError("the transaction is over; await its calls inside its function");
    checkKey(key);
  }
}

/** A caller's function cannot be stopped, but the call need not wait for it, and nothing that it does later commits. */
function within<T>({ timeoutMs, signal }: CallOptions & { timeoutMs: number }, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(new ClosedError("the call was aborted", { cause: signal?.reason }));
    // A read that is cut short by the same deadline knows the cause, so it gets a moment to say so.
    const late = (): void => reject(new UnavailableError("the transaction's function did not return in time"));
    const timer = setTimeout(late, Math.min(timeoutMs + graceMs, 2 ** 31 - 1));
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    const startedAtMs = performance.now();
    void work()
      .then((result) => (performance.now() - startedAtMs >= timeoutMs ? late() : resolve(result)), reject)
      .finally(() => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
      });
  });
}

/** Runs `body` until a run commits without a conflict, or the time that `budget` hands out is gone. */
export async function transact<T>(
  body: (transaction: Transaction) => T | Promise<T>,
  budget: () => CallOptions & { timeoutMs: number },
  txn: (txn: Txn, options: CallOptions) => Promise<TxnResult>,
): Promise<T> {
  if (typeof body !== "function") throw new InvalidArgumentError("transact needs a function");
  for (let runs = 1; ; runs++) {
    const before = budget().timeoutMs;
    const run = new Run((request) => txn(request, budget()));
    try {
      const start = async (): Promise<T> => body(run);
      const result = await within(budget(), () => start().catch(rethrowUnchanged));
      if (await run.finish()) return result;
    } catch (error) {
      run.abandon();
      if (!run.outdated) throw error;
    }
    const leftMs = budget().timeoutMs;
    const runMs = before - leftMs + 1;
    const waitMs = Math.random() * runMs * Math.min(2 ** (runs - 1), 16);
    // A run that the deadline cuts short could end with an unknown outcome, so one is begun only with time to spare.
    if (leftMs < waitMs + 2 * runMs + 20) {
      throw new ConflictError(`the transaction met a conflict in each of ${runs} runs; allow it more time`);
    }
    await sleep(waitMs);
  }
}
