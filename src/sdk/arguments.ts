/** Validates the SDK's arguments, since callers may have no type checker, and converts them to their wire form. */
import { zoneOrNodeProblem, zoneListsProblem } from "../model/policy-limits.js";
import { policyChoicesSchema, policySchema, type PolicyChoices } from "../model/policy.js";
import { InvalidArgumentError, LimitExceededError } from "../base/errors.js";
import { prefixEnd, toByteString, type ByteString } from "../base/byte-string.js";
import type { Check as WireCheck, KeyRange, Transaction, Operation as WireOperation } from "../kv/commands.js";
import {
  itemsProblem,
  keyProblem,
  limits,
  nameProblem,
  operationNames,
  textProblem,
  tooLong,
  transactionProblem,
  ttlProblem,
  valueProblem,
  valuesProblem,
} from "../kv/limits.js";
import { normalizeCase } from "../base/text.js";
import {
  checkFields,
  checkInteger,
  checkList,
  checkObject,
  checkText,
  checkTtl,
  kindOf,
  listFields,
  throwIfProblem,
  timeoutMsMax,
  watchFields,
} from "./basic-arguments.js";
import { lockKey } from "./recipes/lock-queue.js";
import type { Condition, ListOptions, Operation, Txn, WatchOptions } from "./types.js";
import { checkMessageOperation } from "./queues/arguments.js";

export * from "./basic-arguments.js";

const operationFields = {
  keyOnly: ["op", "key"],
  withValue: ["op", "key", "value", "ttlMs"],
  withTtl: ["op", "key", "ttlMs"],
  withAmount: ["op", "key", "by", "ttlMs"],
};

/** Converts text to a byte string. Text that is far too long is refused by its length, before it is copied. */
function bytesOf(what: string, text: unknown, bytesMax: number): ByteString {
  if (typeof text === "string" && text.length > bytesMax)
    throwIfProblem(tooLong(what, Buffer.byteLength(text), bytesMax));
  return toByteString(checkText(what, text));
}

/** Checks the name of a zone or a node. */
export function checkPlace(kind: "zone" | "node", name: unknown): string {
  if (typeof name === "string") throwIfProblem(zoneOrNodeProblem(kind, name));
  return checkText(`the ${kind}`, name);
}

export function checkName(name: unknown): ByteString {
  const bytes = bytesOf("the partition's name", name, limits.nameBytes);
  throwIfProblem(nameProblem(bytes));
  return bytes;
}

export function checkKey(key: unknown): ByteString {
  const bytes = bytesOf("a key", key, limits.keyBytes);
  throwIfProblem(keyProblem(bytes));
  return bytes;
}

/**
 * Converts a value to bytes. Bytes are copied, since a retry must send the same even if the caller has reused its
 * buffer.
 */
export function checkValue(value: unknown): Uint8Array {
  if ((value instanceof Uint8Array || typeof value === "string") && value.length > limits.valueBytes)
    throwIfProblem(valueProblem(Buffer.byteLength(value)));
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (typeof value === "string") return Buffer.from(checkText("a value", value), "utf8");
  throw new InvalidArgumentError(`a value must be a string or a Uint8Array, not ${kindOf(value)}`);
}

function checkOperation(operation: Operation): WireOperation {
  const op = normalizeCase(checkObject("an operation", operation).op, operationNames);
  if (!Object.is(op, operation.op)) return checkOperation({ ...operation, op } as Operation);
  if (operation.op === "enqueue" || operation.op === "cancel" || operation.op === "requeue" || operation.op === "ack")
    return checkMessageOperation(operation);
  const key = checkKey(operation.key);
  switch (operation.op) {
    case "get":
    case "delete":
      checkFields("this operation", operation, operationFields.keyOnly);
      return { op: operation.op, key };
    case "put":
    case "putIfAbsent":
      checkFields("this operation", operation, operationFields.withValue);
      return { op: operation.op, key, value: checkValue(operation.value), ttlMs: checkTtl(operation.ttlMs) };
    case "touch":
      checkFields("this operation", operation, operationFields.withTtl);
      return { op: "touch", key, ttlMs: checkInteger("ttlMs", operation.ttlMs, 1) };
    case "increment":
      checkFields("this operation", operation, operationFields.withAmount);
      return {
        op: "increment",
        key,
        by: checkInteger("an increment", operation.by ?? 1, Number.MIN_SAFE_INTEGER),
        ...(operation.ttlMs !== undefined && { ttlMs: checkTtl(operation.ttlMs) }),
      };
    default:
      throw new InvalidArgumentError(
        "an operation's op must be get, put, putIfAbsent, delete, increment or touch; or for a message enqueue, cancel, requeue or ack",
      );
  }
}

export function checkPut(key: unknown, value: unknown, ttlMs: unknown): Extract<WireOperation, { op: "put" }> {
  const put = { op: "put", key: checkKey(key), value: checkValue(value), ttlMs: checkTtl(ttlMs) } as const;
  throwIfProblem(ttlProblem(put.ttlMs) ?? valueProblem(put.value.length));
  return put;
}

/** Checks the `ttlMs` of a lock or a group member. It has a minimum, since each renewal needs a round trip. */
export function checkLeaseTtl(ttlMs: unknown = 10_000): number {
  const checked = checkInteger("ttlMs", ttlMs, 100);
  if (checked <= timeoutMsMax) return checked;
  throw new LimitExceededError(`ttlMs is ${checked}; the limit for a lock or a group is ${timeoutMsMax}`);
}

