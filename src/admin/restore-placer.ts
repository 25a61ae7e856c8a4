import { fromByteString } from "../base/byte-string.js";
import { InvalidArgumentError, partitionLabel } from "../base/errors.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { amendPolicy, withoutEmptyZones, type Policy, type PolicyChoices } from "../model/policy.js";
import { nodesOf } from "../paxos/quorums.js";
import type { View } from "../paxos/view.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import type { PartitionRecord } from "./backup-format.js";
import { placeRestored } from "./restore-partition.js";

const plansMax = 1024;

/** The policy that a restored partition gets, and the zone in which it is created. */
interface Plan {
  policy: Policy;
  zone: string;
}

/** Decides where a backup's partitions go in this cluster. Its methods throw if a partition's policy cannot be met. */
export class RestorePlacer {
  readonly #connection: ClusterConnection;
  readonly #zones: ReadonlyMap<string, string>;
  readonly #choices: PolicyChoices;
  /** Most partitions share a few policies and zones. */
  readonly #plans = new Map<string, Plan>();

  /** `zones` maps those of the backup to the ones that replace them, and `choices` overrides each policy. */
  constructor(connection: ClusterConnection, zones: ReadonlyMap<string, string>, choices: PolicyChoices) {
    this.#connection = connection;
    this.#zones = zones;
    this.#choices = choices;
  }

  readonly mapZones = (zones: string[]): string[] => [...new Set(zones.map((zone) => this.#zones.get(zone) ?? zone))];

  plan(saved: PartitionRecord, membership: Membership): Plan {
    const key = JSON.stringify([membership.version, saved.zone, saved.policy]);
    let plan = this.#plans.get(key);
    if (plan) return plan;
    const { office, rules } = this.viewOf(saved, membership);
    const topology = new Topology(membership.zones);
    const zones = nodesOf(office.intent).map((node) => topology.zoneOf(node));
    const zone = [...this.mapZones([saved.zone]), this.#connection.zone].find((each) => zones.includes(each));
    plan = { policy: rules.policy, zone: zone ?? zones[0] ?? this.#connection.zone };
    if (this.#plans.size >= plansMax) this.#plans.clear();
    this.#plans.set(key, plan);
    return plan;
  }

  viewOf(saved: PartitionRecord, membership: Membership): View {
    const { zones: allowed, mirrors } = saved.policy;
    const own = { ...saved.policy, zones: allowed && this.mapZones(allowed), mirrors: this.mapZones(mirrors) };
    const { zones } = withoutEmptyZones(own, new Topology(membership.zones).sizes);
    const policy = amendPolicy(amendPolicy(own, { zones }), this.#choices);
    if (policy.historyMs && clusterVersionOf(membership) < 2) {
      throw new InvalidArgumentError(
        'a policy has historyMs, which needs version 2 of the cluster; see "dpaxos upgrade status", or give --no-history',
      );
    }
    const view = placeRestored(this.#connection, membership, saved, policy, this.#zones.get(saved.zone) ?? saved.zone);
    if (typeof view !== "string") return view;
    const remedy =
      "name the zones that stand for the old ones with --map, or change the policy with flags such as --zone-failures";
    const partition = fromByteString(saved.name);
    const message = `the policy of ${partitionLabel(partition)} cannot be met here: ${view}; ${remedy}`;
    throw new InvalidArgumentError(message, { partition });
  }
}
