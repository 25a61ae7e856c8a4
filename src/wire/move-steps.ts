/** The items between nodes that move idle partitions in batches (rule 29, from cluster version 2 on). */
import { z } from "zod";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { descriptorSchema } from "../model/descriptor.js";
import { ballotSchema } from "../paxos/ballot.js";
import { electorateSchema, intentSchema } from "../paxos/quorums.js";

const stepSchema = z.enum(["prepare", "accept", "collect", "install", "announce"]);
export type MoveStep = z.infer<typeof stepSchema>;

/** The old and new replicas, and the electorate with its successor, or null if it stays. Many partitions share a route. */
const routeSchema = z.object({
  from: intentSchema,
  to: intentSchema,
  electorate: electorateSchema,
  successor: electorateSchema.nullable(),
});
export type Route = z.infer<typeof routeSchema>;

const entrySchema = z.object({
  id: descriptorSchema.shape.id,
  /** The place of its route in the item's list. */
  route: countSchema,
  /** The last slot that the sender knows to be chosen. */
  chosen: countSchema,
  /** The descriptor and view, for a node that is not one of the old replicas. */
  about: bytesSchema.optional(),
  /** In `accept`: the value that is proposed for the next slot, and for a new replica the state before it. */
  value: bytesSchema.optional(),
  rows: z.array(z.tuple([z.string(), bytesSchema])).optional(),
  /** In `announce`: the start of the node that is to lead, and the settings' version if the receiver is to drop its copy. */
  leader: z.tuple([z.string(), countSchema]).optional(),
  drop: countSchema.optional(),
});
export type MoveEntry = z.infer<typeof entrySchema>;

/** A batch has a ballot of its own, and `boot` is the sender's start. The answer lists the partitions for which the step has been taken and synced. */
export const moveItemSchemas = [
  z.object({
    kind: z.literal("moveStep"),
    ballot: ballotSchema,
    boot: countSchema,
    step: stepSchema,
    routes: z.array(routeSchema),
    entries: z.array(entrySchema),
  }),
  z.object({
    kind: z.literal("moveStepTaken"),
    ballot: ballotSchema,
    boot: countSchema,
    step: stepSchema,
    ids: z.array(countSchema),
  }),
] as const;
