/** The reports that nodes send about partitions and about themselves. The SDK exports the interfaces as they are. */
import { z } from "zod";
import { policySchema, type Policy } from "../model/policy.js";
import { countSchema as count } from "../base/encoding.js";
import { certificateEndsSchema, type CertificateEnd } from "./certificate-ends.js";
import { stuckTransactionSchema, type StuckTransaction } from "./stuck-transactions.js";

const names = z.array(z.string());

/** A partition's state, as its leader reports it. */
export interface PartitionDescription {
  name: string;
  /** A partition that is deleted and created again gets a new id. */
  id: number;
  leader: string;
  /** The leader's zone. */
  zone: string;
  /** The zones of the electorate, which is the set of nodes that vote in the partition's elections. */
  leaderZones: string[];
  /** The nodes of the electorate. */
  electors: string[];
  revision: number;
  /** The last slot of the log that the leader has applied. */
  slot: number;
  /** The number of keys. */
  keys: number;
  /** The size of the keys and values. */
  bytes: number;
  /**
   * The intents that are not yet collected, oldest first. An intent is a set of replicas that a leader has declared,
   * and an election must contact each.
   */
  intents: { ballot: string; nodes: string[] }[];
  /** Every node that may hold the data, with the last slot that the leader knows it to have applied, or null. */
  copies: { node: string; role: "replica" | "leader" | "mirror" | "joining" | "leaving"; slot: number | null }[];
  policy: Policy;
  /** The move under way, if any. */
  move: { to: string; step: string } | null;
  lastMove: { from: string; to: string; reason: string; at: string } | null;
}

export const descriptionSchema: z.ZodType<PartitionDescription> = z.object({
  name: z.string(),
  id: count,
  leader: z.string(),
  zone: z.string(),
  leaderZones: names,
  electors: names,
  revision: count,
  slot: count,
  keys: count,
  bytes: count,
  intents: z.array(z.object({ ballot: z.string(), nodes: names })),
  copies: z.array(
    z.object({
      node: z.string(),
      role: z.enum(["replica", "leader", "mirror", "joining", "leaving"]),
      slot: count.nullable(),
    }),
  ),
  policy: policySchema,
  move: z.object({ to: z.string(), step: z.string() }).nullable(),
  lastMove: z.object({ from: z.string(), to: z.string(), reason: z.string(), at: z.string() }).nullable(),
});

/** The result of comparing a partition's copies, from `partition.verify`. */
export interface Verification {
  /** Whether every copy answered, is undamaged, and equals the others at `slot`. */
  ok: boolean;
  slot: number;
  copies: { node: string; state: "equal" | "different" | "damaged" | "unreachable"; digest: string | null }[];
}

export const verificationSchema: z.ZodType<Verification> = z.object({
  ok: z.boolean(),
  slot: count,
  copies: z.array(
    z.object({
      node: z.string(),
      state: z.enum(["equal", "different", "damaged", "unreachable"]),
      digest: z.string().nullable(),
    }),
  ),
});

