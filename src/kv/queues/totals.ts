/** What a partition's head says of each queue that has messages there. */
import { z } from "zod";
import { countSchema } from "../../base/encoding.js";

export const queueTotalsSchema = z.object({
  queue: z.string(),
  /** The messages that are still to be delivered, those that have failed, and the bytes of the values of both. */
  pending: countSchema,
  failed: countSchema,
  bytes: countSchema,
  /** The partition's time from which the first pending message can be leased. */
  dueMs: countSchema.nullable(),
  /** Rises with each lease. */
  leases: countSchema,
});
export type QueueTotals = z.infer<typeof queueTotalsSchema>;
