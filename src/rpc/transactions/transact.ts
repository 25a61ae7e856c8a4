/** Runs a transaction again and again, until a run commits or its time is up. */
import type { Random } from "../../base/environment.js";
import { ConflictError, DPaxosError } from "../../base/errors.js";
import { attempt, sleep, withTimeout, type Task } from "../../base/task.js";
import { transactionLimits } from "../../kv/limits.js";
import type { RpcClient } from "../rpc-client.js";
import { Contention } from "./contention.js";
import { TransactionRun, type RunOptions } from "./run.js";

/** How long participants wait for a decision at first. It doubles after each prepare that got no answer in time. */
export const firstHoldMs = 3000;
/** A transaction that loses although it has reserved its keys backs off, for up to this many of its runs. */
const backOffRunsMax = 8;

/** How a run of the caller's function has ended. */
export type Ending<T> = { value: T } | { thrown: unknown };

export interface TransactOptions {
  timeoutMs: number;
  follow: RunOptions["follow"];
  random: Random;
  /** Whether the cluster knows reservations. */
  mayReserve: () => Task<boolean>;
}

/** These say that a call has failed, and do not depend on what was read. */
function isFailedCall(thrown: unknown): boolean {
  return thrown instanceof DPaxosError && ["UNAVAILABLE", "OVERLOADED", "CLOSED", "DENIED"].includes(thrown.code);
}

/** Returns how the run ends, or undefined after a conflict. An error counts only if it has not come from a torn state. */
function* finish<T>(run: TransactionRun, ending: Ending<T>, contention: Contention): Task<Ending<T> | undefined> {
  if (run.isOutdated) return undefined;
  if ("thrown" in ending) return isFailedCall(ending.thrown) || (yield* run.validate()) ? ending : undefined;
  if (contention.mustYield(run)) return undefined;
  const result = yield* attempt(run.commit());
  if (!(result instanceof DPaxosError)) return result ? ending : undefined;
  if (result.code !== "INVALID_ARGUMENT" && result.code !== "LIMIT_EXCEEDED") throw result;
  return (yield* run.validate()) ? { thrown: result } : undefined;
}

export function* transact<T>(
  rpc: RpcClient,
  { timeoutMs, follow, random, mayReserve }: TransactOptions,
  body: (run: TransactionRun, timeLeftMs: number) => Task<Ending<T>>,
): Task<Ending<T>> {
  const { clock } = rpc;
  const deadlineMs = clock.monotonicMs() + timeoutMs;
  const timeLeftMs = (): number => Math.max(1, Math.ceil(deadlineMs - clock.monotonicMs()));
  const contention = new Contention(rpc);
  try {
    for (let runs = 1, losses = 0, holdMs = firstHoldMs, fastestMs = Infinity; ; runs++) {
      const startedAtMs = clock.monotonicMs();
      const run = new TransactionRun(rpc, { timeLeftMs, follow, holdMs });
      const ending = yield* attempt(finish(run, yield* body(run, timeLeftMs()), contention));
      if (ending && !(ending instanceof DPaxosError)) return ending;
      if (ending) {
        if (ending.code !== "UNAVAILABLE" || timeLeftMs() < firstHoldMs / 2) throw ending;
        holdMs = Math.min(2 * holdMs, transactionLimits.holdMs);
        contention.endTurn();
        continue;
      }

      const runMs = clock.monotonicMs() - startedAtMs + 1;
      const conflict = (): Error =>
        new ConflictError(`the transaction met a conflict in each of ${runs} runs; allow it more time`);
      if (contention.hasTurn) losses++;
      // A run's time includes its waits for others, which must not lengthen its own pauses.
      fastestMs = Math.min(fastestMs, runMs);
      const reserves = losses > 0 && (yield* mayReserve());
      const backOffs = reserves ? losses - 1 : losses;
      const waitMs = backOffs > 0 ? random() * fastestMs * Math.min(2 ** (backOffs - 1), backOffRunsMax) : 0;
      // A run that the deadline cuts short could have an unknown outcome, so one starts only with time to spare.
      const spareMs = timeLeftMs() - waitMs - 2 * Math.min(runMs, timeoutMs / 8) - 20;
      if (spareMs <= 0) throw conflict();
      function* awaitTurn(): Task<void> {
        yield* contention.awaitTurn(run, runMs);
        if (waitMs > 0) yield* sleep(clock, waitMs);
        if (reserves || contention.expectsRivals) yield* contention.reserve(Math.ceil(3 * runMs + 200));
      }
      yield* withTimeout(clock, spareMs + waitMs, awaitTurn(), conflict);
    }
  } finally {
    contention.end();
  }
}
