/**
 * What a change of the members does with a zone's directory that is not known to be in use (rule 19). Such a directory is
 * never moved. If it does not fit the members, an empty one takes its place, which needs none of the new nodes to be up.
 */
import type { ByteString } from "../../base/byte-string.js";
import { UnavailableError } from "../../base/errors.js";
import type { Task } from "../../base/task.js";
import { visitsPartitions } from "../../cluster/membership.js";
import type { Topology } from "../../cluster/topology.js";
import {
  homeOf,
  planZoneDirectory,
  withZoneDirectory,
  zoneDirectoryPolicy,
  type ZoneDirectory,
} from "../../cluster/zone-directories.js";
import { raiseBar } from "../../directory/bar.js";
import { listingPrefix } from "../../directory/listing.js";
import { readPage, swapMembership } from "../../directory/records.js";
import { partitionIdMax } from "../../model/descriptor.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { Tuning } from "../../model/tuning.js";
import { isElectorateQuorum, isWriteQuorum, nodesOf } from "../../paxos/quorums.js";
import type { View } from "../../paxos/view.js";
import { askWithRetries } from "../../rpc/call-tasks.js";
import { unexpectedAnswer } from "../../rpc/data-calls.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { Answer, Request } from "../../wire/requests.js";
import type { KnownCluster } from "../known-cluster.js";

/** Each new directory takes a range of ids. Those above this are kept for new zones and for rebuilds. */
const idMax = partitionIdMax / 2;

export interface RenewalPorts {
  cluster: Pick<KnownCluster, "membership" | "topology" | "isUp">;
  rpc: RpcClient;
  tuning: Tuning;
}

function hasQuorums({ office, electorate }: View, has: (node: NodeId) => boolean): boolean {
  return isWriteQuorum(office.intent, has) && isElectorateQuorum(electorate, has);
}

/** The error for a directory whose nodes are down, if they are. */
export function outageOf(view: View, isUp: (node: NodeId) => boolean): UnavailableError | undefined {
  if (hasQuorums(view, isUp)) return undefined;
  const down = [...new Set([...nodesOf(view.office.intent), ...nodesOf(view.electorate)])].filter(
    (node) => !isUp(node),
  );
  const cause = `${down.map(nameOf).join(", ")} ${down.length === 1 ? "is" : "are"} down`;
  return new UnavailableError(`${cause}; nodes that are gone for good need "dpaxos member abandon"`);
}

function fitsMembers(view: View, topology: Topology): boolean {
  const { nodeFailures, mirrors } = zoneDirectoryPolicy(homeOf(view, topology), topology);
  const { policy } = view.rules;
  const hasBarredNode = [...nodesOf(view.office.intent), ...nodesOf(view.electorate)].some((node) =>
    topology.isBarred(node),
  );
  return !hasBarredNode && policy.nodeFailures === nodeFailures && policy.mirrors[0] === mirrors[0];
}

/** Whether a node that is left of the zone knows a name of the directory. */
function* isKnownInZone({ cluster, rpc, tuning }: RenewalPorts, directory: number, zone: string): Task<boolean> {
  const { membership, topology } = cluster;
  for (const node of topology.membersIn(zone).filter((each) => topology.has(each))) {
    for (let start: ByteString | undefined = ""; start !== undefined;) {
      const request: Request = { type: "heldListings", directory, version: membership.version, start };
      const answer: Answer = yield* askWithRetries(rpc, node, request, tuning.giveUpMs);
      if (answer.type !== "heldListings") throw unexpectedAnswer(answer);
      if (answer.listings.length > 0) return true;
      start = answer.last === null ? undefined : `${answer.last}\0`;
    }
  }
  return false;
}

/** Whether the zone has used the directory on its own. Nodes that are down may only be cut off, so that takes their answer. */
function* wasUsedAlone(ports: RenewalPorts, { number, info: { birth, view } }: ZoneDirectory): Task<boolean> {
  const { cluster, rpc, tuning } = ports;
  const { membership, topology, isUp } = cluster;
  const isAbandoned = !hasQuorums(view, (node) => topology.has(node));
  if (isAbandoned) return yield* isKnownInZone(ports, number, homeOf(view, topology));
  const outage = outageOf(view, isUp);
  if (outage) throw new UnavailableError(`it may have generated names while cut off, and ${outage.message}`);
  // No node creates a partition under this bar while it takes the directory for unused, so an empty one stays empty.
  yield* raiseBar(rpc, birth.name, membership, tuning.giveUpMs);
  return (yield* readPage(rpc, listingPrefix, listingPrefix, 1, tuning.giveUpMs, birth.name)).entries.length > 0;
}

/**
 * Returns the directory's entry afterwards. The change has nothing more to do for it, unless it has turned out to be in use. With
 * `firstUseAlone`, a zone that is cut off may have begun to use it. Those partitions stay in that zone, so they matter only if one
 * of its nodes is leaving.
 */
export function* renewUnused(ports: RenewalPorts, directory: ZoneDirectory, epoch: number): Task<ZoneDirectory> {
  const { cluster, rpc, tuning } = ports;
  const { membership, topology, isUp } = cluster;
  const { firstUseAlone = false } = membership;
  const { view } = directory.info;
  const home = homeOf(view, topology);
  const isNeeded = firstUseAlone && topology.barred.some((node) => topology.zoneOf(node) === home);
  const isOutOfReach = firstUseAlone && outageOf(view, isUp) !== undefined;
  if (!isNeeded && (isOutOfReach || !visitsPartitions(membership) || fitsMembers(view, topology))) return directory;
  if (directory.successor)
    throw new UnavailableError('it is being rebuilt; run "abandon" again if that was interrupted');
  const isUsed = firstUseAlone && (yield* wasUsedAlone(ports, directory));
  const info = isUsed ? undefined : planZoneDirectory(membership, home);
  const next = info && info.birth.id < idMax ? { ...directory, info } : { ...directory, isUsed: true };
  if (membership.epoch !== epoch || !(yield* swapMembership(rpc, withZoneDirectory(membership, next), tuning.giveUpMs)))
    throw new UnavailableError("the members have changed meanwhile");
  return next;
}
