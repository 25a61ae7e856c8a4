/** Runs a caller's function as a transaction, across partitions or in one. */
import { toByteString } from "../base/byte-string.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { systemRandom } from "../base/system.js";
import { attempt, wait, type Task } from "../base/task.js";
import type { Check } from "../kv/commands.js";
import { needsVersion2 } from "../kv/operations.js";
import { txn } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { BufferedPart } from "../rpc/transactions/buffered-part.js";
import type { TransactionRun } from "../rpc/transactions/run.js";
import { transact, type Ending, type TransactOptions as LoopOptions } from "../rpc/transactions/transact.js";
import { checkTxn } from "./arguments.js";
import { givenCheckFailed } from "./base-partition.js";
import { callFields, checkFields, checkFollow } from "./basic-arguments.js";
import { requireVersion2 } from "./cluster-version.js";
import { rethrowUnchanged } from "./error-context.js";
import { RunHandle } from "./run-handle.js";
import type { Session } from "./session.js";
import type { ClientTransaction, PartitionTransaction } from "./transaction-types.js";
import { newerTxnFeature } from "./txn.js";
import type { CallOptions, TransactOptions } from "./types.js";

/** The function gets this much more time, so that a read that hits the same deadline can report its more exact cause. */
const graceMs = 100;
const versionMsMax = 1000;

type Body<T> = (transaction: ClientTransaction) => T | Promise<T>;

interface Plan {
  follow: LoopOptions["follow"];
  /** Whether `begin` makes sure that the cluster has version 2. */
  hasVersion2?: true;
  /** Comes before the function, in each run. */
  begin(run: TransactionRun, timeLeftMs: number): Task<void>;
}

/** One call of `transact`. */
interface TransactCall<T> {
  session: Session;
  body: Body<T>;
  signal: AbortSignal | undefined;
  plan: Plan;
}

/** The function cannot be stopped, but nothing that it does after the deadline is committed. */
function* runBody<T>(
  { session, body, signal, plan }: TransactCall<T>,
  run: TransactionRun,
  timeLeftMs: number,
): Task<Ending<T>> {
  const { rpc } = session.connection;
  const { clock } = rpc;
  const deadlineMs = clock.monotonicMs() + timeLeftMs;
  const late = (): Error => new UnavailableError("the transaction's function did not return in time");
  yield* plan.begin(run, timeLeftMs);
  const handle = new RunHandle(session, run, signal);
  // The function starts outside the task, so that it may close the client or abort the signal.
  const ending = yield* wait<Ending<T>>((done) => {
    const end = (result: Ending<T> | Error): void => {
      stop();
      done(result);
    };
    const stopTimer = clock.after(Math.min(deadlineMs - clock.monotonicMs() + graceMs, 2 ** 31 - 1), () => end(late()));
    const stop = (): void => {
      stopTimer();
      handle.close();
    };
    void Promise.resolve()
      .then(() => handle.call(body))
      .then(end);
    return stop;
  });
  if ("value" in ending && clock.monotonicMs() >= deadlineMs) throw late();
  if ("value" in ending && !plan.hasVersion2 && [...run.parts.values()].some(({ part }) => needsVersion2(part)))
    yield* requireVersion2(rpc, newerTxnFeature, deadlineMs - clock.monotonicMs());
  return ending;
}

function* mayReserve(rpc: RpcClient): Task<boolean> {
  return !((yield* attempt(requireVersion2(rpc, "a reservation", versionMsMax))) instanceof DPaxosError);
}

async function perform<T>(session: Session, body: Body<T>, options: CallOptions, plan: Plan): Promise<T> {
  const { rpc } = session.connection;
  const { signal } = options;
  const timeoutMs = session.timeoutOf(options);
  const loop = { timeoutMs, follow: plan.follow, random: systemRandom, mayReserve: () => mayReserve(rpc) };
  const given = { session, body, signal, plan };
  const task = transact(rpc, loop, (run, timeLeftMs) => runBody(given, run, timeLeftMs));
  const ending = await session.perform(task, signal);
  return "thrown" in ending ? rethrowUnchanged(ending.thrown) : ending.value;
}

function checkBody(body: unknown): void {
  if (typeof body !== "function") throw new InvalidArgumentError("transact needs a function");
}

export async function transactAcross<T>(session: Session, body: Body<T>, options: CallOptions): Promise<T> {
  session.checkOpen(checkFields("the options", options, callFields));
  checkBody(body);
  const asked = checkFollow(options);
  return perform(session, body, options, {
    follow: { single: asked ?? session.follow, several: asked ?? false, reads: asked ?? false },
    hasVersion2: true,
    begin: (_, timeLeftMs) => requireVersion2(session.connection.rpc, "client.transact", timeLeftMs),
  });
}

/** Adds the caller's checks to a run. After a conflict, it first makes sure that they are not the cause. */
function* beginWithChecks(
  rpc: RpcClient,
  part: BufferedPart,
  checks: Check[],
  isRepeated: boolean,
  timeLeftMs: number,
): Task<void> {
  part.givenChecks = checks;
  if (needsVersion2({ checks, ops: [] })) yield* requireVersion2(rpc, newerTxnFeature, timeLeftMs);
  if (!isRepeated || checks.length === 0) return;
  const { ok, failedCheck } = yield* txn(rpc, part.name, { checks, ops: [] }, timeLeftMs);
  if (!ok) throw givenCheckFailed(failedCheck);
}

/** Without `list`, this sends only what the first release knows. */
export async function transactIn<T>(
  session: Session,
  { name, follow }: { name: string; follow: boolean },
  body: (transaction: PartitionTransaction) => T | Promise<T>,
  options: TransactOptions,
): Promise<T> {
  const { checks: given = [], ...call } = checkFields("the options", options, [...callFields, "checks"]);
  session.checkOpen(call);
  const { checks } = checkTxn({ checks: given });
  checkBody(body);
  let runs = 0;
  const begin: Plan["begin"] = (run, timeLeftMs) =>
    beginWithChecks(session.connection.rpc, run.partOf(toByteString(name)), checks, runs++ > 0, timeLeftMs);
  const plan = { follow: { single: follow, several: follow, reads: follow }, begin };
  return perform(session, (tx) => body(tx.partition(name)), call, plan);
}
