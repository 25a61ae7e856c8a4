import { directoryId } from "../../cluster/genesis.js";
import { membershipKey, membershipSchema, type Membership } from "../../cluster/membership.js";
import { Topology, withMachines } from "../../cluster/topology.js";
import type { Operation } from "../../kv/commands.js";
import { decode, encode } from "../../base/encoding.js";
import { withRequest, type Call } from "../../wire/call.js";

function withOwnFields(given: Membership, own: Membership): Membership {
  const topology = new Topology(own.zones);
  const membership = { ...own, ...given, zones: withMachines(given.zones, (node) => topology.machineOf(node)) };
  // The command may now wait for every node that is leaving, and would take a change that is called off for a success.
  delete membership.revocable;
  return membership;
}

/**
 * Restores the fields that a `dpaxos` command of version 1 drops when it rewrites the membership, because it does not know
 * them. Without them the cluster's version would fall (rule 24). They are taken from `own`, this node's membership. Returns
 * undefined if the command has read a later membership than that.
 */
export function withNewerMembershipFields(call: Call, own: Membership): Call | undefined {
  const { request } = call;
  if (request.type !== "write" || request.partition !== directoryId) return call;
  const ops: Operation[] = [];
  for (const operation of request.ops) {
    const isMembership = operation.op === "put" && operation.key === membershipKey;
    const given = isMembership ? decode(membershipSchema, operation.value) : undefined;
    if (!given || given.clusterVersion !== undefined) ops.push(operation);
    else if (given.version > own.version) return undefined;
    else ops.push({ op: "put", key: membershipKey, value: encode(withOwnFields(given, own)) });
  }
  return withRequest(call, { ...request, ops });
}
