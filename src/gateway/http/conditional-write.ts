/** Writes one key if a request's `If-Match` and `If-None-Match` hold. */
import { ConflictError } from "../../base/errors.js";
import type { Idempotency } from "../../kv/commands.js";
import type { CallOptions, TxnResult } from "../../sdk/types.js";
import { preconditionFailed, stateAt, type Conditions } from "./conditions.js";
import { idempotencyOf, runTxnOnce } from "./idempotency.js";
import type { RouteContext } from "./route.js";

type Write = { op: "put"; key: string; value: Uint8Array; ttlMs: number | undefined } | { op: "delete"; key: string };

const attemptsMax = 32;
/** No key reaches this revision. */
const neverRevision = Number.MAX_SAFE_INTEGER;

function idempotencyOfWrite(context: RouteContext, write: Write): Idempotency | undefined {
  const { "if-match": match = "", "if-none-match": noneMatch = "" } = context.exchange.request.headers;
  const content = write.op === "put" ? [write.value, String(write.ttlMs)] : [];
  return idempotencyOf(context, write.key, match, noneMatch, ...content);
}

/**
 * A transaction can check only for one revision. So for any other condition the key is read first, and the write checks
 * that it has not changed since.
 */
export async function writeConditionally(
  context: RouteContext,
  conditions: Conditions,
  write: Write,
  call: CallOptions,
): Promise<TxnResult> {
  const { key } = write;
  const idempotency = idempotencyOfWrite(context, write);
  const mayRepeat = idempotency === undefined;
  const next = context.backend.session().shareDeadline({ ...call, signal: context.exchange.signal });
  const writeAt = (revision: number, once = idempotency): Promise<TxnResult> =>
    runTxnOnce(context, { checks: [{ key, revision }], ops: [write] }, once, next());
  if (conditions.isUnconditional) return runTxnOnce(context, { ops: [write] }, idempotency, next());

  const { onlyRevision } = conditions;
  if (onlyRevision !== undefined) {
    const result = await writeAt(onlyRevision);
    if (result.ok) return result;
    if (onlyRevision === 0) throw preconditionFailed("If-None-Match", "exists", mayRepeat);
    throw preconditionFailed("If-Match", `is not at revision ${onlyRevision}`, mayRepeat);
  }

  for (let attempt = 0; attempt < attemptsMax; attempt++) {
    const read = await runTxnOnce(context, { ops: [{ op: "get", key }] }, undefined, { ...next(), follow: false });
    const revision = (read.results[0]?.op === "get" ? read.results[0].entry?.revision : undefined) ?? 0;
    const failing = conditions.failingAt(revision);
    if (failing !== undefined) {
      // The request's first copy may be why the condition fails. A write that cannot succeed finds its receipt, or else
      // leaves one of the failure.
      const first = idempotency && (await writeAt(neverRevision));
      if (first?.ok) return first;
      throw preconditionFailed(failing, stateAt(revision), mayRepeat);
    }
    const result = await writeAt(revision, idempotency && { ...idempotency, isTentative: true });
    if (result.ok) return result;
    // A check that has failed just now would show a later revision than the read.
    if (result.revision <= read.revision)
      throw preconditionFailed("the condition", "did not meet it when this request was first sent", mayRepeat);
  }
  throw new ConflictError(`the key changed ${attemptsMax} times between the condition's test and the write; try again`);
}
