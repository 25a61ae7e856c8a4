import { z } from "zod";
import { hashOf } from "../base/byte-string.js";
import { tombstoneSchema, type Descriptor } from "../model/descriptor.js";
import { countSchema } from "../base/encoding.js";
import { extentSchema } from "./history.js";
import { decodeVersioned } from "../base/versioned-decoding.js";
import { placementSettingsSchema } from "./placement-settings.js";
import type { TableReader } from "../base/table.js";

export const headKey = "h";

/** What a state says of itself. */
const headSchema = z.object({
  /** Rule 24: the highest version of any slot that it has applied, unless that is 1. */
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
  /** The last restore: its backup, the revision of its keys, and the piece that comes next unless it is done. */
  load: z.object({ ticket: z.string(), revision: countSchema, next: countSchema.nullable() }).nullable(),
  /** The highest stamp applied, and the highest whose result was evicted. */
  stampMax: countSchema,
  stampFloor: countSchema,
  settings: placementSettingsSchema,
  mark: z.object({ slot: countSchema, digest: countSchema }),
  tombstone: tombstoneSchema.nullable(),

  // From version 2 on.
  /** Rule 15: the partition's time is the cluster's plus this. */
  correctionMs: z.int().optional(),
  resultsDigest: countSchema.optional(),
  /** From this key on, large values may still be in their keys' rows, as version 1 stored them. */
  inlineFrom: z.string().optional(),
});
export type Head = z.infer<typeof headSchema>;

/** The head of the state in `reader`, which is that of a newborn partition if nothing is stored. */
export function readHead(reader: TableReader, birth: Descriptor): Head {
  const stored = reader.get(headKey);
  // The optional fields take their places from the first head, so that every copy stores the same bytes.
  return { ...firstHead(birth), ...(stored && decodeVersioned(headSchema, stored, "the state's head")) };
}

function firstHead(birth: Descriptor): Head {
  return {
    version: undefined,
    slot: 0,
    revision: birth.revision,
    // A stamp must lie above the floor and not far above the time, so the time starts no lower than the floor.
    timeMs: birth.stamp,
    keys: 0,
    bytes: 0,
    digest: 0,
    nextExpiryMs: null,
    history: { floor: birth.revision, first: 0, next: 0, bytes: 0, openAfter: birth.revision, openBytes: 0 },
    load: birth.awaitsLoad ? { ticket: "", revision: birth.revision, next: 0 } : null,
    stampMax: birth.stamp,
    stampFloor: birth.stamp,
    settings: {
      version: 0,
      policy: birth.policy,
      policyVersion: 0,
      extras: [],
      goal: null,
      ended: [],
      lastMove: null,
      restUntilMs: 0,
      listed: { generation: 0, policyVersion: 0 },
    },
    mark: { slot: 0, digest: 0 },
    tombstone: null,
    correctionMs: undefined,
    resultsDigest: undefined,
    inlineFrom: undefined,
  };
}

/** Half of a restore must not pass for the partition, so it serves nothing until the last piece is in. */
export function isRestoring({ load }: Head): boolean {
  return load !== null && load.next !== null;
}

/** Rule 15: whether a key may be due at `timeMs`. A slot with that time removes it. */
export function hasDueKeys(head: Head, timeMs: number): boolean {
  return head.nextExpiryMs !== null && head.nextExpiryMs <= timeMs && !isRestoring(head) && !head.tombstone;
}

/** Version 1 reads a whole value for each key. That is worth mending in a partition of more bytes than this. */
const inlineTotalBytesMax = 4 * 1024 * 1024;

/** The key from which large values are still to get rows of their own, if there is any need. */
export function inlineFromOf({ version, bytes, inlineFrom }: Head): string | undefined {
  return version === undefined && bytes > inlineTotalBytesMax ? "" : inlineFrom;
}

/** What copies compare. It stands for all of the state from version 2 on, and for the keys alone before. */
export function stateDigestOf(head: Head): number {
  if (head.version === undefined) return head.digest;
  const { digest, resultsDigest, revision, timeMs, correctionMs, keys, bytes, nextExpiryMs, stampFloor } = head;
  const { floor, first, next, openBytes } = head.history;
  const totals = [digest, resultsDigest, revision, timeMs, correctionMs, keys, bytes, nextExpiryMs, stampFloor];
  return hashOf([...totals, floor, first, next, openBytes, head.history.bytes, head.settings.version].join());
}
