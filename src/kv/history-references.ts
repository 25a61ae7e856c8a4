/**
 * Compresses the history for a snapshot that crosses between zones. The history holds a second copy of recent values.
 * The sender leaves out those that are still their keys' current values, and the receiver, which has the keys by then,
 * puts them back.
 */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import type { StoredValue } from "./commands.js";
import { bytesSchema, countSchema, decode, encode } from "../base/encoding.js";
import { entryPrefix, hashValue, headerOf, valueOf, valuePrefix } from "./entry-rows.js";
import { segmentHeaderBytes, storedChangesSchema, type StoredChange } from "./history-segment.js";
import { historyPrefix } from "./history.js";
import type { TableReader, Row } from "../base/table.js";

/** A shorter value is not worth looking up. */
const valueBytesMin = 32;

/** The row's checksum, its header, its changes with some values left empty, and the indexes of those changes. */
const packedSchema = z.tuple([countSchema, bytesSchema, storedChangesSchema, z.array(countSchema)]);

/** Returns undefined if the row is no segment of the history, or has no value to leave out. */
export function packSegment(
  [rowKey, row]: Row,
  current: (key: ByteString) => StoredValue | null,
): Uint8Array | undefined {
  const changes = rowKey.startsWith(historyPrefix) && decode(storedChangesSchema, row.subarray(segmentHeaderBytes));
  if (!changes) return undefined;
  const indexes: number[] = [];
  const shortened = changes.map((change, index): StoredChange => {
    const [revision, key, value, ...time] = change;
    const stored = value && value.length >= valueBytesMin ? current(key) : null;
    if (!value || stored?.revision !== revision || Buffer.compare(stored.value, value) !== 0) return change;
    indexes.push(index);
    return [revision, key, new Uint8Array(0), ...time];
  });
  return indexes.length > 0
    ? encode([hashValue(row), row.subarray(0, segmentHeaderBytes), shortened, indexes])
    : undefined;
}

/**
 * Rebuilds a packed row from the snapshot's keys in `state`. Returns undefined unless the result matches the checksum.
 */
export function unpackSegment(packed: Uint8Array, state: TableReader): Uint8Array | undefined {
  const [checksum, header, changes, indexes] = decode(packedSchema, packed) ?? [];
  if (!header || !changes || !indexes) return undefined;
  for (const index of indexes) {
    const change = changes[index];
    const entry = change && state.get(entryPrefix + change[1]);
    if (change && entry) change[2] = valueOf(entry, headerOf(entry), () => state.get(valuePrefix + change[1]));
  }
  const row = Buffer.concat([header, encode(changes)]);
  return hashValue(row) === checksum ? row : undefined;
}
