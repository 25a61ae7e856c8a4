/** The requests with which consumers take a feed's batches from a node, and the answers. From version 2 on. */
import { z } from "zod";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { feedLimits, feedSchema } from "../cluster/feeds.js";
import { positionSchema } from "../kv/feeds/position.js";
import { limits } from "../kv/limits.js";

/** The most batches in one answer, and the most acknowledgements in one request. */
export const feedBatchesMax = 512;
export const feedMarksMax = 4096;

/** A partition's id, and the position that the feed has there once a batch is acknowledged. */
const markSchema = z.tuple([countSchema, positionSchema.shape.phase, countSchema, z.string().max(limits.keyBytes + 1)]);
export type FeedMark = z.infer<typeof markSchema>;

/** Its mark, the partition's name, its kind, and the changes with their times. */
const batchSchema = z.tuple([
  markSchema,
  z.string(),
  z.enum([...positionSchema.shape.phase.options, "deleted"]),
  z.array(z.tuple([countSchema, z.string(), bytesSchema.nullable(), countSchema])),
]);
export type WireBatch = z.infer<typeof batchSchema>;

export const feedRequestSchemas = [
  /** Asks for up to `count` batches. The node holds it for a while if it has none, unless `count` is 0. */
  z.object({
    type: z.literal("takeFeed"),
    feed: countSchema,
    /** A random name of the consumer, and the number of this request among that consumer's. */
    consumer: z.string().max(32),
    serial: countSchema,
    count: countSchema.max(feedBatchesMax),
    leaseMs: z.int().min(feedLimits.leaseMsMin).max(feedLimits.leaseMsMax),
    acks: z.array(markSchema).max(feedMarksMax),
    /** The leases to end: on these partitions, from the request with that serial, or all of the consumer's. */
    release: z.union([z.array(countSchema).max(feedMarksMax), countSchema, z.literal("all")]),
  }),
  z.object({ type: z.literal("listFeeds") }),
] as const;

export const feedAnswerSchemas = [
  z.object({ type: z.literal("feedBatches"), batches: z.array(batchSchema) }),
  /** The feeds in that version of the membership, and for each how many partitions wait at this node, and for how long. */
  z.object({
    type: z.literal("feeds"),
    version: countSchema,
    feeds: z.array(feedSchema.extend({ waiting: countSchema, lagMs: countSchema })),
  }),
] as const;

export function sizeOfBatch([, name, , changes]: WireBatch): number {
  let bytes = name.length + 32;
  for (const [, key, value] of changes) bytes += key.length + (value?.length ?? 0) + 24;
  return bytes;
}
