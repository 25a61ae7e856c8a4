/** The inputs and outputs of the actions of a Redis operation. Keys are named as in their partition (`key-names.ts`). */
import { z } from "zod";
import { countSchema } from "../../base/encoding.js";
import { redisNamesMax } from "./entry-keys.js";
import { collectionTypes, redisLimits } from "./keyspace.js";
import type { RedisAction, RedisOperation } from "./operation.js";
import { decodeReply, encodeReply } from "./reply-codec.js";

/** Room for the words of a block, a list for each command, and its watches. */
const inputItemsMax = 2 * redisLimits.arguments + 4 * redisNamesMax + 3;

const text = z.string();
const typeSchema = z.enum(["string", ...collectionTypes]);
const commandsSchema = z.array(z.array(text));
const rowKey = text.max(redisLimits.rowKeyBytes);
const rowBound = text.max(redisLimits.rowKeyBytes + 1);
const rowValue = text.max(redisLimits.rowBytes);
const flag = z.union([z.literal(0), z.literal(1)]);

/**
 * A key's new content, or null to delete it: its type, its time of expiry, its value or `meta`, and a collection's id and
 * changed rows. The id is that of a collection under one of the changed keys, or 0 for a new one.
 */
const changeSchema = z.tuple([
  text,
  z
    .tuple([typeSchema, countSchema, rowValue, countSchema, z.array(z.tuple([rowKey, rowValue.nullable()]))])
    .refine(([type, , value]) => type !== "string" || value.length <= redisLimits.stringBytes)
    .nullable(),
]);
export type KeyChange = z.infer<typeof changeSchema>;

/** A key with its revision or 0, and the partition's revision when `WATCH` read it. */
const watchSchema = z.tuple([text, countSchema, countSchema]);
export type Watch = z.infer<typeof watchSchema>;

/** A key, and which of a collection's rows to read: their bounds, whether in reverse, and how many at most. */
const fetchSchema = z.tuple([text, rowBound, rowBound, flag, countSchema]);
export type Fetch = z.infer<typeof fetchSchema>;

/**
 * A key's type, revision, time of expiry, id and value, its rows, whether more follow, and a string's time of expiry as it is
 * stored. A large value may be left out.
 */
const fetchedSchema = z
  .tuple([
    typeSchema,
    countSchema,
    z.int(),
    countSchema,
    text.nullable(),
    z.array(z.tuple([text, text])),
    flag,
    countSchema,
  ])
  .nullable();
export type Fetched = z.infer<typeof fetchedSchema>;

export const inputSchemas = {
  /** The output has a reply for the first of the commands, or for more. */
  pipeline: commandsSchema,
  /** The output is a list of all replies, a null array if a watched key has changed, or an error. */
  block: z.tuple([commandsSchema, z.array(watchSchema)]),
  /** Writes what a gateway has computed from the keys of several partitions. */
  change: z.array(changeSchema),
  fetch: z.array(fetchSchema),
  /** Lists the names from this one on, and at most so many. */
  scan: z.tuple([text.max(redisLimits.keyBytes + 32), countSchema, z.enum(["all", "collections"])]),
  count: z.null(),
} satisfies Record<RedisAction, z.ZodType>;
/** The same lists, which may be read-only. */
type Given<Input> = Input extends unknown[] ? { readonly [Index in keyof Input]: Given<Input[Index]> } : Input;
export type InputOf<Action extends RedisAction> = z.infer<(typeof inputSchemas)[Action]>;

export const outputSchemas = {
  fetch: z.array(fetchedSchema),
  /** Names with their types, and the name from which to go on, if there are more. */
  scan: z.tuple([z.array(z.tuple([text, typeSchema])), text.nullable()]),
  count: countSchema,
};

export function redisOperation<Action extends RedisAction>(
  action: Action,
  names: string[],
  input: Given<InputOf<Action>>,
): RedisOperation {
  return { op: "redis", key: "", action, names, input: encodeReply(input) };
}

/** Undefined if the bytes do not fit the schema. */
export function decodeAs<Value>(schema: z.ZodType<Value>, bytes: Uint8Array): Value | undefined {
  return schema.safeParse(decodeReply(bytes)).data;
}

/** Like `decodeAs`, for what a client has sent. It gives up at more items than any gateway sends. */
export function decodeInput<Value>(schema: z.ZodType<Value>, bytes: Uint8Array): Value | undefined {
  const input = decodeReply(bytes, inputItemsMax);
  // `parse` would describe every wrong item, while `validate` stops at the first.
  return schema.validate(input) ? (input as Value) : undefined;
}
