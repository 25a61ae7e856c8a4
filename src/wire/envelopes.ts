/** What nodes say to each other. One envelope carries all that is ready for a peer. */
import { z } from "zod";
import { genesisSchema } from "../cluster/genesis.js";
import { membershipSchema } from "../cluster/membership.js";
import { descriptorSchema } from "../model/descriptor.js";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { messageSchema } from "../paxos/messages.js";
import { partitionInfoSchema } from "../paxos/view.js";
import { answerSchema, requestSchema } from "./requests.js";

/** A node that cannot reach the directory's leader asks through one that can: `onward` on the first leg, then `source`. */
const relay = { onward: z.string().optional(), source: z.string().optional() };
/** An answer repeats these. `address` is the name or the id under which the client knows the node. */
const errand = { client: z.string(), address: z.string(), number: countSchema };

/** Rule 12: a node's earlier starts. Each has its number, its token, and the commits that it synced if those are known. */
export const earlierStartsSchema = z.array(z.tuple([countSchema, z.string(), countSchema.nullable()])).max(64);
export type EarlierStart = z.infer<typeof earlierStartsSchema>[number];

/** A start first asks whether it may serve, and then serves or is refused. */
const phaseSchema = z.enum(["checking", "serving", "refused"]);
export type Phase = z.infer<typeof phaseSchema>;

/** `wait`: another process of that name may be running. `contested`: one that started earlier has been cleared. */
const verdictSchema = z.enum(["clear", "wait", "contested", "clone", "old"]);
export type Verdict = z.infer<typeof verdictSchema>;

const itemSchema = z.discriminatedUnion("kind", [
  /** `about` is encoded apart. It seldom changes, so a sender encodes it once and a receiver seldom decodes it. */
  z.object({
    kind: z.literal("paxos"),
    id: descriptorSchema.shape.id,
    message: messageSchema,
    about: bytesSchema.optional(),
  }),
  /** A heartbeat. `silent` are the nodes that the sender does not hear. */
  z.object({
    kind: z.literal("pulse"),
    healthy: z.boolean(),
    silent: z.array(z.string()),
    phase: phaseSchema.optional(),
    earlier: earlierStartsSchema.optional(),
  }),
  /** Rule 12: the answer to a heartbeat of the start with that token. `earlier` are the sender's own starts. */
  z.object({ kind: z.literal("verdict"), token: z.string(), verdict: verdictSchema, earlier: earlierStartsSchema }),
  /** Rule 23, from version 2 on: a probe follows bulk data over a link, and its answer shows that the data has crossed. */
  z.object({ kind: z.literal("probe"), number: countSchema }),
  z.object({ kind: z.literal("probed"), number: countSchema }),
  z.object({ kind: z.literal("find"), name: z.string() }),
  z.object({ kind: z.literal("found"), name: z.string(), about: partitionInfoSchema.nullable() }),
  /** Nodes are clients too: of the directory, for a change of the members, and for HTTP. */
  z.object({ kind: z.literal("request"), ...errand, request: requestSchema, ...relay }),
  z.object({ kind: z.literal("answer"), ...errand, answer: answerSchema, ...relay }),
  /** Rule 15, from version 2 on. The answer repeats the asker's boot and monotonic time. */
  z.object({ kind: z.literal("askTime"), boot: countSchema, askedAtMs: z.number() }),
  z.object({
    kind: z.literal("time"),
    boot: countSchema,
    askedAtMs: z.number(),
    timeMs: z.number(),
    adjustmentMs: z.int(),
  }),
  /** A node that is no member, or has heard of a later roster, asks who the members are. */
  z.object({ kind: z.literal("who") }),
  z.object({ kind: z.literal("members"), genesis: genesisSchema, roster: membershipSchema }),
]);
export type Item = z.infer<typeof itemSchema>;
export type ItemOf<Kind extends Item["kind"]> = Extract<Item, { kind: Kind }>;

/** Rule 12: it names the cluster and the incarnation that it is for. Only a heartbeat is for no one in particular. */
export const envelopeSchema = z.object({
  cluster: z.string(),
  from: z.string(),
  boot: countSchema,
  /** From cluster version 2 on: the token of that start, and how many commits it has synced. */
  start: z.tuple([z.string(), countSchema]).optional(),
  /** From version 2 on, a large item can be for several nodes of one zone. */
  to: z.union([z.string(), z.null(), z.array(z.string())]),
  /**
   * The version of the sender's roster, and that roster if the receiver may lack it. No node takes in what was said under a
   * roster that it does not have, so a node that is named anywhere and is not in one's roster has left.
   */
  version: countSchema,
  roster: membershipSchema.nullable(),
  items: z.array(itemSchema),
});
export type Envelope = z.infer<typeof envelopeSchema>;
