/** The progress of a membership change. It is stored in the directory, so that any node can continue the change. */
import { z } from "zod";
import type { StoredValue } from "../kv/commands.js";
import { countSchema, decodeStored } from "../base/encoding.js";

export const progressKey = "progress";
/** Each partition that could not yet be adapted to the change has a key under this prefix, which holds the cause. */
export const waitingPrefix = "w/";

const progressSchema = z.object({
  epoch: countSchema,
  /** The directory key from which the change continues, or null once it has processed every partition. */
  cursor: z.string().nullable(),
  /** How many directory records have been processed, and about how many there are. */
  seen: countSchema,
  total: countSchema,
});
export type MembershipProgress = z.infer<typeof progressSchema>;

export function readProgress({ value }: StoredValue): MembershipProgress {
  return decodeStored(progressSchema, value, "the progress of a change");
}
