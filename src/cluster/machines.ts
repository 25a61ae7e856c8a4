/** Machines: the nodes of a zone that fail together. The membership records them, so that all nodes place replicas alike. */
import type { NodeId } from "../model/node-id.js";
import type { Membership } from "./membership.js";
import { Topology, withMachines } from "./topology.js";

/** Records one member's machine, and changes nothing else. */
export function withMachine(membership: Membership, node: NodeId, machine: string | undefined): Membership {
  const topology = new Topology(membership.zones);
  const zones = withMachines(membership.zones, (each) => (each === node ? machine : topology.machineOf(each)));
  return { ...membership, zones };
}

/**
 * Records that a member is on another machine than before. If it shares either with other nodes, replicas may have to move,
 * so this begins a change of the members.
 */
export function withMemberMoved(membership: Membership, node: NodeId, machine: string | undefined): Membership {
  const topology = new Topology(membership.zones);
  const affected = [machine, topology.machineOf(node)].filter((name) => name !== undefined);
  const isShared = topology
    .nodesIn(topology.zoneOf(node))
    .some((other) => other !== node && affected.some((name) => name === topology.machineOf(other)));
  return { ...withMachine(membership, node, machine), epoch: membership.epoch + Number(isShared) };
}
