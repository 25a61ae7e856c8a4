import { z } from "zod";
import { hashOf } from "../base/byte-string.js";
import { tombstoneSchema, type Descriptor } from "../model/descriptor.js";
import { countSchema, encode } from "../base/encoding.js";
import { extentSchema } from "./history.js";
import { decodeVersioned } from "../base/versioned-decoding.js";
import { isList } from "./compact-codec.js";
import {
  initialSettingsOf,
  placementSettingsSchema,
  sharedSettings,
  type PlacementSettings,
} from "./placement-settings.js";
import { receiptTotalsSchema } from "./receipts.js";
import { transactedSchema, twoPhaseTotalsSchema } from "./two-phase/records.js";
import type { TableReader } from "../base/table.js";
import { queueTotalsSchema } from "./queues/totals.js";
import { collectionTotalsSchema } from "./redis/operation.js";
import { cursorSchema } from "./feeds/position.js";

export const headKey = "h";

/** The head: the one row of a partition's state that holds its position in the log, its totals and its settings. */
const headSchema = z.object({
  /** The highest version of any slot that has been applied, or absent for version 1 (rule 24). */
  version: z.literal(2).optional(),
  /** The last slot applied. */
  slot: countSchema,
  revision: countSchema,
  /** The partition's time at that slot. */
  timeMs: countSchema,
  keys: countSchema,
  bytes: countSchema,
  digest: countSchema,
  nextExpiryMs: countSchema.nullable(),
  history: extentSchema,
  /**
   * The last restore: the id of its backup (`ticket`), the revision of its keys, and the index of the next piece, which
   * is null once the restore is done.
   */
  load: z.object({ ticket: z.string(), revision: countSchema, next: countSchema.nullable() }).nullable(),
  /** The highest stamp of any write that was applied, and of any write whose result has been evicted. */
  stampMax: countSchema,
  stampFloor: countSchema,
  settings: placementSettingsSchema,
  /** The slot of the last `mark` command, and the state's digest at that slot. */
  mark: z.object({ slot: countSchema, digest: countSchema }),
  tombstone: tombstoneSchema.nullable(),

  // From version 2 on.
  /** The partition's time is the cluster's time plus this correction (rule 15). */
  correctionMs: z.int().optional(),
  /** The digest of the client sessions. */
  resultsDigest: countSchema.optional(),
  /** From this key on, large values may still be in their keys' rows, as version 1 stored them. */
  inlineFrom: z.string().optional(),
  receipts: receiptTotalsSchema.optional(),
  twoPhase: twoPhaseTotalsSchema.optional(),
  /** The feeds that cover the partition. */
  feeds: z.array(cursorSchema).optional(),
  queues: z.array(queueTotalsSchema).optional(),
  collections: collectionTotalsSchema.optional(),
  transacted: transactedSchema.optional(),
});
export type Head = z.infer<typeof headSchema>;

/** Reads the head of the state in `reader`. If none is stored, returns the head of a new partition. */
export function readHead(reader: TableReader, descriptor: Descriptor): Head {
  // The initial head fixes the order of the optional fields, so that every replica stores the same bytes.
  const head = initialHead(descriptor);
  const row = reader.get(headKey);
  if (!row) return head;
  Object.assign(
    head,
    decodeVersioned(headSchema, row, "the state's head", (compact) => expandHead(compact, head.settings)),
  );
  head.settings = sharedSettings(head.settings);
  if (head.mark.slot === 0) head.mark = noMark;
  return head;
}

/**
 * The head's row. At version 1 it is a map. From version 2 on it is a list, which leaves out settings that are still
 * those of a new partition. It ends with a map of the totals that few partitions have, if this one has any.
 */
export function encodeHead(head: Head): Uint8Array {
  if (head.version === undefined) return encode(head);
  const { version, slot, revision, timeMs, correctionMs, keys, bytes, digest, nextExpiryMs, history, mark, feeds } =
    head;
  const { stampMax, stampFloor, resultsDigest, load, tombstone, inlineFrom, settings, receipts, twoPhase } = head;
  const due = history.dueMs === undefined ? [] : [history.dueMs];
  return encode([
    version,
    [slot, revision, timeMs, correctionMs, keys, bytes, digest, nextExpiryMs, stampMax, stampFloor, resultsDigest],
    [history.floor, history.first, history.next, history.bytes, history.openAfter, history.openBytes, ...due],
    [mark.slot, mark.digest],
    load,
    tombstone,
    inlineFrom ?? null,
    settings.version === 0 ? null : settings,
    ...(feeds || receipts || twoPhase || head.queues || head.collections || head.transacted
      ? [{ feeds, receipts, twoPhase, queues: head.queues, collections: head.collections, transacted: head.transacted }]
      : []),
  ]);
}

