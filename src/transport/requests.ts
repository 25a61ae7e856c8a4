/** What clients and nodes say to each other. Names and keys are byte strings. */
import { z } from "zod";
import { genesisSchema } from "../cluster/genesis.js";
import { policyChoicesSchema } from "../cluster/policy.js";
import { zonesSchema } from "../cluster/topology.js";
import { errorCodes } from "../errors.js";
import {
  birthSchema,
  getSchema,
  onceSchema,
  outcomeSchema,
  pageSchema,
  rangeSchema,
  tombstoneSchema,
  transactionSchema,
} from "../kv/commands.js";
import { countSchema } from "../kv/encoding.js";
import { descriptionSchema, nodeStatusSchema, verificationSchema } from "./reports.js";

const partition = birthSchema.shape.id;
const name = z.string();
const ticket = z.string().max(64);
/** Null for a linearizable read. For a stale one, the lowest revision that it may show. */
const atLeast = countSchema.nullable();

/** What an operator may ask of a partition's leader. */
const orderSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("move"), zone: z.string() }),
  z.object({ kind: z.literal("handoff"), node: z.string() }),
  z.object({ kind: z.literal("leaderZone"), zone: z.string() }),
  z.object({ kind: z.literal("update"), choices: policyChoicesSchema }),
  z.object({ kind: z.literal("collect") }),
]);
export type Order = z.infer<typeof orderSchema>;

export const requestSchema = z.discriminatedUnion("type", [
  // For a partition's leader, or with `atLeast` for any copy.
  z.object({ type: z.literal("write"), partition, ...onceSchema.shape, ...transactionSchema.shape }),
  z.object({ type: z.literal("read"), partition, atLeast, ...transactionSchema.shape, ops: z.array(getSchema) }),
  z.object({ type: z.literal("list"), partition, atLeast, range: rangeSchema }),
  z.object({ type: z.literal("destroy"), partition, ...onceSchema.shape }),
  z.object({ type: z.literal("describe"), partition }),
  z.object({ type: z.literal("verify"), partition, ticket }),
  z.object({ type: z.literal("order"), partition, ticket, order: orderSchema }),

  // For any node. With `doubt` it does not pass on a hint, but makes sure that there is a leader.
  z.object({
    type: z.literal("locate"),
    name,
    stale: z.boolean(),
    doubt: z.boolean(),
    create: policyChoicesSchema.nullable(),
  }),
  z.object({ type: z.literal("elect"), name }),
  z.object({ type: z.literal("ping") }),
  z.object({ type: z.literal("hello") }),
  z.object({ type: z.literal("status") }),
  z.object({ type: z.literal("init"), genesis: genesisSchema.nullable() }),
]);
export type Request = z.infer<typeof requestSchema>;
export type RequestOf<Type extends Request["type"]> = Extract<Request, { type: Type }>;

/** Whether the request may take effect though this is its answer. */
const doubtful = z.boolean();

export const answerSchema = z.discriminatedUnion("type", [
  // Results.
  ...outcomeSchema.options,
  pageSchema,
  z.object({ type: z.literal("described"), description: descriptionSchema }),
  z.object({ type: z.literal("verified"), verification: verificationSchema }),
  z.object({ type: z.literal("located"), partition, node: z.string(), created: z.boolean() }),
  /** Only a fresh, linearizable read of the directory says this. */
  z.object({ type: z.literal("absent"), tombstone: tombstoneSchema.nullable() }),
  z.object({ type: z.literal("refused"), code: z.enum(errorCodes), message: z.string() }),
  /** The order was begun and given up. Unlike a refusal, that holds for its earlier attempts too. */
  z.object({ type: z.literal("abandoned"), message: z.string() }),
  z.object({ type: z.literal("pong") }),
  z.object({ type: z.literal("welcome"), name: z.string(), zone: z.string(), zones: zonesSchema }),
  z.object({ type: z.literal("status"), status: nodeStatusSchema }),
  z.object({ type: z.literal("identity"), node: z.string(), name: z.string(), genesis: genesisSchema.nullable() }),

  // Reasons to ask again.
  z.object({ type: z.literal("elsewhere"), node: z.string().nullable(), doubtful }),
  z.object({ type: z.literal("unavailable"), message: z.string(), doubtful }),
  z.object({ type: z.literal("overloaded"), message: z.string() }),
  /** Rule 13. `stamp` is one that a new write could have now. */
  z.object({ type: z.literal("badStamp"), stamp: countSchema }),
  /** The partition with this id was deleted. Another may have its name by now. */
  z.object({ type: z.literal("gone") }),
  /** This copy is older than what the client has seen. */
  z.object({ type: z.literal("behind") }),
  /** The order or the verification is under way. */
  z.object({ type: z.literal("pending") }),
]);
export type Answer = z.infer<typeof answerSchema>;
export type AnswerOf<Type extends Answer["type"]> = Extract<Answer, { type: Type }>;

/** `cluster` is null until the client has heard from a member. Each request has a number that its answer repeats. */
export const requestsSchema = z.object({
  cluster: z.string().nullable(),
  zone: z.string(),
  requests: z.array(z.tuple([countSchema, requestSchema])),
});

export const answersSchema = z.object({
  cluster: z.string().nullable(),
  timeMs: countSchema,
  answers: z.array(z.tuple([countSchema, answerSchema])),
});

/** The number of an answer that is about all of a client's requests. */
export const everyRequest = 0;
