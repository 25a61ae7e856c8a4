/** The states of a node that is not a member, and what `status` and the log say about each. */

import type { Membership } from "../../cluster/membership.js";
import { Topology } from "../../cluster/topology.js";

/**
 * `uninitialized`: the node knows of no cluster. `waiting`: the membership does not list its name. `stranger`: it lists the
 * name, but with another disk. `removed`: the node was a member once.
 */
export type NonMemberState = "uninitialized" | "stranger" | "waiting" | "removed";

export function nonMemberStateOf(name: string, membership: Membership | undefined, wasMember: boolean): NonMemberState {
  if (wasMember) return "removed";
  if (!membership) return "uninitialized";
  return new Topology(membership.zones).nodeNamed(name) === undefined ? "waiting" : "stranger";
}

export function explainNonMember(state: NonMemberState, name: string, zone: string): string {
  switch (state) {
    case "uninitialized":
      return `${name} is not a member of a cluster yet; run "dpaxos init"`;
    case "stranger":
      return `${name} has started with an empty disk, so it is not the member of that name; restart it on its data, or run "dpaxos member replace ${name}"`;
    case "waiting":
      return `${name} is not a member yet; run "dpaxos member add ${name} --in ${zone}"`;
    case "removed":
      return `${name} has been removed from the cluster and serves nothing; it can be switched off`;
  }
}
