import type { Genesis } from "../cluster/genesis.js";
import { withRoundTripsOf, type Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import type { ClusterState } from "../directory/ports.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { mergeViews, type View } from "../paxos/view.js";
import type { ClusterRecords } from "./starts/identity.js";

/** What a member knows of its cluster: its own place in it, the other members, and where the directory is. */
export class KnownCluster implements ClusterState {
  readonly self: NodeId;
  readonly name: string;
  readonly zone: string;
  readonly genesis: Genesis;
  membership: Membership;
  /** The zones and nodes of `membership`, with the round-trip times of this node's cluster file. */
  topology: Topology;
  /** The latest view of the directory partition that this node has heard of. */
  directoryView: View;
  /** The failure detector's verdict. */
  readonly isUp: ClusterState["isUp"];
  readonly #config: ClusterConfig;

  constructor(
    self: NodeId,
    config: ClusterConfig,
    { genesis, membership }: ClusterRecords,
    isUp: ClusterState["isUp"],
  ) {
    this.isUp = isUp;
    this.#config = config;
    this.topology = new Topology(withRoundTripsOf(config, membership.zones));
    this.self = self;
    this.name = nameOf(self);
    this.zone = this.topology.zoneOf(self);
    this.genesis = genesis;
    this.membership = membership;
    this.directoryView = membership.directory;
  }

  /** Nothing in the format of a higher version may be stored, sent to a peer or proposed (rule 24). */
  get clusterVersion(): number {
    return clusterVersionOf(this.membership);
  }

  rttMs(node: NodeId): number {
    return this.topology.rttMs(this.zone, this.topology.zoneOf(node));
  }

  updateMembership(membership: Membership): void {
    this.membership = membership;
    this.topology = new Topology(withRoundTripsOf(this.#config, membership.zones));
    this.updateDirectoryView(membership.directory);
  }

  updateDirectoryView(view: View): void {
    this.directoryView = mergeViews(this.directoryView, view);
  }
}
