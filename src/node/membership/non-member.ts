import type { Membership } from "../../cluster/membership.js";
import { Topology } from "../../cluster/topology.js";

/** Why a node is no member: it knows of no cluster, or is not, or no longer, on the roster of the one that it knows. */
export type Outsider = "uninitialized" | "stranger" | "waiting" | "removed";

export function outsiderAs(name: string, roster: Membership | undefined, wasMember: boolean): Outsider {
  if (wasMember) return "removed";
  if (!roster) return "uninitialized";
  return new Topology(roster.zones).nodeNamed(name) === undefined ? "waiting" : "stranger";
}

export function explainOutsider(state: Outsider, name: string, zone: string): string {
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

/** Rule 12: why a process must not serve as `name`, as the node `by` has found. */
export function explainRefusal(verdict: "clone" | "old" | "contested", name: string, by: string): string {
  const remedy = `start ${name} on its latest data directory, or on an empty one and run "dpaxos member replace ${name}"`;
  switch (verdict) {
    case "clone":
      return `this data directory is a clone or an old copy: ${by} has seen another process run as ${name} from the same data; stop this process, and unless the other still runs, ${remedy}`;
    case "old":
      return `this data directory is an old copy: ${by} has seen ${name} sync later writes than it holds; stop this process, and unless another runs as ${name}, ${remedy}`;
    case "contested":
      return `another process runs as ${name} from a clone of this data directory; stop this process, and keep the other`;
  }
}
