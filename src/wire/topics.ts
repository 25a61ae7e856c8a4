/** The requests with which consumers find the partitions that have work for them (rule 21, from cluster version 2 on). */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { countSchema } from "../base/encoding.js";

/** The rights that a user needs on a partition to be told of it, by the first letter of the topic. */
const topicRights: Record<string, ("read" | "write")[]> = { q: ["read", "write"], x: ["read"], f: ["read"] };

export function rightsForTopic(topic: ByteString): ("read" | "write")[] {
  return topicRights[topic.charAt(0)] ?? ["read", "write"];
}

/** How many partitions one answer to `awaitDue` may name. */
export const duePartitionsMax = 256;
/** How long a node holds `awaitDue` while nothing is due. */
export const dueHoldMs = 5000;

const topic = z.string().regex(/^[a-z][^\0\u0100-\uffff]{1,200}$/);
/** Only the partitions whose names start with this. */
const prefix = z.string().max(256);

/** Tells one client's consumers apart. */
const consumer = countSchema;

export const topicRequestSchemas = [
  /** Asks for partitions whose work is due, and that no other consumer has just been told of. */
  z.object({ type: z.literal("awaitDue"), topic, prefix, consumer, count: z.int().min(1).max(duePartitionsMax) }),
  /** Ends the `awaitDue` of a consumer that is busy or closed, and has the partitions that it has not used offered to others. */
  z.object({ type: z.literal("declineDue"), topic, consumer, ids: z.array(countSchema).max(duePartitionsMax) }),
  /** Lists the node's copies that have work, due or not. The first page is after the empty cursor. */
  z.object({ type: z.literal("listTopic"), topic, prefix, after: z.string().max(12) }),
] as const;

/** A partition's id and name. */
const partitions = z.array(z.tuple([countSchema, z.string()]));

export const topicAnswerSchemas = [
  z.object({ type: z.literal("due"), partitions }),
  z.object({ type: z.literal("topicPage"), partitions, cursor: z.string().nullable() }),
] as const;
