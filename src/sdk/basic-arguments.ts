/** The checks on arguments that `dpaxos/web` shares with the SDK. They use nothing of Node. */
import { errorOf, InvalidArgumentError } from "../base/errors.js";
import { normalizeCase, quote } from "../base/text.js";
import { limits, tooLong, valueProblem } from "../kv/limits.js";
import type { Problem } from "../model/problem.js";
import type { CallOptions, ReadOptions } from "./types.js";

/** Timers fire at once if they are set for longer than this. */
export const timeoutMsMax = 2 ** 31 - 1;

export function kindOf(value: unknown): string {
  if (ArrayBuffer.isView(value)) return "bytes";
  return value === null ? "null" : Array.isArray(value) ? "an array" : typeof value;
}

export function throwIfProblem(problem: Problem | undefined): void {
  if (problem) throw errorOf(problem.code, problem.message);
}

export function checkObject<T>(what: string, value: T): T {
  if (typeof value === "object" && value !== null && !Array.isArray(value) && !ArrayBuffer.isView(value)) return value;
  throw new InvalidArgumentError(`${what} must be an object, not ${kindOf(value)}`);
}

/** Refuses unknown fields. An ignored misspelling might leave a write unguarded or a list unbounded. */
export function checkFields<T extends object>(what: string, value: T, fields: readonly string[]): T {
  for (const field in checkObject(what, value)) {
    if (fields.includes(field) || value[field] === undefined) continue;
    throw new InvalidArgumentError(`${what} can have ${fields.join(", ")}, and no ${quote(field)}`);
  }
  return value;
}

export const callFields = ["timeoutMs", "signal", "follow"];
export const readFields = [...callFields, "consistency"];
export const putFields = [...callFields, "ttlMs"];
export const watchFields = [...callFields, "key", "prefix", "afterRevision"];
export const listFields = [...readFields, "prefix", "start", "end", "limit", "reverse"];
const consistencies = ["linearizable", "stale"];

export function checkText(what: string, text: unknown): string {
  if (typeof text !== "string") throw new InvalidArgumentError(`${what} must be a string, not ${kindOf(text)}`);
  if (!text.isWellFormed())
    throw new InvalidArgumentError(`${what} is not well-formed Unicode: it has a lone surrogate`);
  return text;
}

export function checkInteger(what: string, value: unknown, min: number): number {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= min) return value;
  const range = min > Number.MIN_SAFE_INTEGER ? ` from ${min} up` : "";
  const found = typeof value === "number" ? String(value) : kindOf(value);
  throw new InvalidArgumentError(`${what} must be a whole number${range}, not ${found}`);
}

export function checkList<T>(what: string, list: T[] | undefined): T[] {
  if (list === undefined) return [];
  if (!Array.isArray(list)) throw new InvalidArgumentError(`${what} must be an array, not ${kindOf(list)}`);
  return list;
}

export function checkTimeout(timeoutMs: unknown): number {
  if (typeof timeoutMs === "number" && timeoutMs > 0) return Math.min(timeoutMs, timeoutMsMax);
  const found = typeof timeoutMs === "number" ? String(timeoutMs) : kindOf(timeoutMs);
  throw new InvalidArgumentError(`timeoutMs must be a number above 0, not ${found}`);
}

export function checkSignal({ signal }: CallOptions): AbortSignal | undefined {
  if (signal === undefined || signal instanceof AbortSignal) return signal;
  throw new InvalidArgumentError(`signal must be an AbortSignal, not ${kindOf(signal)}`);
}

export function isStale(options: ReadOptions): boolean {
  const consistency = normalizeCase<unknown>(
    checkObject("the options", options).consistency ?? "linearizable",
    consistencies,
  );
  if (consistency === "stale" || consistency === "linearizable") return consistency === "stale";
  throw new InvalidArgumentError(`consistency must be "linearizable" or "stale"`);
}

export function checkTtl(ttlMs: unknown): number | undefined {
  return ttlMs === undefined ? undefined : checkInteger("ttlMs", ttlMs, 1);
}

/** Checks the option `follow`. Undefined leaves the choice to the handle or the client. */
export function checkFollow({ follow }: { follow?: unknown }): boolean | undefined {
  if (follow === undefined || typeof follow === "boolean") return follow;
  throw new InvalidArgumentError(`follow must be true or false, not ${follow === null ? "null" : typeof follow}`);
}

function checkBoundedText(what: string, given: unknown, bytesMax: number): string {
  const text = checkText(what, given);
  if (text === "") throw new InvalidArgumentError(`${what} is empty`);
  // UTF-8 has at most three bytes for each unit of a string.
  const bytes = 3 * text.length > bytesMax ? new Blob([text]).size : 0;
  throwIfProblem(bytes > bytesMax ? tooLong(what, bytes, bytesMax) : undefined);
  return text;
}

export function checkNameText(name: unknown): string {
  return checkBoundedText("the partition's name", name, limits.nameBytes);
}

export function checkKeyText(key: unknown): string {
  return checkBoundedText("a key", key, limits.keyBytes);
}

/** Checks a value, and returns its bytes as a copy. */
export function copyValue(value: unknown): Uint8Array {
  if (typeof value !== "string" && !(value instanceof Uint8Array))
    throw new InvalidArgumentError(`a value must be a string or a Uint8Array, not ${kindOf(value)}`);
  const bytes = typeof value === "string" ? new TextEncoder().encode(checkText("a value", value)) : value;
  throwIfProblem(valueProblem(bytes.length));
  return bytes === value ? new Uint8Array(bytes) : bytes;
}
