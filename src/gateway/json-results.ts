/** The SDK's results as JSON, in the one form that the commands print and HTTP sends. */
import { isUtf8 } from "node:buffer";
import type { Change, Entry, OperationResult } from "../sdk/types.js";

export type EntryJson = { key: string; revision: number } & ({ value: string } | { valueBase64: string });

/** An entry as JSON. A value that is not UTF-8 goes into `valueBase64`, so that no script mistakes it for text. */
export function entryJson({ key, value, revision }: Entry): EntryJson {
  const bytes = Buffer.from(value);
  return isUtf8(bytes)
    ? { key, value: bytes.toString(), revision }
    : { key, valueBase64: bytes.toString("base64"), revision };
}

export function resultJson(result: OperationResult): object {
  if (result.op !== "get" && result.op !== "putIfAbsent") return result;
  return { ...result, entry: result.entry === undefined ? null : entryJson(result.entry) };
}

export function changeJson({ type, key, revision, entry }: Change): object {
  return { type, key, revision, ...(entry && entryJson(entry)) };
}
