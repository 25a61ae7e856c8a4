/** Reads all the keys of a small state in one step, which needs no snapshot. */
import { prefixEnd } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { TableReader } from "../base/table.js";
import type { BackupEntries } from "./commands.js";
import { entryHash, entryPrefix, hashValue, headerOf, valueOf, valuePrefix } from "./entry-rows.js";
import type { Head } from "./head.js";
import { isBackedUp, reservedPrefix } from "./limits.js";

/** The users' keys, as a backup has them. Throws `DamageError` unless the keys are those that `head` describes. */
export function readAllEntries(state: TableReader, head: Head): BackupEntries {
  const entries: BackupEntries = [];
  let digest = 0;
  for (const [rowKey, row] of state.scan(entryPrefix, prefixEnd(entryPrefix + reservedPrefix))) {
    const key = rowKey.slice(entryPrefix.length);
    const header = headerOf(row);
    const value = valueOf(row, header, () => state.get(valuePrefix + key));
    if (header.valueHash !== undefined) header.valueHash = hashValue(value);
    digest = (digest + entryHash(key, header, value)) >>> 0;
    if (isBackedUp(key)) entries.push([key, value, header.expiresAtMs]);
  }
  if (digest !== head.digest) throw new DamageError("the stored keys do not add up to their digest");
  return entries;
}
