/** Converts between the SDK's values and the JSON of the WebSocket's messages. */
import { errorCodes, errorOf, InvalidArgumentError, OutcomeUnknownError, type DPaxosError } from "../base/errors.js";
import { normalizeCase } from "../base/text.js";
import { itemsProblem, operationNames, valuesProblem } from "../kv/limits.js";
import { StoredEntry } from "../rpc/entry.js";
import {
  checkFields,
  checkKeyText,
  checkList,
  checkObject,
  copyValue,
  throwIfProblem,
} from "../sdk/basic-arguments.js";
import type { ClientTxnResult } from "../sdk/transaction-types.js";
import type { Change, Entry, OperationResult, Txn } from "../sdk/types.js";
import { isQueueOperation } from "../kv/queues/checks.js";

export type Fields = Record<string, unknown>;

function malformed(): never {
  throw new OutcomeUnknownError("the answer is not that of a dpaxos node; check the url");
}

export function isFields(json: unknown): json is Fields {
  return typeof json === "object" && json !== null;
}

export const fieldsIn = (json: unknown): Fields => (isFields(json) ? json : malformed());
export const listIn = (json: unknown): unknown[] => (Array.isArray(json) ? json : malformed());
export const numberIn = (json: unknown): number => (typeof json === "number" ? json : malformed());
export const textIn = (json: unknown): string => (typeof json === "string" ? json : malformed());

/** Only a fault in the node has a code that the SDK lacks, and it has changed nothing. */
export function errorIn(json: unknown): DPaxosError {
  const { code, message } = fieldsIn(json);
  return errorOf(errorCodes.find((known) => known === code) ?? "UNAVAILABLE", textIn(message));
}

function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let at = 0; at < bytes.length; at += 8192) binary += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(binary);
}

function fromBase64(text: string): Uint8Array {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

export function entryIn(json: unknown): Entry {
  const { key, revision, value, valueBase64, ttlMs } = fieldsIn(json);
  const bytes = typeof value === "string" ? new TextEncoder().encode(value) : fromBase64(textIn(valueBase64));
  return new StoredEntry(
    textIn(key),
    { value: bytes, revision: numberIn(revision) },
    typeof ttlMs === "number" ? Date.now() + ttlMs : undefined,
  );
}

export function changeIn(json: unknown): Change {
  const fields = fieldsIn(json);
  const change = { key: textIn(fields.key), revision: numberIn(fields.revision) };
  return fields.type === "put" ? { type: "put", ...change, entry: entryIn(json) } : { type: "delete", ...change };
}

function resultIn(json: unknown): OperationResult {
  const { op, entry, created, deleted, value, found, id, cancelled, requeued } = fieldsIn(json);
  if (op === "get") return { op, entry: entry === null ? undefined : entryIn(entry) };
  if (op === "putIfAbsent") return { op, created: created === true, entry: entryIn(entry) };
  if (op === "delete") return { op, deleted: deleted === true };
  if (op === "increment") return { op, value: numberIn(value) };
  if (op === "touch") return { op, found: found === true };
  if (op === "enqueue") return { op, id: textIn(id), created: created === true };
  if (op === "cancel") return { op, cancelled: cancelled === true };
  if (op === "requeue") return { op, requeued: requeued === true };
  return op === "put" || op === "ack" ? { op } : malformed();
}

export function txnResultIn(json: unknown): ClientTxnResult {
  const { ok, failedCheck, results } = fieldsIn(json);
  return {
    ok: ok === true,
    ...(typeof failedCheck === "number" && { failedCheck }),
    results: listIn(results).map(resultIn),
  };
}

/** Checks a transaction's sizes, and copies it. The node checks the rest. */
export function txnJson(txn: Txn): { checks: Fields[]; ops: Fields[] } {
  checkFields("a transaction", txn, ["checks", "ops"]);
  const [checks, ops] = [checkList("checks", txn.checks), checkList("ops", txn.ops)];
  throwIfProblem(itemsProblem(checks.length + ops.length));
  let valueBytes = 0;
  const withValue = (fields: Fields): Fields => {
    const { value } = fields;
    const bytes = copyValue(value);
    throwIfProblem(valuesProblem((valueBytes += bytes.length)));
    // JSON's escapes can make text six times as long, so long text goes as base64 too.
    if (typeof value === "string" && value.length <= 512) return fields;
    return { ...fields, value: undefined, valueBase64: toBase64(bytes) };
  };
  const checkJson = (check: object): Fields => {
    const fields: Fields = { ...checkObject("a check", check) };
    return "value" in fields ? withValue(fields) : fields;
  };
  const operationJson = (operation: object): Fields => {
    const fields: Fields = { ...checkObject("an operation", operation) };
    const name = normalizeCase(fields.op, operationNames);
    if (!isQueueOperation({ op: String(name) })) checkKeyText(fields.key);
    fields.op = name;
    return name === "put" || name === "putIfAbsent" || name === "enqueue" ? withValue(fields) : fields;
  };
  return { checks: Array.from(checks, checkJson), ops: Array.from(ops, operationJson) };
}

/** The JSON of a message's fields, without the braces. */
export function fieldsJson(fields: Fields): string {
  try {
    return JSON.stringify(fields).slice(1, -1);
  } catch (error) {
    throw new InvalidArgumentError("an argument is not text, a number or bytes", { cause: error });
  }
}
