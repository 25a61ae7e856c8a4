/** The schemas of the commands in a partition's log, and of their outcomes. */
import { z } from "zod";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { compiledApart } from "../base/schema-parser.js";
import { placementSettingsSchema } from "./placement-settings.js";
import { redisOperationSchema, redisResultSchema } from "./redis/operation.js";
import { advanceFeedSchema, attachFeedsSchema } from "./feeds/position.js";
import { queueOperationSchemas, queueResultSchemas } from "./queues/schemas.js";

const key = z.string();

export const getSchema = z.object({ op: z.literal("get"), key });
const ttlMs = z.int().min(1);

/** A digest of 16 bytes, in base64url. */
export const digestSchema = z.string().length(22);

/** `operations.ts` says which version knows each kind. */
const operationSchema = z.discriminatedUnion("op", [
  getSchema,
  z.object({ op: z.literal("put"), key, value: bytesSchema, ttlMs: ttlMs.optional() }),
  z.object({ op: z.literal("putIfAbsent"), key, value: bytesSchema, ttlMs: ttlMs.optional() }),
  z.object({ op: z.literal("delete"), key }),
  /** From version 2 on, `ttlMs` is the time to live of a counter that this creates. */
  z.object({ op: z.literal("increment"), key, by: z.int(), ttlMs: ttlMs.optional() }),
  /**
   * Gives a key a new time to live. This does not count as a change: the key keeps its revision, and no watcher is
   * told.
   */
  z.object({ op: z.literal("touch"), key, ttlMs }),
  /** Deletes the first keys from `key` up to `end`, as many as one step may. It is the only operation of its write. */
  z.object({ op: z.literal("deleteRange"), key, end: key }),
  /** The last operation of a partition's part in a request across partitions that is to take effect once (`receipts.ts`). */
  z.object({
    op: z.literal("receipt"),
    key,
    request: digestSchema,
    action: z.enum(["keep", "find", "fail"]),
    failedCheck: countSchema.optional(),
  }),
  redisOperationSchema,
  ...queueOperationSchemas,
]);
export type Operation = z.infer<typeof operationSchema>;

/** Version 1 knows only the check of a key's revision, which has no `test`. Revision 0 means that the key is absent. */
const checkSchema = z.union([
  z.object({ test: z.undefined().optional(), key, revision: countSchema }),
  z.discriminatedUnion("test", [
    z.object({ test: z.literal("exists"), key }),
    /** The key is there, and ends at this time of the partition, or never if it is 0. A touch changes no revision. */
    z.object({ test: z.literal("expiry"), key, atMs: countSchema }),
    z.object({ test: z.literal("value"), key, value: bytesSchema }),
    /** A `RangeCheck` that starts at `key`. */
    z.object({ test: z.literal("range"), key, end: key, count: countSchema, revision: countSchema }),
  ]),
]);
export type Check = z.infer<typeof checkSchema>;

export const transactionSchema = z.object({
  checks: z.array(checkSchema),
  ops: z.array(operationSchema),
});
export type Transaction = z.infer<typeof transactionSchema>;

/** With the client's id, this identifies a write, so that it takes effect once however often it is sent (rule 13). */
export const writeIdentitySchema = z.object({
  sequence: countSchema,
  /** The cluster's time at the write's first send. */
  stamp: countSchema,
  /** The client has no more use for the results of sequences below this one. */
  released: countSchema,
});

/** From version 2 on: makes a write take effect once, whichever client sends it again (`receipts.ts`). */
export const idempotencySchema = z.object({
  /** The digests of the caller's key together with its user, and of what the caller has asked for. */
  key: digestSchema,
  request: digestSchema,
  /** A failed check leaves no receipt, so that the request can be tried again with other checks. */
  isTentative: z.literal(true).optional(),
});
export type Idempotency = z.infer<typeof idempotencySchema>;

/** A key as a backup has it: its value, and the time at which it expires, or 0. */
export const backupEntriesSchema = z.array(z.tuple([key, bytesSchema, countSchema.max(2 ** 48 - 1)]));
export type BackupEntries = z.infer<typeof backupEntriesSchema>;

/** One piece of a restore. `ticket` is the backup's id, and `index` numbers this partition's pieces in that backup. */
export const restorePieceSchema = z.object({
  ticket: z.string().min(1).max(64),
  index: countSchema,
  /**
   * What happens to existing keys. `resume` is like `overwrite`, unless they are this backup's own and still unchanged.
   */
  mode: z.enum(["keep", "overwrite", "resume"]),
  /** The restored keys get a revision above this one. */
  floor: countSchema.max(2 ** 52),
  entries: backupEntriesSchema,
  last: z.boolean(),
});
export type RestorePiece = z.infer<typeof restorePieceSchema>;

