/** The SDK's results as JSON, in the one form that the commands print and HTTP sends. */
import { isUtf8 } from "node:buffer";
import type { Change, Entry, OperationResult } from "../sdk/types.js";

type ValueJson = { value: string } | { valueBase64: string };
export type EntryJson = { key: string; revision: number } & ValueJson;

/** A value that is not UTF-8 goes into `valueBase64`, so that no script mistakes it for text. */
export function valueJson(value: Uint8Array): ValueJson {
  const bytes = Buffer.from(value);
  return isUtf8(bytes) ? { value: bytes.toString() } : { valueBase64: bytes.toString("base64") };
}

export function entryJson({ key, value, revision }: Entry): EntryJson {
  return { key, ...valueJson(value), revision };
}

export function resultJson(result: OperationResult): object {
  if (result.op !== "get" && result.op !== "putIfAbsent") return result;
  return { ...result, entry: result.entry === undefined ? null : entryJson(result.entry) };
}

export function changeJson({ type, key, revision, entry }: Change): object {
  return { type, key, revision, ...(entry && entryJson(entry)) };
}
