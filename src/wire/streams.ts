/**
 * The messages of streams, over which nodes push changes to watchers (rule 25, from cluster version 2 on).
 *
 * A node has one stream for each client, named by a random token. A stream holds subscriptions, one for each watch.
 * Each `subscribed` and each `pushed` takes the stream's next sequence number, so a client can tell that one is lost. The
 * number of a `subscribed` is also the id of its subscription.
 */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { changeSchema } from "../kv/commands.js";

/** How long a client waits between two renewals of a stream, and of one that has had no message for `quietAfterMs`. */
export const renewEveryMs = 500;
export const quietRenewEveryMs = 1000;
export const quietAfterMs = 60_000;
/** How many bytes of changes a node may push on a stream after each renewal. */
export const streamCreditBytes = 1024 * 1024;
/** A subscription ends before it has carried more than this, which bounds what a slow reader's client holds. */
export const subscriptionCreditBytes = 64 * 1024;
/** How many subscriptions one renewal can cancel. */
export const cancelledMax = 4096;

const stream = z.string().max(64);

/** All the changes to a subscription's keys after revision `from`, up to `to`. With `isLast`, the subscription has ended. */
const updateSchema = z.tuple([countSchema, countSchema, countSchema, z.array(changeSchema), z.boolean()]);
export type Update = [id: number, from: number, to: number, changes: z.infer<typeof changeSchema>[], isLast: boolean];

export const streamRequestSchemas = [
  /** Keeps a stream alive, and gives it new credit. With `list`, the answer lists its subscriptions. */
  z.object({ type: z.literal("renew"), stream, cancelled: z.array(countSchema).max(cancelledMax), list: z.boolean() }),
  /**
   * Subscribes to a name that has no partition. The subscription ends when that may have changed. `deletedAt` is the
   * revision of the name's tombstone, or 0.
   */
  z.object({ type: z.literal("awaitName"), name: z.string(), deletedAt: countSchema }),
] as const;

export const streamAnswerSchemas = [
  /** Like `changes`, and later changes will be pushed. */
  z.object({
    type: z.literal("subscribed"),
    stream,
    sequence: countSchema,
    revision: countSchema,
    changes: z.array(changeSchema),
  }),
  /** This answers no request. */
  z.object({ type: z.literal("pushed"), stream, sequence: countSchema, updates: z.array(updateSchema) }),
  /**
   * Every message up to the sequence number `sent` has left the node. `subscriptions` has the id of each, and the revision
   * that those messages have brought it to. A node that does not have the stream answers `gone`.
   */
  z.object({
    type: z.literal("renewed"),
    sent: countSchema,
    subscriptions: z.array(z.tuple([countSchema, countSchema])).optional(),
  }),
] as const;