/** From version 2 on: a listed range must still have `count` keys, none of which was written after `revision`. */
const rangeCheckSchema = z.object({ start: key, end: key, count: countSchema, revision: countSchema });
export type RangeCheck = z.infer<typeof rangeCheckSchema>;

/** What a transaction has read from a partition so far, which its next read checks (`two-phase/guard.ts`). */
export const guardSchema = z.object({
  checks: transactionSchema.shape.checks,
  ranges: z.array(rangeCheckSchema),
  since: countSchema.nullable(),
});
export type Guard = z.infer<typeof guardSchema>;

/** One partition's share of a transaction across partitions. */
const partSchema = transactionSchema.extend({ ranges: z.array(rangeCheckSchema) });
export type Part = z.infer<typeof partSchema>;

export const footprintSchema = z.object({
  reads: z.array(key),
  ranges: z.array(z.object({ start: key, end: key })),
  writes: z.array(key),
});

const commitIdentitySchema = writeIdentitySchema.pick({ sequence: true, stamp: true });
export const transactionIdSchema = commitIdentitySchema.extend({ client: z.string() });
export type TransactionId = z.infer<typeof transactionIdSchema>;

export const coordinatorSchema = z.object({ id: countSchema, name: z.string() });
export type Coordinator = z.infer<typeof coordinatorSchema>;

/** A step of a transaction across partitions (rule 20). Its client sends the first three, and leaders the others. */
export const stepSchema = z.discriminatedUnion("kind", [
  z.object({
    kind: z.literal("prepare"),
    commit: commitIdentitySchema,
    coordinator: coordinatorSchema,
    holdMs: countSchema,
    /** The participant to which this one passes the commit on, if there are others beside the coordinator. */
    next: z.string().optional(),
    part: partSchema,
  }),
  z.object({
    kind: z.literal("commit"),
    coordinator: countSchema,
    participants: z.array(z.string()),
    part: partSchema,
  }),
  z.object({ kind: z.literal("abort"), sequence: countSchema }),
  z.object({ kind: z.literal("deliver"), commits: z.array(transactionIdSchema) }),
  z.object({ kind: z.literal("resolve"), coordinator: countSchema, ids: z.array(transactionIdSchema) }),
]);
export type Step = z.infer<typeof stepSchema>;

const commandSchema = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("write"),
    client: z.string(),
    ...writeIdentitySchema.shape,
    ...transactionSchema.shape,
    idempotency: idempotencySchema.optional(),
  }),
  z.object({ type: z.literal("destroy"), client: z.string(), ...writeIdentitySchema.shape }),
  /** One piece of a restore. */
  z.object({ type: z.literal("load"), client: z.string(), ...writeIdentitySchema.shape, ...restorePieceSchema.shape }),
  z.object({ type: z.literal("configure"), settings: placementSettingsSchema }),
  /** Makes every replica record its digest at this slot, so that replicas can be compared while writes continue. */
  z.object({ type: z.literal("mark") }),

  // From version 2 on.
  /** Removes those of `keys` that are due, and up to `count` others. */
  z.object({ type: z.literal("expire"), keys: z.array(key), count: countSchema }),
  /** With `yields`, the leader has decided that a prepare or a commit is to give way to another call. */
  z.object({
    type: z.literal("twoPhase"),
    client: z.string(),
    ...writeIdentitySchema.shape,
    step: stepSchema,
    yields: z.boolean(),
  }),
  /** Ends prepared transactions as their coordinators have said, and forgets the commits that have been `delivered`. */
  z.object({
    type: z.literal("settle"),
    commits: z.array(transactionIdSchema),
    aborts: z.array(transactionIdSchema),
    delivered: z.array(transactionIdSchema),
  }),
  attachFeedsSchema,
  advanceFeedSchema,
  /** Looks at up to `count` more keys for large values that version 1 has stored, and gives those rows of their own. */
  z.object({ type: z.literal("moveValues"), count: z.int().min(1) }),
]);
export type Command = z.infer<typeof commandSchema>;
export type TwoPhaseCommand = Extract<Command, { type: "twoPhase" }>;
export type ClientCommand = Extract<Command, { client: string }>;

/** The value of one slot. The empty value, with no bytes at all, is the no-op. */
export const batchSchema = z.object({
  /** The version whose rules apply to this slot, or absent for version 1 (rule 24). */
  version: z.literal(2).optional(),
  /** The cluster's time at its leader. */
  timeMs: countSchema,
  /** A new difference between the partition's time and the cluster's, if the leader changes it (rule 15). */
  correctionMs: z.int().optional(),
  /** The limits on client sessions and on the history. They are in the log because every replica must evict alike. */
  clientsMax: countSchema,
  historyBytes: countSchema,
  commands: z.array(compiledApart(commandSchema)),
});
export type Batch = z.infer<typeof batchSchema>;

