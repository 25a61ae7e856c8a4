/** The operations on messages, and their results (rule 21, from version 2 on). Each `key` is a message's, except a lease's. */
import { z } from "zod";
import { bytesSchema, countSchema } from "../../base/encoding.js";

const key = z.string();

export const queueOperationSchemas = [
  /** Does nothing if a message has that key. */
  z.object({ op: z.literal("enqueue"), key, queue: z.string(), value: bytesSchema, delayMs: countSchema }),
  z.object({ op: z.literal("cancel"), key }),
  /** Removes the message that was enqueued at that revision. If it is gone, the whole transaction fails. */
  z.object({ op: z.literal("ack"), key, revision: countSchema }),
  /**
   * Changes a lease, unless a later delivery has the message. `retry` ends it, and `return` also takes back its attempt.
   * The message is due again after `delayMs`. `extend` has it last that long from now, and `fail` makes the message a failed one.
   */
  z.object({
    op: z.literal("reschedule"),
    key,
    revision: countSchema,
    attempt: countSchema,
    action: z.enum(["retry", "return", "extend", "fail"]),
    delayMs: countSchema,
    error: z.string().nullable(),
  }),
  /** Makes a failed message due now, with no attempts. */
  z.object({ op: z.literal("requeue"), key }),
  /**
   * Leases up to `count` messages that are due. One whose lease has run out at its last attempt becomes a failed one. It is
   * the only operation of its write.
   */
  z.object({
    op: z.literal("lease"),
    key,
    queue: z.string(),
    count: z.int().min(1),
    leaseMs: z.int().min(1),
    attemptsMax: z.int().min(1),
  }),
] as const;
export type QueueOperation = z.infer<(typeof queueOperationSchemas)[number]>;
export type QueueOperationOf<Op extends QueueOperation["op"]> = Extract<QueueOperation, { op: Op }>;

const leasedSchema = z.object({ id: z.string(), revision: countSchema, attempt: countSchema, value: bytesSchema });
export type LeasedMessage = z.infer<typeof leasedSchema>;

export const queueResultSchemas = [
  z.object({ op: z.literal("enqueue"), id: z.string(), created: z.boolean() }),
  z.object({ op: z.literal("cancel"), cancelled: z.boolean() }),
  z.object({ op: z.literal("ack") }),
  z.object({ op: z.literal("reschedule"), found: z.boolean() }),
  z.object({ op: z.literal("requeue"), requeued: z.boolean() }),
  z.object({ op: z.literal("lease"), messages: z.array(leasedSchema) }),
] as const;
export type QueueResult = z.infer<(typeof queueResultSchemas)[number]>;
