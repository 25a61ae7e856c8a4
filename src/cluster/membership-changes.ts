/** Pure functions that apply an operator's command to the membership. Each throws if the command is not valid. */

import { InvalidArgumentError } from "../base/errors.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { zoneNodesMax, zonesMax } from "../model/cluster-config.js";
import {
  isChanging,
  withChangeCompleted,
  withMemberState,
  withNodes,
  withZone,
  type Membership,
} from "./membership.js";
import { withMachine } from "./machines.js";
import { Topology, type Zones } from "./topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";

/** A running node that is about to join: its id, and the zones in its own cluster file. */
export interface JoiningNode {
  id: NodeId;
  zones: Zones;
  /** Whether its disk has served in a cluster. */
  isUsed: boolean;
  clusterVersionMax: number;
  machine: string | undefined;
}

function refuse(message: string): never {
  throw new InvalidArgumentError(message);
}

export function memberNamed(membership: Membership, name: string): NodeId {
  const nodes = membership.zones.flatMap((zone) => zone.nodes);
  const names = [...new Set(nodes.map(nameOf))].join(", ");
  return (
    nodes.findLast((node) => nameOf(node) === name) ??
    refuse(`there is no member ${JSON.stringify(name)}; the members are ${names}`)
  );
}

export function zoneNamed({ zones }: Membership, name: string): Zones[number] {
  const names = zones.map((zone) => zone.name).join(", ");
  return (
    zones.find((zone) => zone.name === name) ??
    refuse(`there is no zone ${JSON.stringify(name)}; the zones are ${names}`)
  );
}

/**
 * Throws if a zone or a node has this name in any letter case. Commands accept a zone or a node as the same argument,
 * and some file systems ignore case.
 */
export function checkNameIsFree(membership: Membership, name: string): void {
  for (const zone of membership.zones) {
    const isSame = (other: string): boolean => nameOf(other).toLowerCase() === name.toLowerCase();
    if (isSame(zone.name)) refuse(`the name "${name}" is taken by a zone`);
    if (zone.nodes.some(isSame))
      refuse(
        `the name "${name}" is taken by a member in ${zone.name}; if that has lost its disk, use "dpaxos member replace"`,
      );
  }
}

function checkCandidate(
  membership: Membership,
  { id, zones, isUsed, clusterVersionMax }: JoiningNode,
  zone: string,
): void {
  // Otherwise an operator who waits for the drain would be told that all the zone's nodes can be switched off.
  const topology = new Topology(membership.zones);
  if (topology.nodesIn(zone).length === 0 && topology.membersIn(zone).length > 0)
    refuse(`zone "${zone}" is being drained; wait until that has ended`);
  const name = nameOf(id);
  const own = zones.find(({ nodes }) => nodes.includes(name))?.name ?? "";
  if (own !== zone) refuse(`the cluster file of ${name} puts it in ${own}, not in ${zone}`);
  if (isUsed) refuse(`${name} runs on a data directory that has served before; start it on an empty one`);
  if (clusterVersionMax < clusterVersionOf(membership))
    refuse(
      `${name} runs a dpaxos that is too old for this cluster's version ${clusterVersionOf(membership)}; upgrade it`,
    );
}

function withCandidate(membership: Membership, zone: string, { id, machine }: JoiningNode): Membership {
  const next = withNodes(membership, zone, [id]);
  return clusterVersionOf(membership) < 2 ? next : withMachine(next, id, machine);
}

export function addNode(membership: Membership, zone: string, candidate: JoiningNode): Membership {
  if (zoneNamed(membership, zone).nodes.length >= zoneNodesMax)
    refuse(`zone "${zone}" has ${zoneNodesMax} nodes, which is the limit`);
  checkNameIsFree(membership, nameOf(candidate.id));
  checkCandidate(membership, candidate, zone);
  return withCandidate(membership, zone, candidate);
}

/** Marks the nodes as leaving, except those already leaving or lost. If there are no others, nothing changes. */
function withLeaving(membership: Membership, nodes: NodeId[]): Membership {
  const topology = new Topology(membership.zones);
  const affected = nodes.filter((node) => !topology.isBarred(node));
  return affected.length > 0 ? withMemberState(membership, affected, "leaving") : membership;
}

export function removeNode(membership: Membership, name: string): Membership {
  const node = memberNamed(membership, name);
  const topology = new Topology(membership.zones);
  const zone = topology.zoneOf(node);
  if (!topology.isBarred(node) && topology.nodesIn(zone).length === 1) {
    refuse(
      `${name} is the last node of zone "${zone}"; use "dpaxos zone drain ${zone}" or "dpaxos member replace ${name}"`,
    );
  }
  return withLeaving(membership, [node]);
}

