/** What the directory's client and the name resolver need of the node that they run in. */
import type { Genesis } from "../cluster/genesis.js";
import type { Membership } from "../cluster/membership.js";
import type { Topology } from "../cluster/topology.js";
import type { NodeId } from "../model/node-id.js";
import type { View } from "../paxos/view.js";
import type { Item } from "../wire/envelopes.js";

/** The cluster as this node sees it now. The values change while the node runs, so read them at each use. */
export interface ClusterState {
  readonly self: NodeId;
  /** This node's name and zone. */
  readonly name: string;
  readonly zone: string;
  readonly genesis: Pick<Genesis, "id">;
  readonly membership: Membership;
  readonly topology: Topology;
  /** Nothing of a higher version may be stored, sent to a peer or proposed (rule 24). */
  readonly clusterVersion: number;
  /** The latest view of the directory partition that this node has heard of. */
  readonly directoryView: View;
  /** Whether messages pass both ways and the node's disk works; with `boot`, also that it has not restarted since. */
  readonly isUp: (node: NodeId, boot?: number) => boolean;
  rttMs(node: NodeId): number;
}

/** Sends messages to other nodes. They may be lost. */
export interface PeerSender {
  send(to: NodeId, item: Item): void;
}
