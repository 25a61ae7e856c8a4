/** The operation of a read or a write that carries Redis commands, from version 2 on. It is alone in its transaction. */
import { z } from "zod";
import type { ByteString } from "../../base/byte-string.js";
import { bytesSchema, countSchema } from "../../base/encoding.js";
import { entryKeysOf } from "./entry-keys.js";

export const redisOperationSchema = z.object({
  op: z.literal("redis"),
  /** It has no single key. */
  key: z.literal(""),
  /** `actions.ts` has the input and the output of each. */
  action: z.enum(["pipeline", "block", "change", "fetch", "scan", "count"]),
  /** The keys that it may use. Holds, expiry and a token's scope go by these. */
  names: z.array(z.string()),
  input: bytesSchema,
  /** The size past which it must not grow the partition. The leader sets it for a user with such a limit. */
  bytesMax: countSchema.optional(),
});
export type RedisOperation = z.infer<typeof redisOperationSchema>;
export type RedisAction = RedisOperation["action"];

export const redisResultSchema = z.object({ op: z.literal("redis"), output: bytesSchema });

export function entryKeysOfOperation({ names }: RedisOperation): ByteString[] {
  return names.flatMap(entryKeysOf);
}

/** Whether it reads every key of the partition, and not only those that it names. */
export function readsAllKeys({ action }: RedisOperation): boolean {
  return action === "scan" || action === "count";
}

/** What the state's head holds once the partition has had a collection. */
export const collectionTotalsSchema = z.object({
  lastId: countSchema,
  /** How many collections have a key, and how many further entries hold rows or mark them for removal. */
  count: countSchema,
  rows: countSchema,
});
export type CollectionTotals = z.infer<typeof collectionTotalsSchema>;
