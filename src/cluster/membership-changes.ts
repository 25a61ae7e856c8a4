/** What an operator's command does to the roster. Everything here is a pure function, and throws what is wrong. */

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
import { Topology, type Zones } from "./topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";

/** A node that runs and is to join: its id, and the zones as its own cluster file has them. */
export interface JoiningNode {
  id: NodeId;
  zones: Zones;
  /** Whether its disk has served in a cluster. */
  isUsed: boolean;
  clusterVersionMax: number;
}

function refuse(message: string): never {
  throw new InvalidArgumentError(message);
}

export function memberNamed(roster: Membership, name: string): NodeId {
  const nodes = roster.zones.flatMap((zone) => zone.nodes);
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

/** Commands take a zone or a node in the same place, and some disks ignore case. */
export function checkNameIsFree(roster: Membership, name: string): void {
  for (const zone of roster.zones) {
    const isSame = (other: string): boolean => nameOf(other).toLowerCase() === name.toLowerCase();
    if (isSame(zone.name)) refuse(`the name "${name}" is taken by a zone`);
    if (zone.nodes.some(isSame))
      refuse(
        `the name "${name}" is taken by a member in ${zone.name}; if that has lost its disk, use "dpaxos member replace"`,
      );
  }
}

function checkCandidate(roster: Membership, { id, zones, isUsed, clusterVersionMax }: JoiningNode, zone: string): void {
  // Whoever waits for the drain would be told that the zone's nodes can be switched off.
  const topology = new Topology(roster.zones);
  if (topology.nodesIn(zone).length === 0 && topology.membersIn(zone).length > 0)
    refuse(`zone "${zone}" is being drained; wait until that has ended`);
  const name = nameOf(id);
  const own = zones.find(({ nodes }) => nodes.includes(name))?.name ?? "";
  if (own !== zone) refuse(`the cluster file of ${name} puts it in ${own}, not in ${zone}`);
  if (isUsed) refuse(`${name} runs on a data directory that has served before; start it on an empty one`);
  if (clusterVersionMax < clusterVersionOf(roster))
    refuse(`${name} runs a dpaxos that is too old for this cluster's version ${clusterVersionOf(roster)}; upgrade it`);
}

export function addNode(roster: Membership, zone: string, candidate: JoiningNode): Membership {
  if (zoneNamed(roster, zone).nodes.length >= zoneNodesMax)
    refuse(`zone "${zone}" has ${zoneNodesMax} nodes, which is the limit`);
  checkNameIsFree(roster, nameOf(candidate.id));
  checkCandidate(roster, candidate, zone);
  return withNodes(roster, zone, [candidate.id]);
}

/** A node that is barred already stays as it is, and so does the roster if all are. */
function withLeaving(roster: Membership, nodes: NodeId[]): Membership {
  const topology = new Topology(roster.zones);
  const fresh = nodes.filter((node) => !topology.isBarred(node));
  return fresh.length > 0 ? withMemberState(roster, fresh, "leaving") : roster;
}

export function removeNode(roster: Membership, name: string): Membership {
  const node = memberNamed(roster, name);
  const topology = new Topology(roster.zones);
  const zone = topology.zoneOf(node);
  if (!topology.isBarred(node) && topology.nodesIn(zone).length === 1) {
    refuse(
      `${name} is the last node of zone "${zone}"; use "dpaxos zone drain ${zone}" or "dpaxos member replace ${name}"`,
    );
  }
  return withLeaving(roster, [node]);
}

export function replaceNode(roster: Membership, name: string, candidate: JoiningNode): Membership {
  const node = memberNamed(roster, name);
  const zone = new Topology(roster.zones).zoneOf(node);
  if (nameOf(candidate.id) !== name) checkNameIsFree(roster, nameOf(candidate.id));
  checkCandidate(roster, candidate, zone);
  return withNodes(withLeaving(roster, [node]), zone, [candidate.id]);
}

/** A zone that is drained can be filled again in the same way. */
export function addZone(roster: Membership, zone: string, candidates: JoiningNode[]): Membership {
  let next = roster;
  if (!roster.zones.some(({ name }) => name === zone)) {
    checkNameIsFree(roster, zone);
    if (roster.zones.length >= zonesMax) refuse(`the cluster has ${zonesMax} zones, which is the limit`);
    const file = new Topology(candidates[0]?.zones ?? []);
    const missing = roster.zones.find(({ name }) => !file.zones.includes(name));
    if (missing)
      refuse(`the cluster file of the nodes in ${zone} lacks zone "${missing.name}" and its round-trip time`);
    next = withZone(
      roster,
      zone,
      roster.zones.map(({ name }) => file.rttMs(zone, name)),
    );
  }
  return candidates.reduce((so, candidate) => addNode(so, zone, candidate), next);
}

function checkOthersStay(roster: Membership, nodes: NodeId[]): void {
  const topology = new Topology(roster.zones);
  if (topology.nodes.every((node) => nodes.includes(node) || topology.isBarred(node)))
    refuse("no node would be left; add another zone first");
}

export function drainZone(roster: Membership, zone: string): Membership {
  const { nodes } = zoneNamed(roster, zone);
  checkOthersStay(roster, nodes);
  return withLeaving(roster, nodes);
}

export function removeZone(roster: Membership, zone: string): Membership {
  const drained = drainZone(roster, zone);
  if (roster.closing.includes(zone)) return drained;
  const next = { ...drained, closing: [...roster.closing, zone] };
  // No partition has anything to do about a zone that is empty already.
  return isChanging(next) ? next : withChangeCompleted(next);
}

export function loseNodes(roster: Membership, nodes: NodeId[], zone: string | undefined): Membership {
  checkOthersStay(roster, nodes);
  const topology = new Topology(roster.zones);
  const fresh = nodes.filter((node) => topology.has(node));
  const next = fresh.length > 0 ? withMemberState(roster, fresh, "lost") : roster;
  return zone === undefined ? next : removeZone(next, zone);
}
