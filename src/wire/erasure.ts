/** The messages of an erasure, from version 2 on. `docs/erasure.md` describes it. */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";

/**
 * With `begin`, has a node order every member to erase what is left of the partitions of that name: deleted ones, and copies
 * that were dropped. It never touches a copy that is in use. Without `begin`, it asks how far that has come.
 */
export const eraseRequestSchema = z.object({ type: z.literal("erase"), name: z.string(), begin: z.boolean() });

/** The nodes that have not confirmed the erasure yet: those that are up, and those that are down. */
export const erasingAnswerSchema = z.object({
  type: z.literal("erasing"),
  working: z.array(z.string()),
  down: z.array(z.string()),
});

/**
 * An order to one node. `id` is that of the name's latest partition, so all with lower ids are deleted. The confirmation
 * repeats `token`, which keeps a late one from counting for a later order.
 */
export const erasureOrderSchema = z.object({
  name: z.string(),
  token: z.string(),
  id: countSchema,
  isDeleted: z.boolean(),
  /** Set if a caller waits, and the live partition's policy names its zones. A node in any other must first drop its copy. */
  allowed: z.object({ zones: z.array(z.string()), policyVersion: countSchema }).optional(),
  /** Nodes that are down, to which the receiver is to deliver the order too, in case the sender cannot. */
  relayTo: z.array(z.string()),
});
export type ErasureOrder = z.infer<typeof erasureOrderSchema>;

export const erasureItemSchemas = [
  z.object({ kind: z.literal("erase"), orders: z.array(erasureOrderSchema) }),
  z.object({ kind: z.literal("erased"), orders: z.array(erasureOrderSchema.pick({ name: true, token: true })) }),
] as const;