export function replaceNode(membership: Membership, name: string, candidate: JoiningNode): Membership {
  const node = memberNamed(membership, name);
  const zone = new Topology(membership.zones).zoneOf(node);
  if (nameOf(candidate.id) !== name) checkNameIsFree(membership, nameOf(candidate.id));
  checkCandidate(membership, candidate, zone);
  return withCandidate(withLeaving(membership, [node]), zone, candidate);
}

/** Adds a zone with these nodes. It also adds nodes to a zone that exists and has been drained. */
export function addZone(membership: Membership, zone: string, candidates: JoiningNode[]): Membership {
  let next = membership;
  if (!membership.zones.some(({ name }) => name === zone)) {
    checkNameIsFree(membership, zone);
    if (membership.zones.length >= zonesMax) refuse(`the cluster has ${zonesMax} zones, which is the limit`);
    const file = new Topology(candidates[0]?.zones ?? []);
    const missing = membership.zones.find(({ name }) => !file.zones.includes(name));
    if (missing)
      refuse(`the cluster file of the nodes in ${zone} lacks zone "${missing.name}" and its round-trip time`);
    next = withZone(
      membership,
      zone,
      membership.zones.map(({ name }) => file.rttMs(zone, name)),
    );
  }
  return candidates.reduce((current, candidate) => addNode(current, zone, candidate), next);
}

function checkOthersStay(membership: Membership, nodes: NodeId[]): void {
  const topology = new Topology(membership.zones);
  if (topology.nodes.every((node) => nodes.includes(node) || topology.isBarred(node)))
    refuse("no node would be left; add another zone first");
}

export function drainZone(membership: Membership, zone: string): Membership {
  const { nodes } = zoneNamed(membership, zone);
  checkOthersStay(membership, nodes);
  return withLeaving(membership, nodes);
}

export function removeZone(membership: Membership, zone: string): Membership {
  const drained = drainZone(membership, zone);
  if (membership.closing.includes(zone)) return drained;
  const next = { ...drained, closing: [...membership.closing, zone] };
  // If the zone is empty already, no partition has to move, so the change is complete at once.
  return isChanging(next) ? next : withChangeCompleted(next);
}

export function loseNodes(membership: Membership, nodes: NodeId[], zone: string | undefined): Membership {
  checkOthersStay(membership, nodes);
  const topology = new Topology(membership.zones);
  const affected = nodes.filter((node) => topology.has(node));
  const next = affected.length > 0 ? withMemberState(membership, affected, "lost") : membership;
  return zone === undefined ? next : removeZone(next, zone);
}

/**
 * Notes in `next` that the nodes which it newly bars may be taken back. Commands of version 1 note nothing: they would take
 * the end of a change that was called off for its success, and say that a node can be switched off.
 */
export function withRevocableBars(before: Membership, next: Membership): Membership {
  if (next === before || clusterVersionOf(before) < 2) return next;
  const [old, topology] = [new Topology(before.zones), new Topology(next.zones)];
  const added = topology.barred.filter((node) => !old.isBarred(node) && topology.nodeNamed(nameOf(node)) === node);
  return added.length > 0 ? { ...next, revocable: [...(before.revocable ?? []), ...added] } : next;
}

/** Calls off the change that is under way. Leaving and joining nodes become ordinary members, and what has moved stays. */
export function callOffChange(membership: Membership): Membership {
  if (clusterVersionOf(membership) < 2)
    refuse('calling off a change needs version 2 of the cluster; see "dpaxos upgrade status"');
  if (!isChanging(membership)) refuse("no change of the members is under way");
  if (membership.calledOff === membership.epoch) return membership;
  const topology = new Topology(membership.zones);
  for (const node of topology.barred) {
    const name = nameOf(node);
    if (topology.stateOf(node) === "lost") refuse(`${name} has been abandoned, which cannot be called off`);
    if (topology.nodeNamed(name) !== node) refuse(`${name} runs on a new disk, so its old one cannot be taken back`);
    if (!membership.revocable?.includes(node))
      refuse(
        `${name} is leaving in a change that a command of version 1 began or added to; let the change end, and then add a node again`,
      );
  }
  if (topology.nodes.every((node) => [undefined, "absent"].includes(topology.stateOf(node))))
    refuse("no node is joining or leaving; the cluster is only repairing itself, which cannot be called off");
  const epoch = membership.epoch + 1;
  const zones = membership.zones.map((zone) => ({
    ...zone,
    marks: zone.marks.filter(([, mark]) => mark === "absent"),
  }));
  return { ...membership, epoch, zones, closing: [], revocable: [], calledOff: epoch };
}