/** One node's entry in the result of `client.status`. */
export interface NodeStatus {
  name: string;
  zone: string;
  /** The machine that the cluster has on record for the node, and the one that the node was started with. */
  machine: string | null;
  givenMachine: string | null;
  /** The most replicas that the rules for new partitions give one in the node's zone. Null if unknown. */
  replicasMax: number | null;
  /**
   * - `up`: it serves.
   * - `down`: it did not answer.
   * - `disk-failed`: it answers, but cannot write.
   * - `uninitialized`: it waits for `dpaxos init`.
   * - `stranger`: it runs under a member's name without that member's data, or on a clone or an old copy of it.
   * - `waiting`: it has not been added to the cluster yet.
   * - `removed`: it has left the cluster.
   */
  state: "up" | "down" | "disk-failed" | "uninitialized" | "stranger" | "waiting" | "removed";
  /** The cause, in words, where `state` is not `up`. */
  problem: string | null;
  /** The round trip from this client, or null if the node did not answer. */
  rttMs: number | null;
  /** The number of partitions that the node has loaded in memory. */
  awake: number;
  /** How many of the loaded partitions the node leads. */
  leading: number;
  /** The number of loaded partitions whose copy at this node waits for repair. */
  damaged: number;
  /**
   * How many of the partitions that the node leads, idle ones too, have a replica that lacks committed writes. It is null if
   * the node is down, or its release does not count them.
   */
  short: number | null;
  /** The age of the counts of partitions. A node with thousands of them loaded counts in the background. */
  countedAgoMs: number;
  /** Whether the node has been told to stop, and is handing off its partitions. */
  stopping: boolean;
  /**
   * The first few partitions that this node has stopped, after a broken invariant or on meeting data of a later
   * version.
   */
  stopped: { partition: string; cause: string }[];
  /** The oldest few transactions across partitions that the partitions which this node leads cannot finish. */
  stuckTransactions?: StuckTransaction[] | undefined;
  /** The members whose name is also used by a process that was refused as a clone or an old copy. */
  refused: string[];
  /** The number of requests that the node holds and has not answered yet. */
  waiting: number;
  /** Whether the node has turned a request away as overloaded in the last ten seconds. */
  overloaded: boolean;
  /** The members that this node is out of touch with. */
  unreachable: string[];
  /**
   * The unreachable members from which nothing arrives. The others report that they do not hear this node, or cannot
   * serve.
   */
  unheard: string[];
  /**
   * Whether the node is in touch with a write quorum of the directory. This and the later fields are null if unknown.
   */
  reachesDirectory: boolean | null;
  version: string | null;
  disk: DiskUsage | null;
  /** When the certificates end on which the node depends, if it uses TLS. */
  certificates?: CertificateEnd[] | undefined;
  /** How far its wall clock is ahead of this client's, give or take half of `rttMs`. */
  clockOffsetMs: number | null;
}

/** The size of a node's data directory, and the space on its file system. It is measured every five seconds. */
export interface DiskUsage {
  dataBytes: number;
  freeBytes: number;
  totalBytes: number;
}

/** A node's status as the node sends it. The client computes the clock's offset from `wallMs`, and takes `heldMs` off the round trip. */
export type NodeReport = Omit<NodeStatus, "clockOffsetMs"> & { wallMs: number | null; heldMs?: number };

/** A node of another version may omit the fields that have a default, and must still show during an upgrade. */
export const nodeStatusSchema: z.ZodType<NodeReport> = z.object({
  name: z.string(),
  zone: z.string(),
  machine: z.string().nullable().default(null),
  givenMachine: z.string().nullable().default(null),
  replicasMax: count.nullable().default(null),
  state: z.enum(["up", "down", "disk-failed", "uninitialized", "stranger", "waiting", "removed"]),
  problem: z.string().nullable(),
  rttMs: z.number().nullable(),
  awake: count,
  leading: count,
  damaged: count.default(0),
  short: count.nullable().default(null),
  countedAgoMs: count.default(0),
  stopping: z.boolean().default(false),
  stopped: z.array(z.object({ partition: z.string(), cause: z.string() })).default([]),
  stuckTransactions: z.array(stuckTransactionSchema).optional(),
  refused: names.default([]),
  waiting: count.default(0),
  overloaded: z.boolean().default(false),
  unreachable: names,
  unheard: names.default([]),
  reachesDirectory: z.boolean().nullable().default(null),
  version: z.string().nullable().default(null),
  // Some file systems claim more room than a safe integer holds.
  disk: z.object({ dataBytes: z.number(), freeBytes: z.number(), totalBytes: z.number() }).nullable().default(null),
  certificates: certificateEndsSchema.optional(),
  wallMs: z.number().nullable().default(null),
  heldMs: z.number().optional(),
});
