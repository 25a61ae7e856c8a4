/** The messages with which a backup reads many partitions to a request, and confirms that the copies are current (rule 26). */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { backupEntriesSchema } from "../kv/commands.js";
import { transactedSchema } from "../kv/two-phase/records.js";
import { descriptorSchema } from "../model/descriptor.js";
import { policySchema } from "../model/policy.js";
import { ballotSchema } from "../paxos/ballot.js";
import { electorateSchema, intentSchema } from "../paxos/quorums.js";

const partitionsMax = 1000;
const id = descriptorSchema.shape.id;

/** What a copy's node knows to be the GC ballot, with that ballot's intent, and the electorate. */
const quorumsSchema = z.object({ ballot: ballotSchema, intent: intentSchema, electorate: electorateSchema });
export type CopyQuorums = z.infer<typeof quorumsSchema>;

/** That a partition has nothing after this slot, no ballot above this one, and no electorate after this generation. */
const claimSchema = z.tuple([id, countSchema, ballotSchema, countSchema]);
export type Claim = [id: number, slot: number, ballot: CopyQuorums["ballot"], generation: number];

/** Whether a node knows of nothing against a claim: as a replica, and as an elector. */
const verdictSchema = z.tuple([z.boolean(), z.boolean()]);
export type Verdict = [asReplica: boolean, asElector: boolean];

const copySchema = z.object({
  /** The last slot that the copy has applied. */
  slot: countSchema,
  /** Set unless the node leads under a lease. The copy then counts only once these quorums have confirmed it. */
  unconfirmed: quorumsSchema.extend({ verdict: verdictSchema }).optional(),
  transacted: transactedSchema.optional(),
  /** Left out if the client has the partition at this slot already, or if it is too large for a batch. */
  content: z
    .object({ zone: z.string(), policy: policySchema, revision: countSchema, entries: backupEntriesSchema })
    .optional(),
});
export type ExportedCopy = z.infer<typeof copySchema>;

export const batchedExportRequestSchemas = [
  /** Reads the node's own copies. Each id comes with the slot at which the client has that partition, if it does. */
  z.object({
    type: z.literal("exportMany"),
    partitions: z.array(z.tuple([id, countSchema.nullable()])).max(partitionsMax),
  }),
  z.object({ type: z.literal("checkCopies"), claims: z.array(claimSchema).max(partitionsMax) }),
] as const;

/** An answer covers the first of the request's items, in their order. The client asks again for the rest. */
export const batchedExportAnswerSchemas = [
  /** In place of a copy stands the node that leads the partition, or null if this node cannot help. */
  z.object({
    type: z.literal("exportedMany"),
    node: z.string(),
    copies: z.array(z.union([copySchema, z.string(), z.null()])),
  }),
  z.object({ type: z.literal("copiesChecked"), verdicts: z.array(verdictSchema) }),
] as const;
