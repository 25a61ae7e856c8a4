/**
 * The schemas of the messages between nodes. One envelope carries all the items that are ready for a peer. The names of
 * kinds and fields are sent as they are, so they cannot change.
 */
import { z } from "zod";
import { genesisSchema } from "../cluster/genesis.js";
import { membershipSchema } from "../cluster/membership.js";
import { descriptorSchema } from "../model/descriptor.js";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { compiledApart } from "../base/schema-parser.js";
import { messageSchema } from "../paxos/messages.js";
import { supportAnswerSchema, supportRequestSchema } from "../paxos/node-leases.js";
import { partitionInfoSchema } from "../paxos/view.js";
import type { BatchMessage } from "./batch.js";
import { erasureItemSchemas } from "./erasure.js";
import { moveItemSchemas } from "./move-steps.js";
import { redisItemSchemas } from "./redis-items.js";
import { answerSchema, requestSchema } from "./requests.js";

/**
 * A node that cannot reach the directory's leader relays through one that can. `onward` names the destination on the
 * first leg, and `source` names the origin on the second.
 */
const relayFields = { onward: z.string().optional(), source: z.string().optional() };
/**
 * Identify a request, and are repeated by its answer. `address` is the name or id by which the client knows the node.
 */
const callFields = { client: z.string(), address: z.string(), number: countSchema };

/**
 * A node's earlier starts, by which clones and old copies are detected (rule 12). Each has its number, its random
 * token, and the count of commits that it synced, if known.
 */
export const earlierStartsSchema = z.array(z.tuple([countSchema, z.string(), countSchema.nullable()])).max(64);
export type EarlierStart = z.infer<typeof earlierStartsSchema>[number];

/** A node that starts first asks its peers whether it may serve (`checking`), and then serves or is refused. */
const phaseSchema = z.enum(["checking", "serving", "refused"]);
export type Phase = z.infer<typeof phaseSchema>;

/**
 * A peer's answer to a starting node. `wait` means that another process of that name may be running, and `contested`
 * that one which started earlier has been cleared.
 */
const verdictSchema = z.enum(["clear", "wait", "contested", "clone", "old"]);
export type Verdict = z.infer<typeof verdictSchema>;

const itemSchema = z.discriminatedUnion("kind", [
  /**
   * A Paxos message for partition `id`. `about` is the partition's descriptor and view. It seldom changes, so it is
   * encoded separately: a sender encodes it once, and a receiver seldom has to decode it.
   */
  z.object({
    kind: z.literal("paxos"),
    id: descriptorSchema.shape.id,
    message: compiledApart(messageSchema),
    about: bytesSchema.optional(),
  }),
  /** A heartbeat. `silent` are the nodes that the sender does not hear. */
  z.object({
    kind: z.literal("pulse"),
    healthy: z.boolean(),
    silent: z.array(z.string()),
    phase: phaseSchema.optional(),
    earlier: earlierStartsSchema.optional(),
    /** From version 2 on, it asks the nodes of the sender's zone for support (rule 17). Each answers with `support`. */
    support: supportRequestSchema.optional(),
  }),
  supportAnswerSchema.extend({ kind: z.literal("support") }),
  /** Answers a heartbeat of the start that has this token (rule 12). `earlier` are the sender's own starts. */
  z.object({ kind: z.literal("verdict"), token: z.string(), verdict: verdictSchema, earlier: earlierStartsSchema }),
  /**
   * A probe follows bulk data over a link, and its answer shows that the data has crossed (rule 23, from version 2 on).
   */
  z.object({ kind: z.literal("probe"), number: countSchema }),
  z.object({ kind: z.literal("probed"), number: countSchema }),
  /** Asks whether the receiver knows a partition of this name. In the answer, `about` is its descriptor and view. */
  z.object({ kind: z.literal("find"), name: z.string() }),
  z.object({ kind: z.literal("found"), name: z.string(), about: partitionInfoSchema.nullable() }),
  /** A node's own requests as a client: to the directory, for a change of the members, and for its HTTP gateway. */
  z.object({ kind: z.literal("request"), ...callFields, request: compiledApart(requestSchema), ...relayFields }),
  z.object({ kind: z.literal("answer"), ...callFields, answer: compiledApart(answerSchema), ...relayFields }),
  /**
   * Asks for a peer's time (rule 15, from version 2 on). The answer repeats the asker's boot number and monotonic time.
   */
  z.object({ kind: z.literal("askTime"), boot: countSchema, askedAtMs: z.number() }),
  z.object({
    kind: z.literal("time"),
    boot: countSchema,
    askedAtMs: z.number(),
    timeMs: z.number(),
    adjustmentMs: z.int(),
  }),
  /**
   * Asks in which partitions the receiver has lately been sent a prepare (rule 25, from version 2 on). The answer has the
   * id and the ballot's round of each. `onlyWithinMs` is set if the receiver does not remember as far back as was asked.
   */
  z.object({ kind: z.literal("askPrepares"), boot: countSchema, askedAtMs: z.number(), withinMs: z.number() }),
  z.object({
    kind: z.literal("prepares"),
    boot: countSchema,
    askedAtMs: z.number(),
    prepares: z.array(z.tuple([countSchema, countSchema])),
    onlyWithinMs: z.number().nullable(),
  }),
  ...erasureItemSchemas,
  ...moveItemSchemas,
  ...redisItemSchemas,
  /** Asks who the members are. A node sends it if it is not a member, or has heard of a newer membership (`roster`). */
  z.object({ kind: z.literal("who") }),
  z.object({ kind: z.literal("members"), genesis: genesisSchema, roster: compiledApart(membershipSchema) }),
]);
export type Item = z.infer<typeof itemSchema>;
export type ItemOf<Kind extends Item["kind"]> = Extract<Item, { kind: Kind }>;

/**
 * An envelope names its cluster and the incarnation of the node that it is for (rule 12). Only a heartbeat has no
 * particular receiver.
 */
export const envelopeSchema = z.object({
  cluster: z.string(),
  from: z.string(),
  boot: countSchema,
  /** From cluster version 2 on: the token of the sender's current start, and how many commits it has synced. */
  start: z.tuple([z.string(), countSchema]).optional(),
  /** From version 2 on, a large item can be for several nodes of one zone. */
  to: z.union([z.string(), z.null(), z.array(z.string())]),
  /**
   * The version of the sender's membership, and in `roster` that membership if the receiver may lack it. A node ignores
   * items that were sent under a membership that it does not have. So if an item names a node that is not in the
   * receiver's membership, that node has left.
   */
  version: countSchema,
  roster: compiledApart(membershipSchema).nullable(),
  items: z.array(compiledApart(itemSchema)),
});
/** A binary message (`batch.ts`) is handled as an envelope that has no items, and has these fields instead. */
export type Envelope = z.infer<typeof envelopeSchema> & Partial<Pick<BatchMessage, "acknowledgements" | "batch">>;
