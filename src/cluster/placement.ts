/** Chooses the nodes that serve a partition. `paxos/election-modes.ts` says what each election mode needs of them. */
import type { ByteString } from "../base/byte-string.js";
import type { NodeId } from "../model/node-id.js";
import { pickElectorate, pickIntent, type ZoneLayout } from "../paxos/election-modes.js";
import { isSameGroups, isSameIntent, nodesOf, type Electorate, type Intent } from "../paxos/quorums.js";
import { allowsZone, eligibleZones, type Policy } from "../model/policy.js";
import type { Topology } from "./topology.js";

export class Placement {
  readonly #topology: Topology;
  readonly #name: ByteString;
  readonly #policy: Policy;
  readonly #isUp: (node: NodeId) => boolean;

  constructor(topology: Topology, name: ByteString, policy: Policy, isUp: (node: NodeId) => boolean) {
    this.#topology = topology;
    this.#name = name;
    this.#policy = policy;
    this.#isUp = isUp;
  }

  /** The zones that can hold the partition, nearest to `zone` first, and those that are down last. */
  zonesNear(zone: string): string[] {
    const eligible = eligibleZones(this.#policy, this.#topology.sizes);
    const isDown = (other: string): number =>
      Number(this.#topology.nodesIn(other).filter((node) => this.#isUp(node)).length <= this.#policy.nodeFailures);
    return this.#topology
      .zonesByDistance(zone)
      .filter((other) => eligible.includes(other))
      .sort((a, b) => isDown(a) - isDown(b));
  }

  /** The replicas for a leader in `zone`. Where there is a choice, nodes early in `keep` come first. */
  intentNear(zone: string, keep: NodeId[]): Intent {
    return this.#intent([zone, ...this.zonesNear(zone)], keep);
  }

  electorateNear(zone: string, keep: NodeId[]): NodeId[][] {
    return this.#electorate([zone, ...this.zonesNear(zone)], keep);
  }

  /** Whether the zones can meet the policy at all. They may have shrunk since it was set. */
  get isPossible(): boolean {
    return eligibleZones(this.#policy, this.#topology.sizes).length > 2 * this.#policy.zoneFailures;
  }

  /**
   * `intent`, changed as little as the current members require. Any further zones that it needs are chosen near `zone`.
   */
  repairedIntent(intent: Intent, zone: string): Intent {
    const zones = this.#topology.zonesOf(nodesOf(intent));
    const own = zones.includes(zone) ? [zone] : [];
    return this.#intent([...own, ...zones, ...this.zonesNear(zone)], this.#withJoiningNodes(nodesOf(intent)));
  }

  repairedElectorate(electorate: Electorate, intent: Intent, zone: string): NodeId[][] {
    const zones = this.#topology.zonesOf([...nodesOf(electorate), ...nodesOf(intent)]);
    const own = electorate.groups.length > 2 * this.#policy.zoneFailures + 1 && zones.includes(zone) ? [zone] : [];
    return this.#electorate(
      [...own, ...zones, ...this.zonesNear(zone)],
      [...this.#withJoiningNodes(nodesOf(electorate)), ...nodesOf(intent)],
    );
  }

  /** Whether `intent` conforms to the policy, in whichever zones it lies. */
  fitsIntent(intent: Intent): boolean {
    return isSameIntent(intent, this.#intent(this.#zonesAround(intent), nodesOf(intent)));
  }

  fitsElectorate(electorate: Electorate): boolean {
    return isSameGroups(electorate, { groups: this.#electorate(this.#zonesAround(electorate), nodesOf(electorate)) });
  }

  /** One node in each mirror zone that has no replica. */
  mirrors(intent: Intent): NodeId[] {
    const covered = this.#topology.zonesOf(nodesOf(intent));
    return this.#policy.mirrors
      .filter((zone) => !covered.includes(zone) && allowsZone(this.#policy, zone))
      .flatMap((zone) => this.#topology.ranking(zone, this.#name).slice(0, 1));
  }

  /** `present`, plus the joining nodes that rank high enough in their zone to hold a replica, all in order of rank. */
  #withJoiningNodes(present: NodeId[]): NodeId[] {
    const topology = this.#topology;
    const isIncluded = (node: NodeId, rank: number): boolean =>
      present.includes(node) || (rank <= 2 * this.#policy.nodeFailures && topology.stateOf(node) === "joining");
    return topology.zones.flatMap((zone) => topology.ranking(zone, this.#name).filter(isIncluded));
  }

  #intent(preferred: string[], keep: NodeId[]): Intent {
    return pickIntent(this.#policy, this.#layout(keep), preferred);
  }

  #electorate(preferred: string[], keep: NodeId[]): NodeId[][] {
    return pickElectorate(this.#policy, this.#layout(keep), preferred);
  }

  #layout(keep: NodeId[]): ZoneLayout {
    const topology = this.#topology;
    return {
      allZones: topology.zones,
      allowedZones: topology.zones.filter((zone) => allowsZone(this.#policy, zone)),
      eligibleZones: eligibleZones(this.#policy, topology.sizes),
      nodesIn: (zone) => topology.nodesIn(zone),
      groupsIn: (zones) => this.#groups(zones, keep),
    };
  }

  #zonesAround(quorums: { groups: NodeId[][] }): string[] {
    return [...this.#topology.zonesOf(nodesOf(quorums)), ...this.#topology.zones];
  }

  /**
   * Picks a group of nodes in each zone. Groups and nodes are in the cluster's order, so that equal sets are equal
   * lists. To be on different machines comes before all else, so a group keeps an absent node if its whole machine is absent.
   */
  #groups(zones: string[], keep: NodeId[]): NodeId[][] {
    const rank = (node: NodeId): number => {
      if (this.#topology.stateOf(node) === "absent") return keep.length + (keep.includes(node) ? 2 : 3);
      return keep.includes(node) ? keep.indexOf(node) : keep.length + Number(!this.#isUp(node));
    };
    return this.#topology.zones
      .filter((zone) => zones.includes(zone) && this.#topology.sizes.get(zone) !== 0)
      .map((zone) => {
        const preferred = this.#topology.ranking(zone, this.#name).sort((a, b) => rank(a) - rank(b));
        const picked = this.#topology.spreadOverMachines(preferred).slice(0, 2 * this.#policy.nodeFailures + 1);
        return this.#topology.nodesIn(zone).filter((node) => picked.includes(node));
      });
  }
}
