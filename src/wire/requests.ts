/**
 * The schemas of the requests that clients send to nodes, and of the answers. Names and keys are byte strings. The
 * names of types and fields are sent as they are, so they cannot change.
 */
import { z } from "zod";
import { machinePattern } from "../model/cluster-config.js";
import { genesisSchema } from "../cluster/genesis.js";
import { policyChoicesSchema, policySchema } from "../model/policy.js";
import { zonesSchema } from "../cluster/topology.js";
import { errorCodes } from "../base/errors.js";
import {
  changesSchema,
  digestSchema,
  footprintSchema,
  getSchema,
  guardSchema,
  stepSchema,
  idempotencySchema,
  restorePieceSchema,
  writeIdentitySchema,
  outcomeSchema,
  pageSchema,
  rangeSchema,
  backupEntriesSchema,
  transactionIdSchema,
  transactionSchema,
} from "../kv/commands.js";
import { descriptorSchema, tombstoneSchema } from "../model/descriptor.js";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { compiledApart } from "../base/schema-parser.js";
import { electorStateSchema } from "../paxos/messages.js";
import { partitionInfoSchema, viewSchema } from "../paxos/view.js";
import { transactedSchema, unfinishedSchema } from "../kv/two-phase/records.js";
import { fencedAnswerSchema, fenceRequestSchema } from "./backup-fence.js";
import { batchedExportAnswerSchemas, batchedExportRequestSchemas } from "./batched-export.js";
import { eraseRequestSchema, erasingAnswerSchema } from "./erasure.js";
import { fileReportSchema } from "./file-report.js";
import { descriptionSchema, nodeStatusSchema, verificationSchema } from "./reports.js";
import { streamAnswerSchemas, streamRequestSchemas } from "./streams.js";
import { tokenAnswerSchema, tokenRequestSchemas } from "./token-requests.js";
import { topAnswerSchema, topRequestSchema } from "./top.js";
import { topicAnswerSchemas, topicRequestSchemas } from "./topics.js";
import { redisOperationSchema } from "../kv/redis/operation.js";
import { feedAnswerSchemas, feedRequestSchemas } from "./feeds.js";

const partition = descriptorSchema.shape.id;
const name = z.string();
/** An operation id, which the client chooses so that a retried operation runs once. */
const ticket = z.string().max(64);
/** Null for a linearizable read. For a stale one, the lowest revision that it may show. */
const atLeast = countSchema.nullable();
/** With false, the leader does not count the request when it decides where the partition should be. */
const follow = z.boolean().optional();

/** From version 2 on: earlier reads that must still be true, or else the answer is `conflict`. */
const guard = guardSchema.optional();

/** What an operator may ask of a partition's leader. */
const adminOperationSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("move"), zone: z.string() }),
  z.object({ kind: z.literal("handoff"), node: z.string() }),
  z.object({ kind: z.literal("leaderZone"), zone: z.string() }),
  z.object({ kind: z.literal("update"), choices: policyChoicesSchema }),
  z.object({ kind: z.literal("collect") }),
]);
export type AdminOperation = z.infer<typeof adminOperationSchema>;

