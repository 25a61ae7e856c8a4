/** What the Redis ports of nodes tell each other, from version 2 on. None of it is stored. */
import { z } from "zod";
import { bytesSchema, countSchema } from "../base/encoding.js";

/** The address that a port advertises, whether clients should use it, and whether it wants published messages. */
const portStateSchema = z.object({
  host: z.string(),
  port: countSchema,
  isServing: z.boolean(),
  hasSubscribers: z.boolean(),
});
export type RedisPortState = z.infer<typeof portStateSchema>;

const publicationSchema = z.object({ channel: z.string(), payload: bytesSchema, isSharded: z.boolean() });
export type Publication = z.infer<typeof publicationSchema>;

/** The sender's boot number, and a count of the changes to its state since. */
const stampSchema = z.tuple([countSchema, countSchema]);

export const redisItemSchemas = [
  /** The state of the sender's port, or null if it has none. `seen` is the latest stamp that it has of the receiver. */
  z.object({
    kind: z.literal("redisPort"),
    state: portStateSchema.nullable(),
    stamp: stampSchema,
    seen: stampSchema,
    wantsAnswer: z.boolean(),
  }),
  /** Published messages. A node that gets them from another zone passes them on within its own. */
  z.object({ kind: z.literal("redisMessages"), messages: z.array(publicationSchema) }),
  /** For the hash of each key: since when the sender's first blocked client has waited, or null if none does any more. */
  z.object({ kind: z.literal("redisBlocked"), keys: z.array(z.tuple([countSchema, z.number().nullable()])) }),
] as const;
