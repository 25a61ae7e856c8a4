import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { policySchema } from "./policy.js";

/**
 * What remains of a deleted partition (rule 14): its last revision and highest write stamp, from which the next
 * partition of that name continues, and the client and sequence number of the request that deleted it.
 */
export const tombstoneSchema = z.object({
  revision: countSchema,
  stamp: countSchema,
  client: z.string(),
  sequence: countSchema,
});
export type Tombstone = z.infer<typeof tombstoneSchema>;

export const partitionIdMax = 2 ** 48 - 2;

/** A zone's directory has the first id of a range, and gives the others to its partitions (rule 19). */
export const firstZoneDirectoryId = 2 ** 40;
export const idsPerZoneDirectory = 2 ** 36;

export function isZoneDirectoryId(id: number): boolean {
  return id >= firstZoneDirectoryId && id % idsPerZoneDirectory === 0;
}

/** Whether the id is that of the global directory or of a zone's. Their revisions are the ids of all other partitions. */
export function isDirectoryId(id: number): boolean {
  return id === 0 || isZoneDirectoryId(id);
}

/** The facts about a partition that are fixed when it is created. They determine its state at slot 0. */
export const descriptorSchema = z.object({
  id: countSchema.max(partitionIdMax),
  name: z.string(),
  policy: policySchema,
  revision: countSchema,
  stamp: countSchema,
  /** Set if the partition was created for a restore. It then serves nothing until the restore has ended. */
  awaitsLoad: z.boolean(),
});
export type Descriptor = z.infer<typeof descriptorSchema>;
