/**
 * The directory's record of whether an operator holds the cluster's version back, and whether it has begun to rise
 * (rule 24).
 */
import { z } from "zod";
import type { Operation, StoredValue } from "../kv/commands.js";
import { decodeStored, encode } from "../base/encoding.js";
import { limits } from "../kv/limits.js";
import { listingKey, type Listing } from "./listing.js";

/**
 * A hold is set while nodes of version 1 still run. Those let an operator write only the membership and listings, and
 * they rewrite the membership without the fields that they do not know. So this record has the form of a deleted
 * partition's listing, which they leave alone, under a name that is too long for any partition.
 */
export const upgradeKey = listingKey("upgrade".padEnd(limits.nameBytes + 1, "."));
const deleted: Listing = { type: "deleted", id: 0, tombstone: { revision: 0, stamp: 0, client: "", sequence: 0 } };

const recordSchema = z.object({
  isHeld: z.boolean(),
  /** The highest version that the members have been told to prepare for. It can no longer be held back. */
  risingTo: z.int().min(1),
});
export type UpgradeRecord = z.infer<typeof recordSchema>;

export function readUpgradeRecord(stored: StoredValue | undefined): UpgradeRecord {
  if (!stored) return { isHeld: false, risingTo: 1 };
  return decodeStored(recordSchema, stored.value, "the directory's record of upgrades");
}

export function putUpgradeRecord(record: UpgradeRecord): Operation {
  return { op: "put", key: upgradeKey, value: encode({ ...deleted, ...record }) };
}
