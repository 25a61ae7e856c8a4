import { z } from "zod";
import { policySchema, sharedPolicy, type Policy } from "../model/policy.js";
import { countSchema } from "../base/encoding.js";

/**
 * A change of placement that the partition is working towards. `ticket` is the id of the operation that asked for it,
 * so that a retry does not start it again.
 */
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
    /**
     * To meet the policy and collect old intents. `also` has the operation ids of earlier such goals, which end with
     * it.
     */
    z.object({ kind: z.literal("collect"), also: z.array(z.string()) }),
  ]),
);
export type PlacementGoal = z.infer<typeof placementGoalSchema>;

/** A partition's placement settings. They are replicated, so each leader continues where the last one stopped. */
export const placementSettingsSchema = z.object({
  /** Rises by one with each change. A change carries the version that it creates, so a stale one has no effect. */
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
  /** The partition does not move towards its users before this time. */
  restUntilMs: z.number(),
  /** The electorate's generation and the policy's version that were last written to the directory. */
  listed: z.object({ generation: countSchema, policyVersion: countSchema }),
});
export type PlacementSettings = z.infer<typeof placementSettingsSchema>;

const initialSettings = new WeakMap<Policy, PlacementSettings>();

/** The settings of a new partition. Settings are replaced and never changed, so partitions with one policy share them. */
export function initialSettingsOf(ownPolicy: Policy): PlacementSettings {
  const policy = sharedPolicy(ownPolicy);
  let settings = initialSettings.get(policy);
  if (settings) return settings;
  settings = {
    version: 0,
    policy,
    policyVersion: 0,
    extras: [],
    goal: null,
    ended: [],
    lastMove: null,
    restUntilMs: 0,
    listed: { generation: 0, policyVersion: 0 },
  };
  initialSettings.set(policy, settings);
  return settings;
}

/** The same settings, with as much of them as possible shared with other partitions. */
export function sharedSettings(settings: PlacementSettings): PlacementSettings {
  return settings.version === 0
    ? initialSettingsOf(settings.policy)
    : { ...settings, policy: sharedPolicy(settings.policy) };
}

export function operationIdsOf(goal: PlacementGoal | null): string[] {
  return goal ? [...(goal.kind === "collect" ? goal.also : []), goal.ticket] : [];
}
