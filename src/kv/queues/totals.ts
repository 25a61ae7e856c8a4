/** What a partition's head says of each queue that has messages there. */
import { z } from "zod";
import { countSchema } from "../../base/encoding.js";

/** How many messages have one status, and the earliest of their times. That is 0 if there are none. */
const statusTotalsSchema = z.object({ count: countSchema, firstMs: countSchema });

export const queueTotalsSchema = z.object({
  queue: z.string(),
  waiting: statusTotalsSchema,
  leased: statusTotalsSchema,
  failed: statusTotalsSchema,
  /** The bytes of all their values. */
  bytes: countSchema,
  /** Rises with each lease. */
  leases: countSchema,
});
export type QueueTotals = z.infer<typeof queueTotalsSchema>;

export function messagesIn({ waiting, leased, failed }: QueueTotals): number {
  return waiting.count + leased.count + failed.count;
}

/** The partition's time from which a message of the queue can be leased, or null if none ever can. */
export function dueMsOf({ waiting, leased }: QueueTotals): number | null {
  const times = [waiting, leased].filter(({ count }) => count > 0).map(({ firstMs }) => firstMs);
  return times.length > 0 ? Math.min(...times) : null;
}

/** How many of the partition's keys hold messages. Each message has three. */
export function messageKeysIn({ queues = [] }: { queues?: QueueTotals[] | undefined }): number {
  return queues.reduce((keys, totals) => keys + 3 * messagesIn(totals), 0);
}
