/** The wire forms of what the SDK reports to people. */
import { z } from "zod";
import type { NodeStatus, PartitionDescription, Verification } from "../sdk/types.js";
import { policySchema } from "../model/policy.js";
import { countSchema as count } from "../base/encoding.js";

const names = z.array(z.string());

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
