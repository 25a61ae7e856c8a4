/** How far a change of the members has come. It is kept in the directory, so any node can go on from there. */
import { z } from "zod";
import type { StoredValue } from "../kv/commands.js";
import { countSchema, decodeStored } from "../base/encoding.js";

export const progressKey = "progress";
/** Each partition that could not be brought in line yet has a key under this prefix, which holds the cause. */
export const waitingPrefix = "w/";

const progressSchema = z.object({
  epoch: countSchema,
  /** The directory's key from which the change goes on, or null once it has been through all. */
  cursor: z.string().nullable(),
  /** The records that it has been through, and about how many there are. */
  seen: countSchema,
  total: countSchema,
});
export type MembershipProgress = z.infer<typeof progressSchema>;

export function readProgress({ value }: StoredValue): MembershipProgress {
  return decodeStored(progressSchema, value, "the progress of a change");
}
