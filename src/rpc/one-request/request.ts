/** Runs a transaction across partitions that is given as checks and operations. */
import type { Random } from "../../base/environment.js";
import { DPaxosError, OutcomeUnknownError } from "../../base/errors.js";
import { attempt, wait, type Task } from "../../base/task.js";
import type { Idempotency } from "../../kv/commands.js";
import { transactionLimits } from "../../kv/limits.js";
import { keysOf } from "../../kv/transaction.js";
import type { RpcClient } from "../rpc-client.js";
import type { TransactionRun } from "../transactions/run.js";
import { firstHoldMs, transact, type Ending } from "../transactions/transact.js";
import { isCausedByState, RequestAttempt, type RequestEnd, type RequestPart } from "./attempt.js";
import { runOnce } from "./receipts.js";

interface RequestOptions {
  timeoutMs: number;
  random: Random;
  idempotency?: Idempotency | undefined;
}

/** Checks come before operations, so a failed check in one partition takes the place of an operation's error in another. */
function* failedCheckIn(rpc: RpcClient, parts: RequestPart[], timeLeftMs: () => number): Task<RequestEnd | undefined> {
  const checked = parts.filter(({ checks }) => checks.length > 0).map((part) => ({ ...part, ops: [] }));
  const end = yield* attempt(new RequestAttempt(rpc, checked, timeLeftMs).run(firstHoldMs));
  return end instanceof DPaxosError || end?.type !== "failed" ? undefined : end;
}

/** Makes attempts until one meets no conflict. They take their turns among the client's other transactions. */
function* runWithRetries(
  rpc: RpcClient,
  parts: RequestPart[],
  random: Random,
  timeLeftMs: () => number,
): Task<RequestEnd> {
  let holdMs = firstHoldMs;
  function* body(run: TransactionRun): Task<Ending<RequestEnd>> {
    for (;;) {
      const end = yield* attempt(new RequestAttempt(rpc, parts, timeLeftMs).run(holdMs));
      if (end instanceof DPaxosError) {
        const failed = isCausedByState(end) ? yield* failedCheckIn(rpc, parts, timeLeftMs) : undefined;
        if (failed) return { value: failed };
        if (end.code !== "UNAVAILABLE" || timeLeftMs() < firstHoldMs / 2) throw end;
        holdMs = Math.min(2 * holdMs, transactionLimits.holdMs);
        continue;
      }
      if (end) return { value: end };
      // The run only names the keys for which the next attempt waits its turn.
      for (const part of parts) for (const key of keysOf(part)) run.partOf(part.name).reads.set(key, null);
      run.isOutdated = true;
      return { thrown: undefined };
    }
  }
  const follow = { single: false, several: false, reads: false };
  const mayReserve = (): Task<boolean> =>
    wait((done) => {
      done(true);
      return undefined;
    });
  const ending = yield* transact(rpc, { timeoutMs: timeLeftMs(), follow, random, mayReserve }, body);
  if ("thrown" in ending) throw ending.thrown;
  return ending.value;
}

/** The cluster must be at version 2. */
export function* runRequest(
  rpc: RpcClient,
  parts: RequestPart[],
  { timeoutMs, random, idempotency }: RequestOptions,
): Task<Exclude<RequestEnd, { type: "repeated" }>> {
  const deadlineMs = rpc.clock.monotonicMs() + timeoutMs;
  const timeLeftMs = (): number => Math.max(1, Math.ceil(deadlineMs - rpc.clock.monotonicMs()));
  const run = (given: RequestPart[]): Task<RequestEnd> => runWithRetries(rpc, given, random, timeLeftMs);
  const end = yield* idempotency ? runOnce(rpc, parts, idempotency, { run, timeLeftMs }) : run(parts);
  if (end.type === "repeated") throw new OutcomeUnknownError("a partition says that the request has run before");
  return end;
}
