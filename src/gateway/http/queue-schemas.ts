/** The answers of the routes for queues. */
import { z } from "zod";
import { messageStatuses } from "../../sdk/queues/arguments.js";

const message = z.object({
  partition: z.string(),
  id: z.string(),
  value: z.string().optional(),
  valueBase64: z.string().optional().describe("In place of a `value` that is not UTF-8."),
});

export const queueAnswers = {
  Enqueued: z.object({ id: z.string(), created: z.boolean().describe("False if a message had that id already.") }),
  Cancelled: z.object({ cancelled: z.boolean() }),
  Requeued: z.object({ requeued: z.boolean() }),
  Acknowledged: z.object({ acknowledged: z.boolean() }),
  Found: z.object({ found: z.boolean() }),
  Deliveries: z.object({
    messages: z.array(message.extend({ attempt: z.int(), delivery: z.string().describe("Names this delivery.") })),
  }),
  Messages: z.object({
    messages: z.array(
      message.extend({
        status: z.enum(messageStatuses),
        atMs: z.int().describe("When it is due, when its lease ends, or when it has failed."),
        attempts: z.int(),
        error: z.string().nullable(),
      }),
    ),
    more: z.boolean(),
  }),
};

/** The results of a transaction's operations on messages. */
export const queueResults = [
  queueAnswers.Enqueued.extend({ op: z.literal("enqueue") }),
  queueAnswers.Cancelled.extend({ op: z.literal("cancel") }),
  queueAnswers.Requeued.extend({ op: z.literal("requeue") }),
  z.object({ op: z.literal("ack") }),
] as const;
