import { firstViewOf } from "../cluster/first-view.js";
import { withoutEmptyZones, type PolicyChoices, type PolicyRule } from "../model/policy.js";
import { allRules, ruleFor } from "../cluster/policy-rules.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { Tombstone } from "../model/descriptor.js";
import { withFirstLeader } from "../paxos/first-leader.js";
import type { PartitionInfo, View } from "../paxos/view.js";
import type { ClusterState } from "./ports.js";

/**
 * Builds a new partition's info from the last tombstone of its name. Returns undefined if its policy can no longer be
 * met.
 */
export type NewPartition = (tombstone: Tombstone | undefined) => PartitionInfo | undefined;

/** The node that sends the create. */
export interface Creator {
  cluster: ClusterState;
  /** The number of the node's present start. */
  boot: number;
  /** The cluster file's rules for the policies of new partitions. */
  fileRules: PolicyRule[];
}

/**
 * Plans a new partition for a client in `clientZone`. From cluster version 2 on, a creator that is one of its replicas is
 * named as its first leader (rule 18). Returns what is wrong with the policy, if anything is.
 */
export function planPartition(
  { cluster, boot, fileRules }: Creator,
  name: ByteString,
  clientZone: string,
  choices: PolicyChoices,
): string | NewPartition {
  const given = Object.entries(choices).filter(([, value]: [string, unknown]) => value !== undefined);
  const place = (): View | string => {
    const { topology, isUp, self } = cluster;
    const rule: PolicyChoices = ruleFor(allRules(cluster.membership, fileRules), fromByteString(name)) ?? {};
    const zone = topology.sizes.has(clientZone) ? clientZone : cluster.zone;
    const chosen = { ...withoutEmptyZones(rule, topology.sizes), ...Object.fromEntries(given) };
    // Nothing of version 2 may be stored before the upgrade, though a cluster file may have it (rule 24).
    if (cluster.clusterVersion < 2) chosen.historyMs = null;
    const view = firstViewOf(name, chosen, { topology, isUp, zone, keep: [self] });
    return typeof view === "string" || cluster.clusterVersion < 2 ? view : withFirstLeader(view, self, boot);
  };
  const { membership } = cluster;
  const first = place();
  if (typeof first === "string") return first;
  return (tombstone) => {
    // The directory accepts a partition only if it was planned on the current members and rules, so plan again if they
    // have changed.
    const view = cluster.membership === membership ? first : place();
    if (typeof view === "string") return undefined;
    const { revision = 0, stamp = 0 } = tombstone ?? {};
    return { birth: { id: 0, name, policy: view.rules.policy, revision, stamp, awaitsLoad: false }, view };
  };
}
