/** The SDK's data calls on a `Caller`, still without promises, so that the simulator runs them too. */
import type { PolicyChoices } from "../model/policy.js";
import { DPaxosError, errorOf, OutcomeUnknownError, UnavailableError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { Operation, Page, KeyRange, OpResult, StoredValue, Transaction } from "../kv/commands.js";
import { evaluate } from "../kv/transaction.js";
import type { Answer } from "../wire/requests.js";
import { StoredEntry, type Entry } from "./entry.js";
import type { PendingCall, PendingCallOptions, Work } from "./pending-call.js";
import type { RpcClient } from "./rpc-client.js";

export type OperationResult =
  | { op: "get"; entry: Entry | undefined }
  | { op: "put" }
  | { op: "putIfAbsent"; created: boolean; entry: Entry }
  | { op: "delete"; deleted: boolean }
  | { op: "increment"; value: number }
  | { op: "touch"; found: boolean };

export interface TxnResult {
  /** False if a check failed; then nothing was applied and `results` is empty. */
  ok: boolean;
  revision: number;
  results: OperationResult[];
}

/** What the data calls, locks, groups and watches need of a `Caller`. */
export type DataCaller = Pick<RpcClient, "id" | "clock" | "call" | "nextSequence">;

export type Callback<T> = (result: T | DPaxosError) => void;

/** The cluster's rules alone decide the policy. */
const noChoices: PolicyChoices = {};

/** A caller whose calls have this value of `follow`, unless they give their own. */
export function withFollow(caller: DataCaller, follow: boolean | undefined): DataCaller {
  if (follow === undefined) return caller;
  return {
    id: caller.id,
    clock: caller.clock,
    nextSequence: () => caller.nextSequence(),
    call: (name, work, options, done) =>
      caller.call(name, work, { ...options, follow: options.follow ?? follow }, done),
  };
}

export function unexpected(answer: Answer): DPaxosError {
  return new UnavailableError(`a node answered "${answer.type}", which does not fit the request`);
}

function isGet(operation: Operation): operation is Extract<Operation, { op: "get" }> {
  return operation.op === "get";
}

/** What the SDK returns for `operation`, of a transaction that ended at `revision`. */
function resultOf(operation: Operation | undefined, result: OpResult, revision: number): OperationResult {
  const entry = (stored: StoredValue): Entry => new StoredEntry(fromByteString(operation?.key ?? ""), stored);
  if (result.op === "get") return { op: "get", entry: result.entry ? entry(result.entry) : undefined };
  if (result.op !== "putIfAbsent") return result;
  const value = operation?.op === "putIfAbsent" ? operation.value : new Uint8Array();
  return { op: "putIfAbsent", created: !result.winner, entry: entry(result.winner ?? { value, revision }) };
}

function txnResult({ ops }: Transaction, answer: Answer): TxnResult | DPaxosError {
  if (answer.type === "failed") return errorOf(answer.code, answer.message);
  if (answer.type !== "txn") return unexpected(answer);
  const { ok, revision } = answer;
  return { ok, revision, results: answer.results.map((result, index) => resultOf(ops[index], result, revision)) };
}

/** Whether the transaction could write to an empty partition. Only then does it create one. */
function creates({ checks, ops }: Transaction): boolean {
  return (
    checks.every(({ revision }) => revision === 0) &&
    ops.some(({ op }) => op !== "get" && op !== "delete" && op !== "touch")
  );
}

export function callTxn(
  caller: DataCaller,
  name: ByteString,
  transaction: Transaction,
  options: PendingCallOptions,
  done: Callback<TxnResult>,
): PendingCall {
  const { checks, ops } = transaction;
  const work: Work = ops.every(isGet) ? { type: "read", checks, ops } : { type: "write", checks, ops };
  const stale = work.type === "read" && options.stale;
  const create = creates(transaction) ? noChoices : undefined;
  return caller.call(name, work, { timeoutMs: options.timeoutMs, stale, create, follow: options.follow }, (result) => {
    if (result instanceof DPaxosError) done(result);
    else if (result.type !== "absent") done(txnResult(transaction, result));
    else
      done(
        txnResult(
          transaction,
          evaluate(transaction, { revision: result.tombstone?.revision ?? 0, timeMs: 0 }, () => null).outcome,
        ),
      );
  });
}

export function callList(
  caller: DataCaller,
  name: ByteString,
  range: KeyRange,
  options: PendingCallOptions,
  done: Callback<Page>,
): PendingCall {
  return caller.call(name, { type: "list", range }, options, (result) => {
    if (result instanceof DPaxosError || result.type === "page") done(result);
    else if (result.type !== "absent") done(unexpected(result));
    else done({ type: "page", revision: result.tombstone?.revision ?? 0, entries: [], more: false });
  });
}

export function callDestroy(
  caller: DataCaller,
  name: ByteString,
  options: PendingCallOptions,
  done: Callback<{ deleted: boolean }>,
): PendingCall {
  return caller.call(name, { type: "destroy" }, options, (result, { once, doubtful }) => {
    if (result instanceof DPaxosError) done(result);
    else if (result.type === "destroyed") done({ deleted: true });
    else if (result.type !== "absent") done(unexpected(result));
    else if (!result.tombstone || !once || !doubtful || once.stamp > result.tombstone.stamp) done({ deleted: false });
    else if (result.tombstone.client === caller.id && result.tombstone.sequence === once.sequence)
      done({ deleted: true });
    else done(new OutcomeUnknownError("the partition is gone, and this call may be what deleted it"));
  });
}
