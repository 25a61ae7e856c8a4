import { z } from "zod";
import { tombstoneSchema, type Birth } from "./commands.js";
import { countSchema, decodeStored } from "./encoding.js";
import { extentSchema } from "./history.js";
import { settingsSchema } from "./settings.js";
import type { Reader } from "./table.js";

export const headKey = "h";

/** What a state says of itself. */
const headSchema = z.object({
  /** The last slot applied. */
  slot: countSchema,
  revision: countSchema,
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
  settings: settingsSchema,
  mark: z.object({ slot: countSchema, digest: countSchema }),
  tombstone: tombstoneSchema.nullable(),
});
export type Head = z.infer<typeof headSchema>;

/** The head of the state in `reader`, which is that of a newborn partition if nothing is stored. */
export function readHead(reader: Reader, birth: Birth): Head {
  const stored = reader.get(headKey);
  if (stored) return decodeStored(headSchema, stored, "the state's head");
  return {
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
  };
}

/** Half of a restore must not pass for the partition, so it serves nothing until the last piece is in. */
export function isLoading({ load }: Head): boolean {
  return load !== null && load.next !== null;
}

/** Rule 15: whether a key may be due at `timeMs`. A slot with that time removes it. */
export function hasDueKeys(head: Head, timeMs: number): boolean {
  return head.nextExpiryMs !== null && head.nextExpiryMs <= timeMs && !isLoading(head) && !head.tombstone;
}
