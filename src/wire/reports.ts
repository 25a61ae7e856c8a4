/** The wire forms of what the SDK reports to people. */
import { z } from "zod";
import { policySchema, type Policy } from "../model/policy.js";
import { countSchema as count } from "../base/encoding.js";

const names = z.array(z.string());

export interface PartitionDescription {
  name: string;
  id: number;
  leader: string;
  /** The leader's zone. */
  zone: string;
  /** The zones of the electorate. */
  leaderZones: string[];
  electors: string[];
  revision: number;
  /** The last slot of the log that the leader has applied. */
  slot: number;
  keys: number;
  /** The size of the keys and values. */
  bytes: number;
  /** The intents that an election would have to fence, oldest first. */
  intents: { ballot: string; nodes: string[] }[];
  /** Every node that may hold the data, with the last slot that the leader knows it to have applied. */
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

export interface Verification {
  /** Whether every copy answered, is whole, and equals the others at `slot`. */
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

export interface NodeStatus {
  name: string;
  zone: string;
  /**
   * `up` serves. `down` did not answer. `disk-failed` answers, but cannot write. `uninitialized` waits for
   * `dpaxos init`. `stranger` runs under a member's name without that member's data, or on a clone or an old copy of it.
   * `waiting` is not
   * added yet, and `removed` has left.
   */
  state: "up" | "down" | "disk-failed" | "uninitialized" | "stranger" | "waiting" | "removed";
  /** The cause, in words, where `state` is not `up`. */
  problem: string | null;
  /** From this client. */
  rttMs: number | null;
  /** Partitions in memory, and how many of those this node leads. */
  awake: number;
  leading: number;
  /** Awake partitions whose copy at this node waits for repair. */
  damaged: number;
  /** The first few partitions that this node has stopped, after a broken invariant or something of a later version. */
  stopped: { partition: string; cause: string }[];
  /** The members under whose name this node hears a process that was refused as a clone or an old copy. */
  refused: string[];
  /** The requests that it holds, and whether it has told one to wait in the last ten seconds. */
  waiting: number;
  overloaded: boolean;
  /** The members that this node is out of touch with. */
  unreachable: string[];
  /** Those of them from which nothing arrives. The others say that they do not hear this node, or cannot serve. */
  unheard: string[];
  /** Whether it is in touch with a write quorum of the directory. This and the rest are null where unknown. */
  reachesDirectory: boolean | null;
  version: string | null;
  disk: DiskUsage | null;
  /** How far its wall clock is ahead of this client's, give or take half of `rttMs`. */
  clockOffsetMs: number | null;
}

/** What a node's data directory takes, and the room on its file system. It is measured every five seconds. */
export interface DiskUsage {
  dataBytes: number;
  freeBytes: number;
  totalBytes: number;
}

/** What a node says of itself. The client adds what only it can measure. */
export type NodeReport = Omit<NodeStatus, "clockOffsetMs"> & { wallMs: number | null };

/** A field with a default may be missing at a node of another version, which must still show during an upgrade. */
export const nodeStatusSchema: z.ZodType<NodeReport> = z.object({
  name: z.string(),
  zone: z.string(),
  state: z.enum(["up", "down", "disk-failed", "uninitialized", "stranger", "waiting", "removed"]),
  problem: z.string().nullable(),
  rttMs: z.number().nullable(),
  awake: count,
  leading: count,
  damaged: count.default(0),
  stopped: z.array(z.object({ partition: z.string(), cause: z.string() })).default([]),
  refused: names.default([]),
  waiting: count.default(0),
  overloaded: z.boolean().default(false),
  unreachable: names,
  unheard: names.default([]),
  reachesDirectory: z.boolean().nullable().default(null),
  version: z.string().nullable().default(null),
  // Some file systems claim more room than a safe integer holds.
  disk: z.object({ dataBytes: z.number(), freeBytes: z.number(), totalBytes: z.number() }).nullable().default(null),
  wallMs: z.number().nullable().default(null),
});
