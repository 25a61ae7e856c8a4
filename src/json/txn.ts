import { z } from "zod";
import type { Check, LockCheck, Txn, Value } from "../client/types.js";
import { decodeText, errorAt } from "../cluster/file-text.js";
import { InvalidArgumentError, messageOf } from "../errors.js";

const key = z.string();
const written = {
  key,
  value: z.string().optional(),
  valueBase64: z.base64().optional(),
  ttlMs: z.int().min(1).optional(),
};

const operationSchema = z
  .discriminatedUnion("op", [
    z.strictObject({ op: z.literal("get"), key }),
    z.strictObject({ op: z.literal("put"), ...written }),
    z.strictObject({ op: z.literal("putIfAbsent"), ...written }),
    z.strictObject({ op: z.literal("delete"), key }),
    z.strictObject({ op: z.literal("increment"), key, by: z.int().optional() }),
    z.strictObject({ op: z.literal("touch"), key, ttlMs: z.int().min(1) }),
  ])
  .transform((operation, context) => {
    if (operation.op !== "put" && operation.op !== "putIfAbsent") return operation;
    const { op, key, value: text, valueBase64, ttlMs } = operation;
    const value: Value | undefined = valueBase64 === undefined ? text : Buffer.from(valueBase64, "base64");
    if (value !== undefined && (text === undefined || valueBase64 === undefined))
      return ttlMs === undefined ? { op, key, value } : { op, key, value, ttlMs };
    context.addIssue({ code: "custom", message: `${op} needs either "value" or "valueBase64"` });
    return z.NEVER;
  });

const checkSchema = z
  .strictObject({
    key: key.optional(),
    revision: z.int().min(0).optional(),
    lock: key.optional(),
    token: z.int().min(1).optional(),
  })
  .transform(({ key, revision, lock, token }, context): Check | LockCheck => {
    if (key !== undefined && revision !== undefined && lock === undefined && token === undefined)
      return { key, revision };
    if (lock !== undefined && token !== undefined && key === undefined && revision === undefined)
      return { lock, token };
    context.addIssue({ code: "custom", message: 'a check needs either "key" and "revision", or "lock" and "token"' });
    return z.NEVER;
  });

// A misspelt "checks" that was let through would make a guarded write an unguarded one.
export const txnSchema = z.strictObject({
  checks: z.array(checkSchema).optional(),
  ops: z.array(operationSchema).optional(),
});

/** Reads the SDK's `Txn` as JSON, with `valueBase64` for values that are not text. `manual` is where a refusal points. */
export function readTxn(bytes: Uint8Array, fileName: string, manual: string): Txn {
  const result = txnSchema.safeParse(parseJson(decodeText(bytes, fileName), fileName));
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const field = issue?.path.length ? z.core.toDotPath(issue.path) : "the transaction";
  throw new InvalidArgumentError(`${fileName}: ${field}: ${issue?.message ?? "not valid"} (see ${manual})`);
}

function parseJson(text: string, fileName: string): unknown {
  if (text.trim() === "") throw errorAt(fileName, 1, 'there is no transaction; give JSON such as {"ops": [...]}');
  try {
    return JSON.parse(text);
  } catch (error) {
    const cause = `not valid JSON: ${messageOf(error)}`;
    const position = /at position (\d+)/.exec(cause)?.[1];
    if (position === undefined) throw new InvalidArgumentError(`${fileName}: ${cause}`);
    throw errorAt(fileName, text.slice(0, Number(position)).split("\n").length, cause);
  }
}
