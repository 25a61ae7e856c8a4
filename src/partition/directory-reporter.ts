import { membershipKey, readMembership } from "../cluster/membership.js";
import type { StateMachine } from "../kv/state-machine.js";
import type { View } from "../paxos/view.js";
import type { NodePorts } from "./ports.js";

type Ports = Pick<NodePorts, "cluster" | "directoryListener">;

/**
 * Tells the node what its copy of the directory partition has learnt: the directory's view, and each new membership as
 * soon as it is applied. That is how a membership reaches the cluster. Other partitions have no such object.
 */
export class DirectoryReporter {
  readonly #ports: Ports;
  /** The directory's revision when the membership was last read. */
  #checkedRevision = 0;

  constructor(ports: Ports) {
    this.#ports = ports;
  }

  report(view: View, machine: StateMachine | undefined): void {
    const { cluster, directoryListener } = this.#ports;
    directoryListener.handleView(view);
    if (!machine || machine.head.revision === this.#checkedRevision) return;
    this.#checkedRevision = machine.head.revision;
    const stored = machine.get(membershipKey);
    if (stored && stored.revision > cluster.membership.version)
      directoryListener.handleMembership(readMembership(stored));
  }
}
