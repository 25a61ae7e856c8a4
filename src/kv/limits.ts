/** The limits on names, keys, values and transactions, and the checks that enforce them. */
import { isUtf8, type ByteString } from "../base/byte-string.js";
import type { Problem } from "../model/problem.js";
import type { RestorePiece, BackupEntries, Check, Operation, RangeCheck, Transaction } from "./commands.js";
import {
  binaryPrefix,
  hasOnlyBytes,
  isReadableKey,
  isRestorable,
  redisEnd,
  redisNamesMax,
  redisPrefix,
} from "./redis/entry-keys.js";
import type { RedisOperation } from "./redis/operation.js";
import { isMessageKey, isQueueOperation, queueOperationProblem } from "./queues/checks.js";
import { orderKeyPrefix, queueKeyPrefix } from "./queues/limits.js";

export const limits = Object.freeze({
  nameBytes: 256,
  keyBytes: 1024,
  valueBytes: 1024 * 1024,
  /** Checks and operations together. */
  transactionItems: 1000,
  /** The values that a transaction carries, and also those that it returns. */
  transactionBytes: 4 * 1024 * 1024,
  /** Ten years. */
  ttlMs: 315_360_000_000,
  pageEntries: 1000,
  pageBytes: 1024 * 1024,
  /** The keys that one step of `count` counts, and that one step of `deleteRange` deletes. */
  countedKeys: 2000,
  deletedKeys: 1000,
});

/** The further limits of a transaction across partitions. */
export const transactionLimits = Object.freeze({
  partitions: 32,
  /** The pages that it lists in one partition, and their entries. */
  ranges: 64,
  listedEntries: 10_000,
  /** How long a participant may wait for a decision, and how long keys may be reserved. */
  holdMs: 30_000,
  reserveMs: 10_000,
  /** How many transactions a leader asks about, or delivers, at once. */
  idsPerStep: 256,
});

export function rangesProblem(ranges: Pick<RangeCheck, "count">[]): Problem | undefined {
  const { ranges: rangesMax, listedEntries } = transactionLimits;
  if (ranges.length <= rangesMax && ranges.reduce((sum, { count }) => sum + count, 0) <= listedEntries)
    return undefined;
  const message = `a transaction may list ${listedEntries} entries of a partition, in ${rangesMax} pages; list fewer`;
  return { code: "LIMIT_EXCEEDED", message };
}

export function tooLong(what: string, bytes: number, bytesMax: number): Problem {
  return { code: "LIMIT_EXCEEDED", message: `${what} has ${bytes} bytes; the limit is ${bytesMax}` };
}

export function textProblem(what: string, text: ByteString, bytesMax: number): Problem | undefined {
  if (text.length === 0) return { code: "INVALID_ARGUMENT", message: `${what} is empty` };
  if (text.length > bytesMax) return tooLong(what, text.length, bytesMax);
  return isUtf8(text) ? undefined : { code: "INVALID_ARGUMENT", message: `${what} is not well-formed Unicode` };
}

export function nameProblem(name: ByteString): Problem | undefined {
  return textProblem("the partition's name", name, limits.nameBytes);
}

/**
 * Locks and groups keep their keys under this byte. UTF-8 never contains it, so users' lists and watches never see
 * them.
 */
export const reservedPrefix = "\xff";
const reservedKey = /^\xff[gl][^\xff-\uffff]+$/;

export function keyProblem(key: ByteString): Problem | undefined {
  if (key.startsWith(reservedPrefix) && key.length <= limits.keyBytes && reservedKey.test(key)) return undefined;
  return textProblem("a key", key, limits.keyBytes);
}

/** Like `keyProblem`, for a key that is only read or held. Only their own operations write the entries of Redis and of messages. */
export function readKeyProblem(key: ByteString): Problem | undefined {
  return key.length <= limits.keyBytes && (isReadableKey(key) || isMessageKey(key)) ? undefined : keyProblem(key);
}

/** The entries that a backup holds and a restore replaces, in order. */
export const backedUpRanges = [
  { start: "", end: reservedPrefix },
  { start: queueKeyPrefix, end: `${queueKeyPrefix}\xff` },
  { start: redisPrefix, end: redisEnd },
];

/** The order of messages is left out, as a restore builds it again. */
export function isBackedUp(key: ByteString): boolean {
  return !key.startsWith(orderKeyPrefix) && backedUpRanges.some(({ start, end }) => key >= start && key < end);
}

export function rangeProblem({ start, end }: { start: string; end: string }): Problem | undefined {
  if (Math.max(start.length, end.length) <= limits.keyBytes + 1) return undefined;
  return {
    code: "LIMIT_EXCEEDED",
    message: `a range's bound is longer than a key's limit of ${limits.keyBytes} bytes`,
  };
}

/** A receipt's key is this and a digest. It is held like a key, but no entry has it. */
export const receiptKeyPrefix = `${reservedPrefix}i`;
const receiptKey = /^\xffi[\w-]{22}$/;

/** The operations that users can name in a transaction. */
export const operationNames = [
  "get",
  "put",
  "putIfAbsent",
  "delete",
  "increment",
  "touch",
  "enqueue",
  "cancel",
  "requeue",
  "ack",
] as const;

/** `items` counts a transaction's checks and operations. */
export function itemsProblem(items: number): Problem | undefined {
  if (items <= limits.transactionItems) return undefined;
  const message = `a transaction has ${items} checks and operations; the limit is ${limits.transactionItems}`;
  return { code: "LIMIT_EXCEEDED", message };
}

