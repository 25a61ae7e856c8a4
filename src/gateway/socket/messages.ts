/** The messages that a WebSocket's client sends. `docs/websocket.md` describes them. */
import { z } from "zod";
import { InvalidArgumentError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { limits, transactionLimits } from "../../kv/limits.js";
import { checkValueCount } from "../json-txn.js";
import { txnAcrossSchema, txnSchema } from "../txn-schemas.js";

const count = z.int().min(0);
const text = z.string();
const id = count;
const timeoutMs = z.int().min(1).max(600_000).default(10_000);
const call = { id, timeoutMs, follow: z.boolean().optional() };
const read = { ...call, partition: text, consistency: z.enum(["linearizable", "stale"]).optional() };
const bounds = { prefix: text.optional(), start: text.optional(), end: text.optional() };
const once = z.strictObject({ sequence: count, stamp: count, released: count, resent: z.boolean() }).optional();

// Unknown fields are refused, as over HTTP.
export const messageSchema = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal("hello"), id, token: text.optional(), client: text.min(22).max(64).optional() }),
  z.strictObject({ type: z.literal("ping"), id }),
  z.strictObject({ type: z.literal("cancel"), id }),
  z.strictObject({
    type: z.literal("txn"),
    ...read,
    ...txnSchema.shape,
    once,
  }),
  z.strictObject({
    type: z.literal("txnAcross"),
    ...call,
    ...txnAcrossSchema.shape,
    followed: z.array(text).max(transactionLimits.partitions).optional(),
    once,
  }),
  z.strictObject({
    type: z.literal("deleteRange"),
    ...call,
    partition: text,
    ...bounds,
    all: z.boolean().optional(),
    from: text.optional(),
    once,
  }),
  z.strictObject({ type: z.literal("count"), ...read, ...bounds, limit: count.optional() }),
  z.strictObject({
    type: z.literal("list"),
    ...read,
    ...bounds,
    keysOnly: z.boolean().optional(),
    after: text.optional(),
    reverse: z.boolean().optional(),
    limit: z.int().min(1).max(limits.pageEntries).default(100),
  }),
  z.strictObject({ type: z.literal("describe"), ...call, partition: text }),
  z.strictObject({ type: z.literal("newPartition"), id, timeoutMs, prefix: text.optional() }),
  z.strictObject({
    type: z.literal("watch"),
    id,
    timeoutMs,
    partition: text,
    key: text.optional(),
    prefix: text.optional(),
    afterRevision: count.optional(),
  }),
]);

export type Message = z.output<typeof messageSchema>;
export type MessageOf<Type extends Message["type"]> = Extract<Message, { type: Type }>;
export type CallMessage = Exclude<Message, { type: "hello" | "ping" | "cancel" | "watch" }>;

function hasId(json: unknown): json is { id: number } {
  return typeof json === "object" && json !== null && "id" in json && Number.isSafeInteger(json.id);
}

/** Parses a message's JSON as far as its id. Throws if it has none, as no answer could then be matched to it. */
export function readEnvelope(json: string): { id: number } {
  checkValueCount(json, "a message");
  try {
    const envelope: unknown = JSON.parse(json);
    if (hasId(envelope)) return envelope;
  } catch {
    // The parser's own error quotes the text, which may hold a token.
  }
  throw new InvalidArgumentError(
    'a message must be JSON with a whole number as its id, such as {"id":1,"type":"ping"}',
  );
}

export function readMessage(envelope: unknown): Message {
  const result = messageSchema.safeParse(envelope);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const field = issue?.path.length ? z.core.toDotPath(issue.path) : "the message";
  const cause = issue?.code === "unrecognized_keys" ? `has no field ${quote(issue.keys[0] ?? "")}` : issue?.message;
  throw new InvalidArgumentError(`${field}: ${cause ?? "not valid"}`);
}
