/** The SDK's results as JSON, in the one form that the commands print and HTTP sends. */
import { isUtf8 } from "node:buffer";
import type { Change, Entry, OperationResult } from "../sdk/types.js";

type ValueJson = { value: string } | { valueBase64: string };
export type KeyJson = { key: string; revision: number; ttlMs?: number };
type EntryJson = KeyJson & ValueJson;

/** A value that is not UTF-8 goes into `valueBase64`, so that no script mistakes it for text. */
export function valueJson(value: Uint8Array): ValueJson {
  const bytes = Buffer.from(value);
  return isUtf8(bytes) ? { value: bytes.toString() } : { valueBase64: bytes.toString("base64") };
}

/** The time that the key has left to live. Unlike a time of day, this is right whatever the reader's clock says. */
export function ttlJson({ expiresAtMs }: Entry): { ttlMs?: number } {
  return expiresAtMs === undefined ? {} : { ttlMs: Math.max(0, expiresAtMs - Date.now()) };
}

export function keyJson(entry: Entry): KeyJson {
  return { key: entry.key, revision: entry.revision, ...ttlJson(entry) };
}

export function entryJson(entry: Entry): EntryJson {
  return { key: entry.key, ...valueJson(entry.value), revision: entry.revision, ...ttlJson(entry) };
}

function resultJson(result: OperationResult): object {
  if (result.op !== "get" && result.op !== "putIfAbsent") return result;
  return { ...result, entry: result.entry === undefined ? null : entryJson(result.entry) };
}

export function txnResultJson(result: { results: OperationResult[] }): object {
  return { ...result, results: result.results.map(resultJson) };
}

export function changeJson({ type, key, revision, entry }: Change): object {
  return { type, key, revision, ...(entry && entryJson(entry)) };
}