export function ttlProblem(ttlMs = 0): Problem | undefined {
  if (ttlMs <= limits.ttlMs) return undefined;
  return { code: "LIMIT_EXCEEDED", message: `ttlMs is ${ttlMs}; the limit is ${limits.ttlMs}, which is ten years` };
}

export function valueProblem(bytes: number): Problem | undefined {
  return bytes > limits.valueBytes ? tooLong("a value", bytes, limits.valueBytes) : undefined;
}

/**
 * `bytes` counts only a transaction's values. Its keys are not counted, so that four values of the largest size fit.
 */
export function valuesProblem(bytes: number): Problem | undefined {
  if (bytes <= limits.transactionBytes) return undefined;
  const message = `a transaction has ${bytes} bytes of values; the limit is ${limits.transactionBytes}`;
  return { code: "LIMIT_EXCEEDED", message };
}

function checksProblem(checks: Check[]): Problem | undefined {
  for (const check of checks) {
    const { key } = check;
    const problem = check.test === "range" ? rangeProblem({ start: key, end: check.end }) : readKeyProblem(key);
    if (problem) return problem;
    if (check.test === "value" && check.value.length > limits.valueBytes) return valueProblem(check.value.length);
  }
  return rangesProblem(checks.filter((check) => check.test === "range"));
}

function redisProblem({ names }: RedisOperation, operations: number): Problem | undefined {
  if (operations === 1 && names.length <= redisNamesMax && names.every(isRedisName)) return undefined;
  return { code: "INVALID_ARGUMENT", message: "the Redis operation is ill-formed" };
}

function isRedisName(name: ByteString): boolean {
  return (
    name.length <= limits.keyBytes - 8 &&
    (name.startsWith(binaryPrefix) ? hasOnlyBytes(name) : name !== "" && isUtf8(name))
  );
}

/** Checks what an operation applies to, and its place among the others. */
function targetProblem(operation: Operation, { checks, ops }: Transaction): Problem | undefined {
  const { key } = operation;
  if (operation.op === "get") return readKeyProblem(key);
  if (operation.op === "redis") return redisProblem(operation, ops.length);
  if (isQueueOperation(operation)) return queueOperationProblem(operation, checks.length + ops.length);
  if (operation.op === "deleteRange") {
    if (ops.length === 1 && operation.end <= reservedPrefix) return rangeProblem({ start: key, end: operation.end });
    return { code: "INVALID_ARGUMENT", message: "deleteRange must be alone in its write, and cover only users' keys" };
  }
  if (operation.op !== "receipt") return keyProblem(key);
  const isInPlace = operation.action === "keep" ? operation === ops.at(-1) : checks.length + ops.length === 1;
  return isInPlace && receiptKey.test(key)
    ? undefined
    : { code: "INVALID_ARGUMENT", message: "a receipt is ill-formed" };
}

/** The SDK checks this before it sends, and the node again before it proposes. */
export function transactionProblem(transaction: Transaction): Problem | undefined {
  const tooMany = itemsProblem(transaction.checks.length + transaction.ops.length);
  if (tooMany) return tooMany;
  const badCheck = transaction.checks.length > 0 ? checksProblem(transaction.checks) : undefined;
  if (badCheck) return badCheck;
  for (const operation of transaction.ops) {
    const problem =
      targetProblem(operation, transaction) ?? ("ttlMs" in operation ? ttlProblem(operation.ttlMs) : undefined);
    if (problem) return problem;
    if ("value" in operation && operation.value.length > limits.valueBytes) return valueProblem(operation.value.length);
  }
  return valuesProblem(valueBytesOf(transaction));
}

export function restorePieceProblem({ entries }: Pick<RestorePiece, "entries">): Problem | undefined {
  for (const [key, value] of entries) {
    if (key.length <= limits.keyBytes && isRestorable(key, value)) continue;
    if (isMessageKey(key) && value.length <= limits.valueBytes) continue;
    const problem = transactionProblem({ checks: [], ops: [{ op: "put", key, value }] });
    if (problem) return problem;
  }
  if (sizeOfEntries(entries) <= limits.transactionBytes) return undefined;
  return { code: "LIMIT_EXCEEDED", message: `a piece of a restore has over ${limits.transactionBytes} bytes` };
}

export function sizeOfEntries(entries: BackupEntries): number {
  return entries.reduce((bytes, [key, value]) => bytes + key.length + value.length + 24, 100);
}

export function valueBytesOf({ checks, ops }: Transaction): number {
  let bytes = 0;
  for (const check of checks) if (check.test === "value") bytes += check.value.length;
  if (ops[0]?.op === "redis") bytes += ops[0].input.length;
  for (const operation of ops) if ("value" in operation) bytes += operation.value.length;
  return bytes;
}

/** About how much room a transaction takes in a queue or a message. */
export function sizeOfTransaction(transaction: Transaction): number {
  let bytes = 100 + valueBytesOf(transaction);
  for (const check of transaction.checks)
    bytes += check.key.length + (check.test === "range" ? check.end.length : 0) + 24;
  if (transaction.ops[0]?.op === "redis") for (const name of transaction.ops[0].names) bytes += name.length + 8;
  for (const { key } of transaction.ops) bytes += key.length + 24;
  return bytes;
}
