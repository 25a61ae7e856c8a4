/** What clients and nodes say to each other. Names and keys are byte strings. */
import { z } from "zod";
import { genesisSchema } from "../cluster/genesis.js";
import { policyChoicesSchema, policySchema } from "../model/policy.js";
import { zonesSchema } from "../cluster/topology.js";
import { errorCodes } from "../base/errors.js";
import {
  changesSchema,
  getSchema,
  restorePieceSchema,
  writeIdentitySchema,
  outcomeSchema,
  pageSchema,
  rangeSchema,
  backupEntriesSchema,
  transactionSchema,
} from "../kv/commands.js";
import { descriptorSchema, tombstoneSchema } from "../model/descriptor.js";
import { countSchema } from "../base/encoding.js";
import { electorStateSchema } from "../paxos/messages.js";
import { partitionInfoSchema, viewSchema } from "../paxos/view.js";
import { fileReportSchema } from "./file-report.js";
import { descriptionSchema, nodeStatusSchema, verificationSchema } from "./reports.js";

const partition = descriptorSchema.shape.id;
const name = z.string();
const ticket = z.string().max(64);
/** Null for a linearizable read. For a stale one, the lowest revision that it may show. */
const atLeast = countSchema.nullable();
/** With false, the leader does not count the request when it decides where the partition should be. */
const follow = z.boolean().optional();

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
  z.object({ type: z.literal("write"), partition, ...writeIdentitySchema.shape, ...transactionSchema.shape, follow }),
  z.object({
    type: z.literal("read"),
    partition,
    atLeast,
    ...transactionSchema.shape,
    ops: z.array(getSchema),
    follow,
  }),
  z.object({ type: z.literal("list"), partition, atLeast, range: rangeSchema, follow }),
  z.object({ type: z.literal("destroy"), partition, ...writeIdentitySchema.shape }),
  /** `after` is null to start from now. The leader holds it for a while if nothing has changed. */
  z.object({ type: z.literal("watch"), partition, start: z.string(), end: z.string(), after: countSchema.nullable() }),
  z.object({ type: z.literal("load"), partition, ...writeIdentitySchema.shape, ...restorePieceSchema.shape }),
  /** Opens a snapshot for a backup, and returns its first piece. */
  z.object({ type: z.literal("export"), partition }),
  /** Rule 16: brings the partition in line with the members of that epoch, or of a later one. */
  z.object({ type: z.literal("conform"), partition, epoch: countSchema }),
  /** With `load` it also asks what that restore would do, for a dry run. */
  z.object({
    type: z.literal("describe"),
    partition,
    load: restorePieceSchema.pick({ ticket: true, mode: true }).optional(),
  }),
  z.object({ type: z.literal("verify"), partition, ticket }),
  z.object({ type: z.literal("order"), partition, ticket, order: orderSchema }),

  // For one node's own copy, whoever leads. `serial` names a snapshot, and is null to open one.
  z.object({ type: z.literal("exportCopy"), partition, serial: countSchema.nullable(), cursor: z.string() }),
  /** Only a node that has this version of the roster answers. `halt` first stops the partition there, or lets it go on. */
  z.object({ type: z.literal("inspect"), partition, version: countSchema, halt: z.boolean().nullable() }),
  /** The partition is given up. */
  z.object({ type: z.literal("forsake"), partition }),

  // For any node. With `doubt` it does not pass on a hint, but makes sure that there is a leader.
  z.object({
    type: z.literal("locate"),
    name,
    stale: z.boolean(),
    doubt: z.boolean(),
    create: policyChoicesSchema.nullable(),
  }),
  z.object({ type: z.literal("elect"), name }),
  /** With `probe`, it answers the pong that had that number, and gets no answer itself. */
  z.object({ type: z.literal("ping"), probe: countSchema.optional() }),
  z.object({ type: z.literal("hello") }),
  z.object({ type: z.literal("status"), withSettings: z.boolean().optional() }),
  z.object({ type: z.literal("init"), genesis: genesisSchema.nullable() }),
  /** Rule 24: has the node sync that format of its data directory. Only a node that has said that it can is asked. */
  z.object({ type: z.literal("raiseFormat"), format: z.int().min(1) }),
]);
export type Request = z.infer<typeof requestSchema>;
export type RequestOf<Type extends Request["type"]> = Extract<Request, { type: Type }>;

/** Whether the request may take effect though this is its answer. */
const doubtful = z.boolean();

export const answerSchema = z.discriminatedUnion("type", [
  // Results.
  ...outcomeSchema.options,
  pageSchema,
  changesSchema,
  /** Only the changes after `floor` are kept. */
  z.object({ type: z.literal("compacted"), floor: countSchema }),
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
    entries: backupEntriesSchema,
    cursor: z.string().nullable(),
  }),
  /** `revision` is that of the node's copy, if it has one that is whole. */
  z.object({
    type: z.literal("inspected"),
    view: viewSchema,
    elector: electorStateSchema.nullable(),
    revision: countSchema.nullable(),
    isDeleted: z.boolean(),
    isHalted: z.boolean(),
  }),
  z.object({
    type: z.literal("described"),
    description: descriptionSchema,
    load: z.enum(["done", "before", "exists"]).optional(),
  }),
  z.object({ type: z.literal("verified"), verification: verificationSchema }),
  z.object({ type: z.literal("located"), partition, node: z.string(), created: z.boolean() }),
  /** Only a fresh, linearizable read of the directory says this. */
  z.object({ type: z.literal("absent"), tombstone: tombstoneSchema.nullable() }),
  z.object({ type: z.literal("refused"), code: z.enum(errorCodes), message: z.string() }),
  /** The order was begun and given up. Unlike a refusal, that holds for its earlier attempts too. */
  z.object({ type: z.literal("abandoned"), message: z.string() }),
  /** `held` are the client's large requests that need not be sent again. `probe` asks for a ping, to pace large answers. */
  z.object({ type: z.literal("pong"), held: z.array(countSchema).optional(), probe: countSchema.optional() }),
  /** `version` is that of the roster. A node that has heard of none gives null, and the names in its cluster file. */
  z.object({
    type: z.literal("welcome"),
    name: z.string(),
    zone: z.string(),
    version: countSchema.nullable(),
    zones: zonesSchema,
  }),
  z.object({ type: z.literal("status"), status: nodeStatusSchema, file: fileReportSchema.optional() }),
  z.object({
    type: z.literal("identity"),
    node: z.string(),
    name: z.string(),
    /** Set if it is a member, or has been one. */
    genesis: genesisSchema.nullable(),
    /** As its cluster file has them. */
    zones: zonesSchema,
    rules: z.array(policyChoicesSchema.extend({ match: z.string() })),
    /** The highest version of the cluster that its code can run, and the format of its data directory. */
    clusterVersionMax: z.int().min(1).default(1),
    dataFormat: z.int().min(1).default(1),
  }),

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
  answersProbes: z.literal(true).optional(),
});

export const answersSchema = z.object({
  cluster: z.string().nullable(),
  /** That of the roster, so that a client notices a change of the members. */
  version: countSchema.nullable(),
  timeMs: countSchema,
  answers: z.array(z.tuple([countSchema, answerSchema])),
});

/** The number of an answer that is about all of a client's requests. */
export const everyRequest = 0;