/** Checks the name of a lock, a group or a member. */
export function checkLabel(what: string, label: unknown): ByteString {
  const bytes = bytesOf(what, label, limits.nameBytes);
  throwIfProblem(textProblem(what, bytes, limits.nameBytes));
  return bytes;
}

export function checkWatch(options: WatchOptions): { range: Pick<KeyRange, "start" | "end">; after: number | null } {
  const { key, prefix, afterRevision } = checkFields("the options", options, watchFields);
  if (key !== undefined && prefix !== undefined)
    throw new InvalidArgumentError("a watch takes a key or a prefix, not both");
  const range = key === undefined ? checkRange({ prefix }) : { start: checkKey(key), end: `${checkKey(key)}\0` };
  return { range, after: afterRevision === undefined ? null : checkInteger("afterRevision", afterRevision, 0) };
}

function has<Field extends string>(
  check: Condition,
  field: Field,
): check is Extract<Condition, Record<Field, unknown>> {
  return Reflect.get(check, field) !== undefined;
}

function checkCondition(check: Condition): WireCheck {
  checkObject("a check", check);
  if (has(check, "value"))
    return {
      test: "value",
      key: checkKey(checkFields("a check on a value", check, ["key", "value"]).key),
      value: checkValue(check.value),
    };
  if (has(check, "exists")) {
    const key = checkKey(checkFields("a check on existence", check, ["key", "exists"]).key);
    const exists: unknown = check.exists;
    if (typeof exists !== "boolean") throw new InvalidArgumentError(`exists must be a boolean, not ${kindOf(exists)}`);
    return exists ? { test: "exists", key } : { key, revision: 0 };
  }
  if (has(check, "count")) {
    const { count, revision, ...bounds } = checkFields("a check on a range", check, [
      "prefix",
      "start",
      "end",
      "count",
      "revision",
    ]);
    const { start: key, end } = checkRange(bounds);
    return {
      test: "range",
      key,
      end,
      count: checkInteger("a check's count", count, 0),
      revision: checkInteger("a check's revision", revision, 0),
    };
  }
  if ("lock" in check) {
    const { lock, token } = checkFields("a lock's check", check, ["lock", "token"]);
    return { key: lockKey(checkLabel("a lock's name", lock)), revision: checkInteger("a lock's token", token, 1) };
  }
  const key = checkKey(checkFields("a check", check, ["key", "revision"]).key);
  return { key, revision: checkInteger("a check's revision", check.revision, 0) };
}

/** The size of an operation's value. An invalid or oversized value counts as 0, since `checkValue` refuses it later. */
function valueBytesIn(operation: unknown): number {
  const value = typeof operation === "object" && operation !== null && "value" in operation && operation.value;
  const isValid = (typeof value === "string" || value instanceof Uint8Array) && value.length <= limits.valueBytes;
  return isValid ? Buffer.byteLength(value) : 0;
}

export function checkTxn(txn: Txn): Transaction {
  checkFields("a transaction", txn, ["checks", "ops"]);
  const [checks, ops] = [checkList("checks", txn.checks), checkList("ops", txn.ops)];
  throwIfProblem(itemsProblem(checks.length + ops.length));
  // The total is checked before any value is copied, since one large value may be given a thousand times.
  if (checks.length + ops.length > 1)
    throwIfProblem(valuesProblem([...checks, ...ops].reduce((bytes, item) => bytes + valueBytesIn(item), 0)));
  const transaction = { checks: Array.from(checks, checkCondition), ops: Array.from(ops, checkOperation) };
  throwIfProblem(transactionProblem(transaction));
  return transaction;
}

export function checkRange(options: ListOptions): KeyRange {
  checkFields("the options", options, listFields);
  const bound = (field: "prefix" | "start" | "end"): ByteString | undefined => {
    const text = options[field];
    if (text === undefined || text === "") return text;
    // A range that includes a key ends at that key and a NUL, also if the key has the greatest length.
    const isAfterKey = field === "end" && /.\0$/s.test(checkText(field, text));
    return isAfterKey ? `${checkKey(text.slice(0, -1))}\0` : checkKey(checkText(field, text));
  };
  const [prefix = "", start = "", end] = [bound("prefix"), bound("start"), bound("end")];
  const { limit = Infinity } = options;
  const reverse: unknown = options.reverse ?? false;
  if (typeof reverse !== "boolean") throw new InvalidArgumentError(`reverse must be a boolean, not ${kindOf(reverse)}`);
  return {
    start: start > prefix ? start : prefix,
    end: end !== undefined && end < prefixEnd(prefix) ? end : prefixEnd(prefix),
    limit: limit === Infinity ? Number.MAX_SAFE_INTEGER : checkInteger("limit", limit, 0),
    reverse,
  };
}

export function checkChoices(choices: unknown): PolicyChoices {
  const { election, placement, reads } = policySchema.shape;
  const given: Record<string, unknown> = {
    ...checkFields("the policy", choices as object, Object.keys(policySchema.shape)),
  };
  throwIfProblem(zoneListsProblem(given));
  for (const [field, { options }] of Object.entries({ election, placement, reads }))
    if (field in given) given[field] = normalizeCase(given[field], options);
  const parsed = policyChoicesSchema.safeParse(given);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const field = issue?.path.length ? `${issue.path.join(".")}: ` : "";
  throw new InvalidArgumentError(`the policy is not valid: ${field}${issue?.message ?? ""}`);
}