export const requestSchema = z.discriminatedUnion("type", [
  // Requests for a partition's leader. With `atLeast`, any copy may answer.
  z.object({
    type: z.literal("write"),
    partition,
    ...writeIdentitySchema.shape,
    ...transactionSchema.shape,
    follow,
    // From version 2 on, for writes that a gateway passes on.
    /** The id of the gateway's caller, if the sequence and the stamp are that caller's. Nobody else can guess it. */
    origin: digestSchema.optional(),
    idempotency: idempotencySchema.optional(),
  }),
  z.object({
    type: z.literal("read"),
    partition,
    atLeast,
    ...transactionSchema.shape,
    ops: z.array(z.discriminatedUnion("op", [getSchema, redisOperationSchema])),
    follow,
    guard,
  }),
  z.object({ type: z.literal("list"), partition, atLeast, range: rangeSchema, follow, guard }),
  /** From version 2 on: a step of a transaction across partitions (rule 20). */
  z.object({ type: z.literal("twoPhase"), partition, ...writeIdentitySchema.shape, step: stepSchema, follow }),
  /** From version 2 on: has other clients' writes to these keys yield to a transaction that keeps losing. */
  z.object({
    type: z.literal("reserve"),
    partition,
    ticket: countSchema,
    beganAtMs: countSchema,
    forMs: countSchema,
    footprint: footprintSchema,
  }),
  /** Deletes the partition. */
  z.object({ type: z.literal("destroy"), partition, ...writeIdentitySchema.shape }),
  /**
   * Asks for the changes after a revision, or with null from now. The leader holds it for a while if there are none.
   * With `subscribe` it may answer `subscribed` instead. A node of version 1 ignores that field.
   */
  z.object({
    type: z.literal("watch"),
    partition,
    start: z.string(),
    end: z.string(),
    after: countSchema.nullable(),
    subscribe: z.literal(true).optional(),
  }),
  /** Restores one piece of a backup. */
  z.object({ type: z.literal("load"), partition, ...writeIdentitySchema.shape, ...restorePieceSchema.shape }),
  /** Opens a snapshot for a backup, and returns its first piece. That has no keys if `known` is its id and slot. */
  z.object({ type: z.literal("export"), partition, known: z.tuple([partition, countSchema]).optional() }),
  /** Has the partition adapt its placement to the membership of that epoch, or of a later one (rule 16). */
  z.object({ type: z.literal("conform"), partition, epoch: countSchema }),
  /** With `load` it also asks what that restore would do, for a dry run. */
  z.object({
    type: z.literal("describe"),
    partition,
    load: restorePieceSchema.pick({ ticket: true, mode: true }).optional(),
  }),
  z.object({ type: z.literal("verify"), partition, ticket }),
  /** An admin operation. */
  z.object({ type: z.literal("order"), partition, ticket, order: adminOperationSchema }),

  // Requests for one node's own copy, whichever node leads.
  /** Reads a piece of the snapshot `serial`, or with null opens a snapshot, with the writes of the prepared `commits`. */
  z.object({
    type: z.literal("exportCopy"),
    partition,
    serial: countSchema.nullable(),
    cursor: z.string(),
    commits: z.array(transactionIdSchema).optional(),
  }),
  /**
   * Asks what the node has of a partition. Only a node with that version of the membership answers. A `halt` of true
   * first stops the partition at the node, and false lets it continue.
   */
  z.object({ type: z.literal("inspect"), partition, version: countSchema, halt: z.boolean().nullable() }),
  /** Has the node purge its copy of a partition that was given up as lost. */
  z.object({ type: z.literal("forsake"), partition }),

  // Requests for any node.
  ...streamRequestSchemas,
  ...topicRequestSchemas,
  ...batchedExportRequestSchemas,
  fenceRequestSchema,
  ...tokenRequestSchemas,
  ...feedRequestSchemas,
  /** From version 2 on: asks what the node knows of the names in a zone's directory, from the name `start` on. */
  z.object({ type: z.literal("heldListings"), directory: countSchema, version: countSchema, start: z.string() }),
  z.object({
    /**
     * Asks where a partition is. With `doubt` the node confirms that there is a leader, and does not rely on a hint.
     */
    type: z.literal("locate"),
    name,
    stale: z.boolean(),
    doubt: z.boolean(),
    create: policyChoicesSchema.nullable(),
  }),
  z.object({ type: z.literal("elect"), name }),
  /** A ping with `probe` replies to the pong that had that number, and gets no answer itself. */
  z.object({ type: z.literal("ping"), probe: countSchema.optional() }),
  z.object({ type: z.literal("hello") }),
  topRequestSchema,
  eraseRequestSchema,
  z.object({ type: z.literal("status"), withSettings: z.boolean().optional() }),
  /** Gives the node the cluster's first members, or with null only asks who it is. The answer is `identity`. */
  z.object({ type: z.literal("init"), genesis: genesisSchema.nullable() }),
  /**
   * Has the node durably raise the format of its data directory (rule 24). It is sent only to nodes that support it.
   */
  z.object({ type: z.literal("raiseFormat"), format: z.int().min(1) }),
  /** Has the node compact its data directory. A repeated `ticket` only asks how far that has come. */
  z.object({ type: z.literal("compact"), ticket: z.string().min(1).max(64) }),
]);
export type Request = z.infer<typeof requestSchema>;
export type RequestOf<Type extends Request["type"]> = Extract<Request, { type: Type }>;

/** Whether the request may still take effect despite this answer. */
const doubtful = z.boolean();

