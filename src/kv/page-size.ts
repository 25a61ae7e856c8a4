/** Where a page of a range ends (rule 22). */
import type { ByteString } from "../base/byte-string.js";
import type { KeyRange } from "./commands.js";
import type { EntryHeader } from "./entry-rows.js";
import { limits } from "./limits.js";

export function isFull(count: number, bytes: number, { limit, only }: KeyRange): boolean {
  const countMax = only === "count" ? limits.countedKeys : limits.pageEntries;
  return count >= Math.min(limit, countMax) || bytes >= limits.pageBytes;
}

/**
 * A key's size in a page. It must never change: a restore removes a page at a time, so it affects how a slot applies. A page
 * without values still reads those that are in their keys' rows.
 */
export function pageBytesOf(key: ByteString, { valueBytes, valueHash }: EntryHeader, { only }: KeyRange): number {
  return key.length + (only && valueHash !== undefined ? 0 : valueBytes) + 19;
}
