import { z } from "zod";
import { policySchema } from "../model/policy.js";
import { countSchema } from "../base/encoding.js";

/** Where the partition is to go. `ticket` names the request, so that asking again does not start it again. */
const placementGoalSchema = z.intersection(
  z.object({ ticket: z.string() }),
  z.discriminatedUnion("kind", [
    z.object({
      kind: z.literal("move"),
      from: z.string(),
      zone: z.string(),
      reason: z.string(),
      automatic: z.boolean(),
    }),
    z.object({ kind: z.literal("handoff"), node: z.string() }),
    z.object({ kind: z.literal("leaderZone"), zone: z.string() }),
    /** To meet the policy and collect. `also` are the tickets of earlier such goals, which end when this one does. */
    z.object({ kind: z.literal("collect"), also: z.array(z.string()) }),
  ]),
);
export type PlacementGoal = z.infer<typeof placementGoalSchema>;

/** What a partition knows about its own placement. It is replicated, so each leader goes on where the last stopped. */
export const placementSettingsSchema = z.object({
  /** Rises by one with each change. A change names the version that it makes, so a late one has no effect. */
  version: countSchema,
  policy: policySchema,
  /** The settings' version at the last change of policy. */
  policyVersion: countSchema,
  /** Nodes outside the intent that may hold a copy. A node is listed before it gets one, until it has dropped it. */
  extras: z.array(z.string()),
  goal: placementGoalSchema.nullable(),
  /** How the last few goals ended. */
  ended: z.array(z.object({ ticket: z.string(), failure: z.string().nullable() })),
  lastMove: z.object({ from: z.string(), to: z.string(), reason: z.string(), atMs: z.number() }).nullable(),
  /** The partition does not follow its users before this time. */
  restUntilMs: z.number(),
  /** What the directory has been told. */
  listed: z.object({ generation: countSchema, policyVersion: countSchema }),
});
export type PlacementSettings = z.infer<typeof placementSettingsSchema>;

export function operationIdsOf(goal: PlacementGoal | null): string[] {
  return goal ? [...(goal.kind === "collect" ? goal.also : []), goal.ticket] : [];
}
