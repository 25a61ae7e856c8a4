import type { Topology } from "../../cluster/topology.js";
import type { NodeId } from "../../model/node-id.js";
import type { Leader } from "../../paxos/leader.js";
import type { DeclaredIntents } from "../../paxos/messages.js";
import { includes } from "../../paxos/quorums.js";
import type { View } from "../../paxos/view.js";
import type { PartitionContext } from "../partition-context.js";

type Context = Pick<PartitionContext, "self" | "cluster" | "view" | "tuning" | "now" | "send">;

/**
 * Closes a partition's electorate (rule 16), so that no election or move that is under way or delayed can bring the partition
 * back to a node that is leaving. A move of the electorate that this leader proposes under the bar closes it too.
 */
export class ElectorateClosure {
  readonly #context: Context;
  readonly #leader: Leader;
  #closed: { topology: Topology; view: View } | undefined;
  #resumeAtMs = 0;

  constructor(context: Context, leader: Leader) {
    this.#context = context;
    this.#leader = leader;
  }

  /** Whether no node is leaving, or the electorate has been closed under the present members and view. */
  get isClosed(): boolean {
    const { cluster, view } = this.#context;
    const { topology } = cluster;
    return topology.barred.length === 0 || (this.#closed?.topology === topology && this.#closed.view === view);
  }

  move(groups: NodeId[][]): void {
    const { topology } = this.#context.cluster;
    this.#leader.moveElectorate(groups, (declared) => this.#check(declared, topology, this.#context.view));
  }

  maybeClose(): void {
    const context = this.#context;
    const { cluster, view } = context;
    const { topology } = cluster;
    if (this.#leader.isMovingElectorate || context.now() < this.#resumeAtMs) return;
    this.#leader.closeElectorate((declared) => {
      if (this.#check(declared, topology, view)) return;
      // A candidate has left an intent on the nodes that leave. The leader collects it like any orphan intent.
      this.#resumeAtMs = context.now() + context.tuning.stallMs / 5;
      context.send(context.self, { type: "nudge", promise: declared.promise });
    });
  }

  /** Counts the electorate as closed, unless one of its intents has a barred node. Returns whether it did. */
  #check({ intents }: DeclaredIntents, topology: Topology, view: View): boolean {
    if (intents.some(({ intent }) => topology.barred.some((node) => includes(intent, node)))) return false;
    this.#closed = { topology, view };
    return true;
  }
}
