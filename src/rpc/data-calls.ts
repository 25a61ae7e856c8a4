/**
 * Turns transactions, lists and deletions into calls, and their answers into the SDK's results. These functions take
 * callbacks, so that the simulator can run them too.
 */
import type { PolicyChoices } from "../model/policy.js";
import { DPaxosError, errorOf, OutcomeUnknownError, UnavailableError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { isMetWhenEmpty } from "../kv/checks.js";
import type { Operation, Page, KeyRange, OpResult, StoredValue, Transaction } from "../kv/commands.js";
import { operationTraits } from "../kv/operations.js";
import { evaluate } from "../kv/transaction.js";
import type { Answer } from "../wire/requests.js";
import { StoredEntry, type Entry } from "./entry.js";
import type { PendingCall, PendingCallOptions, CallBody } from "./pending-call.js";
import type { RpcClient } from "./rpc-client.js";

/** The result of one operation of a transaction. Its `op` is that of the operation. */
export type OperationResult =
  | { op: "get"; entry: Entry | undefined }
  | { op: "put" }
  | { op: "putIfAbsent"; created: boolean; entry: Entry }
  | { op: "delete"; deleted: boolean }
  | { op: "increment"; value: number }
  | { op: "touch"; found: boolean }
  | { op: "enqueue"; id: string; created: boolean }
  | { op: "cancel"; cancelled: boolean }
  | { op: "requeue"; requeued: boolean }
  | { op: "ack" };

/** The result of `partition.txn`. A failed check is not an error, so look at `ok`. */
export interface TxnResult {
  /** False if a check failed. Nothing was applied then, and `results` is empty. */
  ok: boolean;
  /** If `ok` is false: the index in `checks` of the first that does not hold. A cluster at version 1 does not tell. */
  failedCheck?: number;
  /** The partition's revision after the transaction. */
  revision: number;
  /** One result for each operation, in the same order. */
  results: OperationResult[];
}

/** The part of an `RpcClient` that data calls, locks, groups and watches use. */
export type DataRpc = Pick<RpcClient, "id" | "clock" | "transport" | "call" | "nextSequence" | "streams">;

export type Callback<T> = (result: T | DPaxosError) => void;

/** A partition that a write creates takes its whole policy from the cluster's rules. */
const defaultPolicy: PolicyChoices = {};

/** Wraps an RPC client so that its calls have this value of `follow`, unless they give their own. */
export function withFollow(rpc: DataRpc, follow: boolean | undefined): DataRpc {
  if (follow === undefined) return rpc;
  return {
    id: rpc.id,
    clock: rpc.clock,
    transport: rpc.transport,
    streams: rpc.streams,
    nextSequence: () => rpc.nextSequence(),
    call: (name, body, options, done) => rpc.call(name, body, { ...options, follow: options.follow ?? follow }, done),
  };
}

export function unexpectedAnswer(answer: Answer): DPaxosError {
  return new UnavailableError(`a node answered "${answer.type}", which does not fit the request`);
}

/** The error for an answer that is not a transaction's result. */
function errorFor(answer: Answer): DPaxosError {
  return answer.type === "failed" ? errorOf(answer.code, answer.message) : unexpectedAnswer(answer);
}

function isGet(operation: Operation): operation is Extract<Operation, { op: "get" }> {
  return operation.op === "get";
}

/** Converts a key to the SDK's form, and its time of expiry from the cluster's time to this machine's (rule 15). */
export function entryOf({ clock, transport }: DataRpc, key: ByteString, stored: StoredValue): Entry {
  const { untilMs } = stored;
  const expiresAtMs = untilMs === undefined ? undefined : Math.round(untilMs - transport.timeMs() + clock.wallMs());
  return new StoredEntry(fromByteString(key), stored, expiresAtMs);
}

/** Converts the result of `operation` to the SDK's form. `revision` is that at which its transaction ended. */
function operationResultOf(
  rpc: DataRpc,
  operation: Operation | undefined,
  result: OpResult,
  revision: number,
): OperationResult {
  const entry = (stored: StoredValue): Entry => entryOf(rpc, operation?.key ?? "", stored);
  if (result.op === "get") return { op: "get", entry: result.entry ? entry(result.entry) : undefined };
  if (result.op === "deleteRange") return { op: "delete", deleted: result.deleted > 0 };
  if (result.op === "redis" || result.op === "lease" || result.op === "reschedule")
    throw new UnavailableError(`a node answered with the result of "${result.op}", which does not fit the request`);
  if (result.op === "enqueue") return { ...result, id: fromByteString(result.id) };
  if (result.op !== "putIfAbsent") return result;
  const { value = new Uint8Array(), ttlMs } = operation?.op === "putIfAbsent" ? operation : {};
  const untilMs = ttlMs === undefined ? undefined : rpc.transport.timeMs() + ttlMs;
  return { op: "putIfAbsent", created: !result.winner, entry: entry(result.winner ?? { value, revision, untilMs }) };
}

export function txnResultOf(rpc: DataRpc, { ops }: Transaction, answer: Answer): TxnResult | DPaxosError {
  if (answer.type !== "txn") return errorFor(answer);
  const { ok, revision, failedCheck } = answer;
  const results = answer.results.map((result, index) => operationResultOf(rpc, ops[index], result, revision));
  return failedCheck === undefined ? { ok, revision, results } : { ok, failedCheck, revision, results };
}

/** Whether the transaction could write to an empty partition. Only then does it create one. */
export function createsPartition({ checks, ops }: Transaction): boolean {
  return (
    checks.every(isMetWhenEmpty) &&
    ops.every(({ op }) => op !== "ack") &&
    ops.some(({ op }) => operationTraits[op].creates)
  );
}

/** Runs a transaction. If the partition does not exist and is not to be created, it is evaluated here, on no keys. */
export function callTxn(
  rpc: DataRpc,
  name: ByteString,
  transaction: Transaction,
  options: PendingCallOptions,
  done: Callback<TxnResult>,
): PendingCall {
  const { checks, ops } = transaction;
  const body: CallBody = ops.every(isGet) ? { type: "read", checks, ops } : { type: "write", checks, ops };
  const stale = body.type === "read" && options.stale;
  const create = createsPartition(transaction) ? defaultPolicy : undefined;
  return rpc.call(name, body, { timeoutMs: options.timeoutMs, stale, create, follow: options.follow }, (result) => {
    if (result instanceof DPaxosError) done(result);
    else if (result.type !== "absent") done(txnResultOf(rpc, transaction, result));
    else
      done(
        txnResultOf(
          rpc,
          transaction,
          evaluate(transaction, { revision: result.tombstone?.revision ?? 0, timeMs: 0 }, () => null).outcome,
        ),
      );
  });
}

/** Reads one key. This is `callTxn` for a lone get, without the general result. */
export function callGet(
  rpc: DataRpc,
  name: ByteString,
  key: ByteString,
  options: PendingCallOptions,
  done: Callback<Entry | undefined>,
): PendingCall {
  return rpc.call(name, { type: "read", checks: [], ops: [{ op: "get", key }] }, options, (answer) => {
    if (answer instanceof DPaxosError) done(answer);
    else if (answer.type === "absent") done(undefined);
    else if (answer.type !== "txn" || answer.results[0]?.op !== "get") done(errorFor(answer));
    else done(answer.results[0].entry ? entryOf(rpc, key, answer.results[0].entry) : undefined);
  });
}

/** Writes one key. This is `callTxn` for a lone put, without the general result. */
export function callPut(
  rpc: DataRpc,
  name: ByteString,
  put: Extract<Operation, { op: "put" }>,
  { timeoutMs, follow }: PendingCallOptions,
  done: Callback<{ revision: number }>,
): PendingCall {
  const options = { timeoutMs, create: defaultPolicy, follow };
  return rpc.call(name, { type: "write", checks: [], ops: [put] }, options, (answer) => {
    if (answer instanceof DPaxosError) done(answer);
    else done(answer.type === "txn" ? { revision: answer.revision } : errorFor(answer));
  });
}

/** Reads one page of a range. A partition that does not exist gives an empty page. */
export function callList(
  rpc: DataRpc,
  name: ByteString,
  range: KeyRange,
  options: PendingCallOptions,
  done: Callback<Page>,
): PendingCall {
  return rpc.call(name, { type: "list", range }, options, (result) => {
    if (result instanceof DPaxosError || result.type === "page") done(result);
    else if (result.type !== "absent") done(unexpectedAnswer(result));
    else done({ type: "page", revision: result.tombstone?.revision ?? 0, entries: [], more: false });
  });
}

/** One step of a range's deletion. `next` is the first key that is left, or null if there is none. */
export interface DeletedStep {
  deleted: number;
  revision: number;
  next: string | null;
}

/** Deletes the first keys from `start` up to `end`, atomically. */
export function callDeleteRange(
  rpc: DataRpc,
  name: ByteString,
  start: ByteString,
  end: ByteString,
  options: PendingCallOptions,
  done: Callback<DeletedStep>,
): PendingCall {
  const body: CallBody = { type: "write", checks: [], ops: [{ op: "deleteRange", key: start, end }] };
  return rpc.call(name, body, options, (answer) => {
    if (answer instanceof DPaxosError) done(answer);
    else if (answer.type === "absent") done({ deleted: 0, revision: answer.tombstone?.revision ?? 0, next: null });
    else if (answer.type !== "txn" || answer.results[0]?.op !== "deleteRange") done(errorFor(answer));
    else done({ deleted: answer.results[0].deleted, revision: answer.revision, next: answer.results[0].next });
  });
}

/**
 * Deletes a partition. If a retry finds it gone, its tombstone tells whether an earlier attempt of this call deleted
 * it.
 */
export function callDestroy(
  rpc: DataRpc,
  name: ByteString,
  options: PendingCallOptions,
  done: Callback<{ deleted: boolean }>,
): PendingCall {
  return rpc.call(name, { type: "destroy" }, options, (result, { writeId, mayTakeEffect }) => {
    if (result instanceof DPaxosError) done(result);
    else if (result.type === "destroyed") done({ deleted: true });
    else if (result.type !== "absent") done(unexpectedAnswer(result));
    else if (!result.tombstone || !writeId || !mayTakeEffect || writeId.stamp > result.tombstone.stamp)
      done({ deleted: false });
    else if (result.tombstone.client === rpc.id && result.tombstone.sequence === writeId.sequence)
      done({ deleted: true });
    else done(new OutcomeUnknownError("the partition is gone, and this call may be what deleted it"));
  });
}