export const answerSchema = z.discriminatedUnion("type", [
  // Results.
  ...outcomeSchema.options,
  pageSchema,
  changesSchema,
  ...streamAnswerSchemas,
  ...topicAnswerSchemas,
  ...batchedExportAnswerSchemas,
  fencedAnswerSchema,
  tokenAnswerSchema,
  ...feedAnswerSchemas,
  /** The history no longer reaches that far back: only the changes after revision `floor` are kept. */
  z.object({ type: z.literal("compacted"), floor: countSchema }),
  /** The answer to `conform`. `about` is the partition's descriptor and current view. */
  z.object({ type: z.literal("conformed"), about: partitionInfoSchema }),
  /** A piece of the snapshot `serial` at `node`. `cursor` asks for the next, and is null after the last. */
  z.object({
    type: z.literal("exported"),
    partition,
    node: z.string(),
    serial: countSchema,
    zone: z.string(),
    policy: policySchema,
    revision: countSchema,
    /** Left out by the first release, and while the partition takes part in a transaction. */
    slot: countSchema.optional(),
    transacted: transactedSchema.optional(),
    entries: backupEntriesSchema,
    cursor: z.string().nullable(),
  }),
  /** `revision` is that of the node's copy, or null if it has no complete one. */
  z.object({
    type: z.literal("inspected"),
    view: viewSchema,
    elector: electorStateSchema.nullable(),
    revision: countSchema.nullable(),
    isDeleted: z.boolean(),
    isHalted: z.boolean(),
    /** From version 2 on: the copy's last slot, and its transactions across partitions if it has any. */
    slot: countSchema.optional(),
    unfinished: unfinishedSchema.optional(),
  }),
  z.object({
    type: z.literal("described"),
    description: descriptionSchema,
    load: z.enum(["done", "before", "exists"]).optional(),
  }),
  /** The listings are in no order, and a name may have two. They cover the names up to `last`, or with null all. */
  z.object({
    type: z.literal("heldListings"),
    listings: z.array(z.object({ name, value: bytesSchema, revision: countSchema })),
    last: z.string().nullable(),
  }),
  z.object({ type: z.literal("reserved") }),
  z.object({ type: z.literal("verified"), verification: verificationSchema }),
  z.object({ type: z.literal("located"), partition, node: z.string(), created: z.boolean() }),
  /** There is no such partition. A node says so only after a fresh, linearizable read of the directory. `mayAwait` means that the cluster knows the request `awaitName`. */
  z.object({ type: z.literal("absent"), tombstone: tombstoneSchema.nullable(), mayAwait: z.literal(true).optional() }),
  z.object({ type: z.literal("refused"), code: z.enum(errorCodes), message: z.string() }),
  /** The admin operation was started and then given up. Unlike a refusal, this settles its earlier attempts too. */
  z.object({ type: z.literal("abandoned"), message: z.string() }),
  /**
   * `held` are the numbers of large requests that the node still holds, so the client need not send them again. `probe`
   * asks the client for a ping, with which the node paces large answers.
   */
  z.object({ type: z.literal("pong"), held: z.array(countSchema).optional(), probe: countSchema.optional() }),
  /** `share` is how much of a compaction is done. At its end, `result` has the size of the node's files. */
  z.object({
    type: z.literal("compaction"),
    share: z.number(),
    result: z.object({ bytesBefore: countSchema, bytesAfter: countSchema }).nullable(),
  }),
  /**
   * The answer to `hello`. `version` is that of the membership. A node that knows none gives null, and the zones of its
   * cluster file.
   */
  z.object({
    type: z.literal("welcome"),
    name: z.string(),
    zone: z.string(),
    version: countSchema.nullable(),
    zones: zonesSchema,
    /** The cluster's version, from 2 on. */
    clusterVersion: countSchema.optional(),
    /** From version 2 on, for generated names: the cluster's id, and the zone of each directory by its number. */
    naming: z.object({ cluster: z.string(), homes: z.array(z.string()) }).optional(),
  }),
  topAnswerSchema,
  erasingAnswerSchema,
  z.object({ type: z.literal("status"), status: nodeStatusSchema, file: fileReportSchema.optional() }),
  z.object({
    type: z.literal("identity"),
    node: z.string(),
    name: z.string(),
    /** Set if the node is a member, or has been one. */
    genesis: genesisSchema.nullable(),
    /** The zones and the rules, as the node's cluster file has them. */
    zones: zonesSchema,
    rules: z.array(policyChoicesSchema.extend({ match: z.string() })),
    /** The highest version of the cluster that its code can run, and the format of its data directory. */
    clusterVersionMax: z.int().min(1).default(1),
    dataFormat: z.int().min(1).default(1),
    /** The machine that a node which is no member yet was started with. */
    machine: z.string().regex(machinePattern).optional(),
  }),

  // Answers after which the client retries.
  z.object({ type: z.literal("elsewhere"), node: z.string().nullable(), doubtful }),
  z.object({ type: z.literal("unavailable"), message: z.string(), doubtful }),
  /** `isUserLimit` means that the user is over a limit of its own, and the node has room. */
  z.object({ type: z.literal("overloaded"), message: z.string(), isUserLimit: z.literal(true).optional() }),
  /** The write's stamp is outside the accepted range (rule 13). `stamp` is one that a new write could have now. */
  z.object({ type: z.literal("badStamp"), stamp: countSchema }),
  /** The partition with this id was deleted. Another may have its name by now. */
  z.object({ type: z.literal("gone") }),
  /** This copy is older than what the client has seen. */
  z.object({ type: z.literal("behind") }),
  /** The admin operation or the verification is still running. */
  z.object({ type: z.literal("pending") }),
]);
export type Answer = z.infer<typeof answerSchema>;
export type AnswerOf<Type extends Answer["type"]> = Extract<Answer, { type: Type }>;

/**
 * One message from a client. `cluster` is null until the client has heard from a member. Each request has a number,
 * which its answer repeats.
 */
export const requestsSchema = z.object({
  cluster: z.string().nullable(),
  zone: z.string(),
  requests: z.array(z.tuple([countSchema, compiledApart(requestSchema)])),
  answersProbes: z.literal(true).optional(),
});

/** One message to a client. `timeMs` is the cluster's time. */
export const answersSchema = z.object({
  cluster: z.string().nullable(),
  /** The version of the membership, so that a client notices when the members change. */
  version: countSchema.nullable(),
  timeMs: countSchema,
  answers: z.array(z.tuple([countSchema, compiledApart(answerSchema)])),
});

/** The request number of an answer that concerns all of a client's requests, or none in particular. */
export const everyRequest = 0;
