/** The API's bodies, for its OpenAPI description. */
import { z } from "zod";
import { collectionTypes } from "../../kv/redis/keyspace.js";
import { policySchema } from "../../model/policy.js";
import { txnAcrossSchema, txnSchema } from "../txn-schemas.js";
import { descriptionSchema } from "../../wire/reports.js";
import { topOrders } from "../../wire/top.js";
import { callAnswers, callBodies } from "./call-schemas.js";
import { httpErrorCodes } from "./reply.js";
import { callerRoles } from "../tokens.js";
import { queueAnswers, queueResults } from "./queue-schemas.js";

const count = z.int().min(0);
const revision = count;
const names = z.array(z.string());
const next = z.string().nullable().describe("Give it as `after` for the next page. Null on the last one.");
const key = z.string();
const bare = z.object({
  key,
  revision,
  ttlMs: count.optional().describe("If the key expires: the time that it has left."),
});
const text = bare.extend({ value: z.string() });
const bytes = bare.extend({ valueBase64: z.string() });
const failedCheck = count.optional().describe("If `ok` is false: the index of a check that does not hold.");
const entry = z.union([text, bytes]).describe("A value that is not UTF-8 comes as `valueBase64`.");

const result = z.discriminatedUnion("op", [
  z.object({ op: z.literal("get"), entry: entry.nullable() }),
  z.object({ op: z.literal("put") }),
  z.object({ op: z.literal("putIfAbsent"), created: z.boolean(), entry }),
  z.object({ op: z.literal("delete"), deleted: z.boolean() }),
  z.object({ op: z.literal("increment"), value: z.int() }),
  z.object({ op: z.literal("touch"), found: z.boolean() }),
  ...queueResults,
]);

const change = z.union([
  text.extend({ type: z.literal("put") }),
  bytes.extend({ type: z.literal("put") }),
  z.object({ type: z.literal("delete"), key, revision }),
]);

const node = z.object({
  name: z.string(),
  zone: z.string(),
  machine: z.string().nullable().describe("As the cluster has it on record."),
  givenMachine: z.string().nullable().describe("As the node was started."),
  replicasMax: count.nullable(),
  state: z.enum(["up", "down", "disk-failed", "uninitialized", "stranger", "waiting", "removed"]),
  problem: z.string().nullable(),
  rttMs: z.number().nullable().describe("Measured, from the node that answers."),
  awake: count,
  leading: count,
  damaged: count,
  short: count.nullable().describe("The partitions that it leads and that are short of a current copy."),
  countedAgoMs: count,
  stopping: z.boolean(),
  stopped: z.array(z.object({ partition: z.string(), cause: z.string() })),
  refused: names,
  waiting: count,
  overloaded: z.boolean(),
  unreachable: names,
  unheard: names,
  reachesDirectory: z.boolean().nullable(),
  version: z.string().nullable(),
  disk: z.object({ dataBytes: z.number(), freeBytes: z.number(), totalBytes: z.number() }).nullable(),
  clockOffsetMs: z.number().nullable(),
});

const zone = z.object({
  name: z.string(),
  members: z.array(z.object({ name: z.string(), mark: z.enum(["joining", "absent", "leaving", "lost"]).nullable() })),
  rttMs: z.record(z.string(), z.number()).describe("To each other zone, as the cluster file has it."),
});

const status = z.object({
  cluster: z.string(),
  node: z.string().describe("The node that answers."),
  zone: z.string().describe("Its zone."),
  role: z.enum(callerRoles).describe("The caller's."),
  zones: z.array(zone),
  nodes: z.array(node),
  fileDisagreements: z
    .array(z.object({ kind: z.string(), nodes: names, differences: z.array(z.string()) }))
    .describe("Where the nodes' cluster files disagree. `problems` has them too."),
  problems: z.array(
    z.object({
      kind: z.string(),
      severity: z.enum(["fault", "warning"]),
      nodes: names,
      message: z.string(),
      remedy: z.string(),
    }),
  ),
});
export type StatusJson = z.infer<typeof status>;

export const requestSchemas = { Txn: txnSchema, TxnAcross: txnAcrossSchema, ...callBodies };

export const answerSchemas = {
  ...callAnswers,
  ...queueAnswers,
  Error: z.object({
    code: z
      .enum(httpErrorCodes)
      .describe(
        "Every code but `OUTCOME_UNKNOWN` means that this request changed nothing. An earlier copy of it may have.",
      ),
    message: z.string(),
    partition: z.string().optional().describe("The partition that the request was for."),
  }),
  Stored: z.object({ revision }),
  Deleted: z.object({ deleted: z.boolean(), revision }),
  KeyPage: z.object({
    revision: revision.describe("A watch from the first page's revision misses nothing."),
    entries: z.array(z.union([text, bytes, bare])).describe("With `keysOnly` they have no value."),
    next,
  }),
  Count: z.object({ count, revision }),
  CollectionPage: z.object({
    collections: z.array(z.object({ key, type: z.enum(collectionTypes), size: count })),
    next,
  }),
  CollectionPreview: z.object({
    type: z.enum(collectionTypes).nullable().describe("Null if the key holds no collection."),
    elements: z.array(names).describe("Each is a field and its value, a member and its score, or one text."),
  }),
  DeletedRange: z.object({ deleted: count, revision }),
  TxnResult: z.object({ ok: z.boolean(), failedCheck, revision, results: z.array(result) }),
  TxnAcrossResult: z.object({ ok: z.boolean(), failedCheck, results: z.array(result) }),
  WatchEvent: z.object({ revision, changes: z.array(change).optional() }),
  Partition: descriptionSchema,
  PartitionPage: z.object({
    partitions: z.array(z.object({ name: z.string(), id: count, leaderZones: names, policy: policySchema })),
    next,
  }),
  Status: status,
  Top: z.object({
    by: z.enum(topOrders),
    partitions: z.array(
      z.object({
        name: z.string(),
        node: z.string().describe("The node that has counted the most of it."),
        requestsPerSecond: z.number(),
        bytesPerSecond: z.number(),
        moves: count,
      }),
    ),
    error: z.number().describe("Apart from sampling, the ranked figure may be too low by this much."),
    silentNodes: names.describe("The nodes that did not answer."),
  }),
};

export type SchemaName = keyof typeof requestSchemas | keyof typeof answerSchemas;
