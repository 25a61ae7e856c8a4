/**
 * Makes a request across partitions take effect once, whichever client sends it again. Each partition that it writes keeps a
 * receipt with its own results, so no value leaves its partition. The first of them also keeps the receipt of a failure.
 */
import type { ByteString } from "../../base/byte-string.js";
import { DPaxosError, OutcomeUnknownError } from "../../base/errors.js";
import { attempt, type Task } from "../../base/task.js";
import type { Idempotency, Operation } from "../../kv/commands.js";
import { receiptKeyPrefix } from "../../kv/limits.js";
import { failedAtFirstMessage } from "../../kv/receipts.js";
import type { Answer, AnswerOf } from "../../wire/requests.js";
import type { RpcClient } from "../rpc-client.js";
import { callPart, forEachPart, isCausedByState, isWritten, type RequestEnd, type RequestPart } from "./attempt.js";

type Receipt = Extract<Operation, { op: "receipt" }>;
type Run = (parts: RequestPart[]) => Task<RequestEnd>;

/** Runs the request unless a copy of it has ended. A partition that it only reads keeps no receipt, and is read anew. */
export function* runOnce(
  rpc: RpcClient,
  parts: RequestPart[],
  { key, request }: Idempotency,
  { run, timeLeftMs }: { run: Run; timeLeftMs: () => number },
): Task<RequestEnd> {
  const written = parts.filter(isWritten);
  const [first] = written;
  if (!first) return yield* run(parts);
  const keep: Receipt = { op: "receipt", key: receiptKeyPrefix + key, request, action: "keep" };
  const ask = (part: RequestPart, fields: Partial<Receipt>): Task<Answer> => {
    const options = { timeoutMs: timeLeftMs(), create: fields.action === "fail" ? {} : undefined };
    return callPart(rpc, part, { type: "write", checks: [], ops: [{ ...keep, ...fields }] }, options);
  };

  const end = yield* attempt(
    run(parts.map((part) => (isWritten(part) ? { ...part, ops: [...part.ops, keep] } : part))),
  );
  if (end instanceof DPaxosError) {
    if (!isCausedByState(end)) throw end;
    const earlier = yield* attempt(ask(first, { action: "fail" }));
    if (earlier instanceof DPaxosError) throw earlier.message.endsWith(failedAtFirstMessage) ? end : earlier;
  } else if (end.type === "done") return end;
  else if (end.type === "failed") {
    // An earlier copy may be why the check fails, and a delayed one must not commit after this answer.
    const stored = yield* ask(first, { action: "fail", failedCheck: end.failedCheck });
    if (stored.type === "txn" && !stored.ok) return { type: "failed", failedCheck: stored.failedCheck ?? 0 };
  }

  const outcomes = new Map<ByteString, AnswerOf<"txn">>();
  yield* forEachPart(written, function* (part) {
    const stored = yield* ask(part, { action: "find" });
    if (stored.type === "txn") outcomes.set(part.name, stored);
  });
  const failedCheck = outcomes.get(first.name)?.failedCheck;
  if (failedCheck !== undefined) return { type: "failed", failedCheck };
  if (outcomes.size < written.length)
    throw new OutcomeUnknownError("the request has run before, but a partition no longer has its results");
  const onlyRead = parts.filter((part) => !isWritten(part) && part.ops.length > 0);
  const read = yield* run(onlyRead.map((part) => ({ ...part, checks: [] })));
  return read.type === "done" ? { type: "done", outcomes: new Map([...outcomes, ...read.outcomes]) } : read;
}
