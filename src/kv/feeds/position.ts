/** How far a feed has come in one partition, and the commands that change that (rule 21). From version 2 on. */
import { z } from "zod";
import { countSchema } from "../../base/encoding.js";

/**
 * What a feed delivers next. In the phases `created` and `changes`, that is the changes after revision `after`. In `gap`
 * it is the news that some were dropped. In `copy` it is the keys from `copyFrom` on that are unchanged since `after`.
 */
export const positionSchema = z.object({
  phase: z.enum(["created", "gap", "copy", "changes"]),
  after: countSchema,
  copyFrom: z.string(),
});
export type Position = z.infer<typeof positionSchema>;

/** A feed's place in a partition. The history keeps the changes after it, up to `backlogBytes`. */
export const cursorSchema = z.object({ feed: countSchema, backlogBytes: countSchema, position: positionSchema });
export type Cursor = z.infer<typeof cursorSchema>;

/** What a partition needs to know of a feed that covers it. */
export const attachmentSchema = z.object({
  id: countSchema,
  backlogBytes: countSchema,
  from: z.enum(["now", "state"]),
  /** The cluster's time by which every leader should know of the feed. It gets all later writes, also from one that did not. */
  knownByMs: countSchema,
});
export type Attachment = z.infer<typeof attachmentSchema>;

/** Names the feeds that cover the partition, in that version of the membership. It is the first command of its slot. */
export const attachFeedsSchema = z.object({
  type: z.literal("attachFeeds"),
  version: countSchema,
  feeds: z.array(attachmentSchema),
});
export type AttachFeeds = z.infer<typeof attachFeedsSchema>;

/** A consumer has acknowledged all that lies before `position`. */
export const advanceFeedSchema = z.object({
  type: z.literal("advanceFeed"),
  feed: countSchema,
  position: positionSchema,
});
export type AdvanceFeed = z.infer<typeof advanceFeedSchema>;

const phaseOrder = { created: 0, gap: 0, copy: 1, changes: 2 };

export function isLater(position: Position, other: Position): boolean {
  const difference = position.after - other.after || phaseOrder[position.phase] - phaseOrder[other.phase];
  return difference === 0 ? position.copyFrom > other.copyFrom : difference > 0;
}

/** Whether a partition at that revision has anything to deliver from this position. */
export function hasBacklog({ phase, after }: Position, revision: number): boolean {
  return phase !== "changes" || after < revision;
}