/** Rebuilds the map from the list that `encodeHead` wrote. The schema then checks it. */
function expandHead(compact: unknown, initialSettings: PlacementSettings): unknown {
  if (!isList(compact) || compact.length < 8 || compact.length > 9) return compact;
  const [version, totals, extent, mark, load, tombstone, inlineFrom, settings, rare] = compact;
  if (!isList(totals) || !isList(extent) || !isList(mark)) return compact;
  const [slot, revision, timeMs, correctionMs, keys, bytes, digest, nextExpiryMs, stampMax, stampFloor, resultsDigest] =
    totals;
  const [floor, first, next, closedBytes, openAfter, openBytes, dueMs] = extent;
  return {
    version,
    slot,
    revision,
    timeMs,
    keys,
    bytes,
    digest,
    nextExpiryMs,
    history: {
      floor,
      first,
      next,
      bytes: closedBytes,
      openAfter,
      openBytes,
      ...(dueMs === undefined ? {} : { dueMs }),
    },
    load,
    stampMax,
    stampFloor,
    settings: settings ?? initialSettings,
    mark: { slot: mark[0], digest: mark[1] },
    tombstone,
    correctionMs,
    resultsDigest,
    inlineFrom: inlineFrom ?? undefined,
    ...(typeof rare === "object" && rare),
  };
}

const noMark = { slot: 0, digest: 0 };

function initialHead(descriptor: Descriptor): Head {
  return {
    version: undefined,
    slot: 0,
    revision: descriptor.revision,
    // A write's stamp must be above `stampFloor` and not far above the time, so the time starts at `stampFloor`.
    timeMs: descriptor.stamp,
    keys: 0,
    bytes: 0,
    digest: 0,
    nextExpiryMs: null,
    history: { floor: descriptor.revision, first: 0, next: 0, bytes: 0, openAfter: descriptor.revision, openBytes: 0 },
    load: descriptor.awaitsLoad ? { ticket: "", revision: descriptor.revision, next: 0 } : null,
    stampMax: descriptor.stamp,
    stampFloor: descriptor.stamp,
    settings: initialSettingsOf(descriptor.policy),
    mark: noMark,
    tombstone: null,
    correctionMs: undefined,
    resultsDigest: undefined,
    inlineFrom: undefined,
  };
}

/** Whether a restore is under way. The partition then serves nothing, so that no one sees half of the backup. */
export function isRestoring({ load }: Head): boolean {
  return load !== null && load.next !== null;
}

/** Whether some key may have expired by `timeMs`. A slot with that time removes it (rule 15). */
export function hasDueKeys(head: Head, timeMs: number): boolean {
  return head.nextExpiryMs !== null && head.nextExpiryMs <= timeMs && !isRestoring(head) && !head.tombstone;
}

/** Whether a slot with that time drops changes that have outlasted the policy's `historyMs`. */
export function hasDueHistory(head: Head, timeMs: number): boolean {
  return (head.history.dueMs ?? Infinity) <= timeMs && !isRestoring(head) && !head.tombstone;
}

/**
 * Version 1 stores every value in its key's row, so any use of a key reads the whole value. In a partition of more
 * bytes than this, large values are moved to rows of their own after the upgrade.
 */
const inlineTotalBytesMax = 4 * 1024 * 1024;

/** The key from which large values must still be moved to rows of their own, or undefined if none must. */
export function inlineFromOf({ version, bytes, inlineFrom }: Head): string | undefined {
  return version === undefined && bytes > inlineTotalBytesMax ? "" : inlineFrom;
}

/** The digest that replicas compare. From version 2 on it covers the whole state; at version 1, only the keys. */
export function stateDigestOf(head: Head): number {
  if (head.version === undefined) return head.digest;
  const { digest, resultsDigest, revision, timeMs, correctionMs, keys, bytes, nextExpiryMs, stampFloor } = head;
  const { floor, first, next, openBytes } = head.history;
  const totals = [digest, resultsDigest, revision, timeMs, correctionMs, keys, bytes, nextExpiryMs, stampFloor];
  for (const rare of [head.receipts, head.twoPhase]) if (rare) totals.push(rare.digest);
  if (head.collections) totals.push(head.collections.lastId, head.collections.count, head.collections.rows);
  for (const { feed, position } of head.feeds ?? []) totals.push(feed, position.after);
  return hashOf([...totals, floor, first, next, openBytes, head.history.bytes, head.settings.version].join());
}