/** From version 2 on, a key that expires has `untilMs`: the end of its time to live, in the cluster's time. */
const storedSchema = z.object({ value: bytesSchema, revision: countSchema, untilMs: countSchema.optional() });
export type StoredValue = z.infer<typeof storedSchema>;

const resultSchema = z.discriminatedUnion("op", [
  z.object({ op: z.literal("get"), entry: storedSchema.nullable() }),
  z.object({ op: z.literal("put") }),
  /** `winner` is null if this operation created the key. */
  z.object({ op: z.literal("putIfAbsent"), winner: storedSchema.nullable() }),
  z.object({ op: z.literal("delete"), deleted: z.boolean() }),
  z.object({ op: z.literal("increment"), value: z.int() }),
  z.object({ op: z.literal("touch"), found: z.boolean() }),
  /** `next` is the first key that is left in the range, or null if there is none. */
  z.object({ op: z.literal("deleteRange"), deleted: countSchema, next: key.nullable() }),
  redisResultSchema,
  ...queueResultSchemas,
]);
export type OpResult = z.infer<typeof resultSchema>;

/** The outcome of a command. It is final: a retry gets the same one. */
export const outcomeSchema = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("txn"),
    ok: z.boolean(),
    revision: countSchema,
    results: z.array(resultSchema),
    /** From version 2 on: the index of the first check that does not hold. */
    failedCheck: countSchema.optional(),
  }),
  z.object({ type: z.literal("destroyed"), revision: countSchema }),
  /**
   * The outcome of a restore's piece. `next` is the piece needed now. `exists` means that the partition has keys and
   * was left unchanged, and `before` that this backup was restored earlier.
   */
  z.object({ type: z.literal("loaded"), state: z.enum(["loading", "done", "before", "exists"]), next: countSchema }),
  /** A transaction across partitions has met another, or a change to what it has read. Nothing was held or applied. */
  z.object({ type: z.literal("conflict") }),
  /** The outcome of the steps that end transactions. For `resolve`, it says of each whether it has committed. */
  z.object({ type: z.literal("decided"), committed: z.array(z.boolean()) }),
  z.object({
    type: z.literal("failed"),
    code: z.enum(["INVALID_ARGUMENT", "LIMIT_EXCEEDED", "CONFLICT"]),
    message: z.string(),
  }),
]);
export type Outcome = z.infer<typeof outcomeSchema>;

/**
 * This attempt at a command was not applied, though an earlier attempt may have been. `badStamp`: its stamp is too old
 * or too new to deduplicate. `gone`: the partition is deleted. `crowded`: the slot had no room for the work, so propose
 * it again. `loading`: a restore is under way. `held`: it must wait for a transaction across partitions.
 */
export type Refusal =
  | { type: "badStamp"; stampFloor: number }
  | { type: "gone" }
  | { type: "crowded" }
  | { type: "loading" }
  | { type: "held" };

export const rangeSchema = z.object({
  start: key,
  end: key,
  limit: z.int().min(1),
  reverse: z.boolean(),
  /** Asks for a directory's listings in their stored form, which the first release cannot read. */
  asStored: z.literal(true).optional(),
  /** From version 2 on. With `keys` the page's values are empty. With `count` it also has no entry but its last. */
  only: z.enum(["keys", "count"]).optional(),
  /** In a list of all partitions: a zone's directory that cannot be reached is read from its mirror. */
  mayLag: z.literal(true).optional(),
});
export type KeyRange = z.infer<typeof rangeSchema>;

export const pageSchema = z.object({
  type: z.literal("page"),
  revision: countSchema,
  entries: z.array(z.object({ key, ...storedSchema.shape })),
  more: z.boolean(),
  /** If the range asks for it: how many keys the page has covered. */
  count: countSchema.optional(),
  /** Only for a range with `mayLag`: the zones whose directories could not be reached. */
  lagging: z.array(z.string()).optional(),
});
export type Page = z.infer<typeof pageSchema>;

/** The revision, the key, and the new value or null for a delete. */
export const changeSchema = z.tuple([countSchema, key, bytesSchema.nullable()]);
export type Change = z.infer<typeof changeSchema>;

/**
 * The changes that a watcher asked for, up to and including `revision`. A revision is never split between two answers.
 */
export const changesSchema = z.object({
  type: z.literal("changes"),
  revision: countSchema,
  changes: z.array(changeSchema),
});
export type Changes = z.infer<typeof changesSchema>;
