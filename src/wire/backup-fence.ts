/** The messages with which a backup has transactions across partitions wait until their partitions are copied (rule 20). */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { limits } from "../kv/limits.js";

/** How long a fence lasts after its last request, and how many partitions one message names. */
export const fenceLimits = { leaseMs: 3000, partitions: 1000 };

const name = z.string().max(limits.keyBytes);

/** Sets up or renews a backup's fence at one node. Each request has all of it, so a node that has restarted needs no other. */
export const fenceRequestSchema = z.object({
  type: z.literal("fence"),
  ticket: countSchema,
  prefix: name,
  /**
   * `closed`: no transaction on the prefix commits. `copying`: one goes on in each partition that is copied, unless it
   * began before `openedAtMs`. `ended`: the fence is removed.
   */
  stage: z.enum(["closed", "copying", "ended"]),
  openedAtMs: countSchema,
  /** The backup has every name up to this one, and also those in `copied`. */
  copiedUpTo: name,
  copied: z.array(name).max(fenceLimits.partitions),
  /** Has the node hold the request for a while, until a transaction waits for some partition. */
  polls: z.boolean(),
});

export const fencedAnswerSchema = z.object({
  type: z.literal("fenced"),
  /** The cluster's time at the node, and when it last let a transaction's writes through. */
  timeMs: countSchema,
  lastCommitMs: countSchema,
  /** The partitions for whose copies transactions wait. */
  wanted: z.array(z.string()),
});
