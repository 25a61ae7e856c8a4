/** Runs a transaction that is given as checks and operations, in one partition or across several. */
import type { ByteString } from "../base/byte-string.js";
import { fromByteString } from "../base/byte-string.js";
import { DPaxosError, InvalidArgumentError, LimitExceededError } from "../base/errors.js";
import { systemRandom } from "../base/system.js";
import type { Idempotency, OpResult, Transaction } from "../kv/commands.js";
import { transactionLimits } from "../kv/limits.js";
import { needsVersion2 } from "../kv/operations.js";
import { callTxn, txnResultOf, type DataRpc } from "../rpc/data-calls.js";
import type { RequestPart } from "../rpc/one-request/attempt.js";
import { runRequest } from "../rpc/one-request/request.js";
import { withIdempotency } from "../rpc/relayed-writes.js";
import type { AnswerOf } from "../wire/requests.js";
import { checkFields, checkFollow, checkList, checkName, checkObject, checkTxn } from "./arguments.js";
import { afterVersion2 } from "./cluster-version.js";
import { rethrowInPartition } from "./error-context.js";
import type { Session } from "./session.js";
import type { ClientTxn, ClientTxnResult } from "./transaction-types.js";
import type { CallOptions, OperationResult, TxnResult } from "./types.js";

export const newerTxnFeature = "a queue, a check on a value, on existence or on a range, or an increment with ttlMs,";

/** Runs a transaction in one partition, through `rpc`. */
export async function runTxn(
  session: Session,
  rpc: DataRpc,
  name: ByteString,
  transaction: Transaction,
  { stale, ...given }: CallOptions & { stale?: boolean },
): Promise<TxnResult> {
  const options = needsVersion2(transaction) ? await afterVersion2(session, newerTxnFeature, given) : given;
  return session.run<TxnResult>(options, (timeoutMs, done) =>
    callTxn(rpc, name, transaction, { timeoutMs, follow: options.follow, stale }, done),
  );
}

/** Takes the partition's name out of each check or operation, and adds it to `names`. */
function withoutPartitions<Item>(what: string, items: (Item & { partition: string })[], names: ByteString[]): Item[] {
  return Array.from(items, (item) => {
    if ((checkObject(what, item) as { partition?: unknown }).partition === undefined)
      throw new InvalidArgumentError(`${what} of a transaction across partitions must name its partition`);
    names.push(checkName(item.partition));
    return { ...item, partition: undefined };
  });
}

/** Splits the transaction by partition. The limits of one transaction apply to the whole. `opNames` has each operation's. */
export function splitTxn(txn: ClientTxn): { parts: RequestPart[]; opNames: ByteString[] } {
  checkFields("a transaction", txn, ["checks", "ops"]);
  const [checkNames, opNames]: [ByteString[], ByteString[]] = [[], []];
  const { checks, ops } = checkTxn({
    checks: withoutPartitions("a check", checkList("checks", txn.checks), checkNames),
    ops: withoutPartitions("an operation", checkList("ops", txn.ops), opNames),
  });
  const names = [...new Set([...opNames, ...checkNames])];
  const { partitions } = transactionLimits;
  if (names.length > partitions)
    throw new LimitExceededError(`a transaction may use ${partitions} partitions, and this one uses ${names.length}`);
  const parts = names.map((name) => ({
    name,
    follow: false,
    checks: checks.filter((_, index) => checkNames[index] === name),
    checkIndexes: [...checks.keys()].filter((index) => checkNames[index] === name),
    ops: ops.filter((_, index) => opNames[index] === name),
  }));
  return { parts, opNames };
}

/** A prepared write gets its revision only after the commit, so the keys that the request itself has written show 0. */
function resultsOf(rpc: DataRpc, part: RequestPart, outcome: AnswerOf<"txn">): OperationResult[] {
  const written = new Set<ByteString>();
  const results = outcome.results.map((result, index): OpResult => {
    const operation = part.ops[index];
    const key = operation && "key" in operation ? operation.key : "";
    if (result.op === "get" && result.entry && written.has(key))
      return { op: "get", entry: { ...result.entry, revision: 0 } };
    if (result.op === "putIfAbsent" && result.winner && written.has(key))
      return { op: "putIfAbsent", winner: { ...result.winner, revision: 0 } };
    if (result.op === "put" || result.op === "increment" || (result.op === "putIfAbsent" && !result.winner))
      written.add(key);
    return result;
  });
  const converted = txnResultOf(rpc, part, { ...outcome, revision: 0, results });
  if (converted instanceof DPaxosError) throw converted;
  return converted.results;
}

/** `followed` names the partitions that count the request as use, whatever `follow` says. */
export async function runTxnAcross(
  session: Session,
  txn: ClientTxn,
  given: CallOptions,
  { idempotency, followed = [] }: { idempotency?: Idempotency | undefined; followed?: string[] | undefined } = {},
): Promise<ClientTxnResult> {
  session.checkOpen(given);
  const { parts, opNames } = splitTxn(txn);
  const follow = checkFollow(given) ?? (parts.length === 1 && session.follow);
  for (const part of parts) part.follow = follow || followed.includes(fromByteString(part.name));
  const options = await afterVersion2(session, "a transaction across partitions", given);
  const { rpc } = session.connection;

  const [only] = parts;
  if (only && parts.length === 1) {
    const through = idempotency ? withIdempotency(rpc, idempotency) : rpc;
    const { ok, failedCheck, results } = await runTxn(session, through, only.name, only, {
      ...options,
      follow: only.follow,
    }).catch((error: unknown) => rethrowInPartition(fromByteString(only.name), error));
    return ok ? { ok, results } : { ok, failedCheck, results };
  }

  const request = runRequest(rpc, parts, { timeoutMs: options.timeoutMs, random: systemRandom, idempotency });
  const end = await session.perform(request, options.signal);
  if (end.type === "failed") return { ok: false, failedCheck: end.failedCheck, results: [] };
  const byName = new Map<ByteString, OperationResult[]>();
  for (const part of parts) {
    const outcome = end.outcomes.get(part.name);
    if (outcome) byName.set(part.name, resultsOf(rpc, part, outcome));
  }
  return { ok: true, results: opNames.flatMap((name) => byName.get(name)?.shift() ?? []) };
}
