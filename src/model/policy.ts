import { z } from "zod";
import { InternTable } from "../base/intern-table.js";

export const electionModes = ["leader-zone", "delegate", "flexible", "majority"] as const;

export const historyMsRange = { min: 1000, max: 30 * 24 * 3_600_000 };

/** How one partition is replicated, placed and read. It is set at creation, and changed by `partition update`. */
export const policySchema = z.object({
  /** The paper's f_d: how many nodes of a zone may fail. */
  nodeFailures: z.int().min(0).max(7),
  /** The paper's f_z: how many whole zones may fail. */
  zoneFailures: z.int().min(0).max(7),
  election: z.enum(electionModes),
  placement: z.enum(["follow", "manual"]),
  reads: z.enum(["lease", "quorum"]),
  /** The only zones that may hold the data; `null` allows all. */
  zones: z.array(z.string()).nullable(),
  /** Zones that keep a copy that does not vote. */
  mirrors: z.array(z.string()),
  /**
   * From version 2 on: how long changes are kept for watchers, whether or not the partition is in use. Absent for the
   * default, which a choice of `null` restores.
   */
  historyMs: z.int().min(historyMsRange.min).max(historyMsRange.max).nullable().optional(),
});
export type Policy = z.infer<typeof policySchema>;

const policies = new InternTable<Policy>(1024);

/** An equal policy that other partitions use too. It must not be changed. */
export function sharedPolicy(policy: Policy): Policy {
  return policies.intern(policy);
}

/** The fields of a policy that someone has chosen; the others take their defaults. */
export const policyChoicesSchema = policySchema.partial();
export type PolicyChoices = z.infer<typeof policyChoicesSchema>;

/** One item of the cluster file's `partitions`. In `match`, `*` stands for any run of characters. */
export interface PolicyRule extends PolicyChoices {
  match: string;
}

/** How many nodes each zone has. */
export type ZoneSizes = ReadonlyMap<string, number>;

/** Whether `name` matches `pattern`. The time taken is at most the product of their lengths, whatever the pattern. */
export function matchesPattern(pattern: string, name: string): boolean {
  const [head = "", ...pieces] = pattern.split("*");
  const tail = pieces.pop();
  if (tail === undefined) return name === head;
  if (!name.startsWith(head)) return false;
  let position = head.length;
  for (const piece of pieces) {
    const found = name.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return name.length - tail.length >= position && name.endsWith(tail);
}

/** Returns `policy` with the fields that `choices` sets replaced. */
export function amendPolicy(policy: Policy, choices: PolicyChoices): Policy {
  const { historyMs = policy.historyMs } = choices;
  return {
    nodeFailures: choices.nodeFailures ?? policy.nodeFailures,
    zoneFailures: choices.zoneFailures ?? policy.zoneFailures,
    election: choices.election ?? policy.election,
    placement: choices.placement ?? policy.placement,
    reads: choices.reads ?? policy.reads,
    zones: choices.zones === undefined ? policy.zones : choices.zones,
    mirrors: choices.mirrors ?? policy.mirrors,
    ...(historyMs ? { historyMs } : {}),
  };
}

/**
 * Fills in the defaults for a partition created in `zone`. `nodeFailures` is 1 if the zones are large enough, or else
 * 0.
 */
export function completePolicy(choices: PolicyChoices, sizes: ZoneSizes, zone: string): Policy {
  const policy = amendPolicy(
    {
      nodeFailures: 1,
      zoneFailures: 0,
      election: "leader-zone",
      placement: "follow",
      reads: "lease",
      zones: null,
      mirrors: [],
    },
    choices,
  );
  if (choices.nodeFailures !== undefined) return policy;
  const eligible = eligibleZones(policy, sizes);
  const tooSmall =
    (allowsZone(policy, zone) && !eligible.includes(zone)) || eligible.length < 2 * policy.zoneFailures + 1;
  return tooSmall ? { ...policy, nodeFailures: 0 } : policy;
}

export function allowsZone(policy: Policy, zone: string): boolean {
  return policy.zones === null || policy.zones.includes(zone);
}

/** Why `zone` cannot hold replicas under `policy`, or undefined if it can. */
export function zoneProblem(policy: Policy, sizes: ZoneSizes, zone: string): string | undefined {
  const size = sizes.get(zone);
  if (size === undefined) return `there is no zone "${zone}"; the zones are ${[...sizes.keys()].join(", ")}`;
  if (!allowsZone(policy, zone))
    return `zone "${zone}" is not among the policy's zones (${policy.zones?.join(", ") ?? ""})`;
  const needed = 2 * policy.nodeFailures + 1;
  if (size >= needed) return undefined;
  return `zone "${zone}" has ${size} node${size === 1 ? "" : "s"}; nodeFailures: ${policy.nodeFailures} needs ${needed}`;
}

/** The zones that can hold replicas under `policy`. */
export function eligibleZones(policy: Policy, sizes: ZoneSizes): string[] {
  return [...sizes.keys()].filter((zone) => zoneProblem(policy, sizes, zone) === undefined);
}

/** Returns the policy without the zones that no longer have nodes. A policy can outlive the zones that it names. */
export function withoutEmptyZones<Choices extends PolicyChoices>(policy: Choices, sizes: ZoneSizes): Choices {
  const exists = (zone: string): boolean => (sizes.get(zone) ?? 0) > 0;
  const zones = policy.zones?.some(exists) ? policy.zones.filter(exists) : policy.zones;
  return { ...policy, zones, mirrors: policy.mirrors?.filter(exists) };
}

/** Why the zones cannot meet `policy`, with the field at fault, or undefined if they can. */
export function policyProblem(policy: Policy, sizes: ZoneSizes): { field: keyof Policy; message: string } | undefined {
  if (policy.zones?.length === 0) return { field: "zones", message: "zones is empty; leave it out to allow all zones" };
  for (const field of ["zones", "mirrors"] as const) {
    for (const zone of policy[field] ?? []) {
      const message = zoneProblem({ ...policy, nodeFailures: 0 }, sizes, zone);
      if (message !== undefined) return { field, message };
    }
  }
  const needed = 2 * policy.zoneFailures + 1;
  const allowed = [...sizes.keys()].filter((zone) => allowsZone(policy, zone) && sizes.get(zone) !== 0);
  if (allowed.length < needed) {
    const message = `zoneFailures: ${policy.zoneFailures} needs ${needed} zones, and the policy can use ${allowed.length}`;
    return { field: "zoneFailures", message };
  }
  if (eligibleZones(policy, sizes).length >= needed) return undefined;
  const causes = allowed.flatMap((zone) => zoneProblem(policy, sizes, zone) ?? []);
  return { field: "nodeFailures", message: causes.join("; ") };
}
