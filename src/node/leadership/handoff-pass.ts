import type { Clock } from "../../base/environment.js";
import type { JobQueue } from "../../base/job-queue.js";
import type { NodeId } from "../../model/node-id.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Leader } from "../../paxos/leader.js";
import { nodesOf } from "../../paxos/quorums.js";

/** How often a pass looks at its handoffs, and how many more partitions it visits each time. */
const pollMs = 5;
const visitsPerPollMax = 1000;
/** How many of a pass's handoffs run, or wait in the node's queue of jobs. */
const openMax = 256;
/** A handoff is called off after this long, plus three round trips to its farthest replica. */
const handoffMsMax = 750;

export interface HandoffPorts {
  loaded: ReadonlyMap<number, PartitionReplica>;
  jobs: Pick<JobQueue, "add">;
  clock: Clock;
}

/** What a pass is for. */
export interface HandoffChoices {
  /** The priority of its jobs. */
  priority: number;
  /** The replica that is to lead the partition, or undefined to leave it. It is asked again as the handoff begins. */
  successorOf(replica: PartitionReplica, leader: Leader): NodeId | undefined;
  ended(successor: NodeId, hasSucceeded: boolean): void;
}

interface OpenHandoff {
  /** Takes the job out of the queue, or frees its place there. */
  release: () => void;
  begun?: { leader: Leader; handoff: Leader["handoff"]; successor: NodeId; deadlineMs: number };
}

/**
 * Goes once through the loaded partitions, and hands those that this node leads to the successors that `choices` names.
 * The handoffs are jobs of the node's background budget (rule 22), so calls are served between them.
 */
export class HandoffPass {
  readonly #ports: HandoffPorts;
  readonly #choices: HandoffChoices;
  readonly #open = new Map<PartitionReplica, OpenHandoff>();
  /** The partitions that are left to visit. It also gives those that are loaded meanwhile. */
  #unvisited: Iterator<PartitionReplica, undefined> | undefined;
  #stopTimer: (() => void) | undefined;

  constructor(ports: HandoffPorts, choices: HandoffChoices) {
    this.#ports = ports;
    this.#choices = choices;
    this.#unvisited = ports.loaded.values();
  }

  /** Calls `done` once every handoff has ended, which may be at once. */
  run(done: () => void): void {
    for (const [replica, open] of this.#open) this.#check(replica, open);
    this.#visit();
    if (!this.#unvisited && this.#open.size === 0) done();
    else this.#stopTimer = this.#ports.clock.after(pollMs, () => this.run(done));
  }

  /** Ends the pass and its handoffs, without calling `done`. */
  cancel(): void {
    this.#stopTimer?.();
    for (const [replica, open] of this.#open) this.#close(replica, open);
  }

  #visit(): void {
    const { priority } = this.#choices;
    for (let visits = 0; visits < visitsPerPollMax && this.#open.size < openMax; visits++) {
      const replica = this.#unvisited?.next().value;
      if (!replica) {
        this.#unvisited = undefined;
        return;
      }
      if (this.#successorOf(replica) === undefined) continue;
      const open: OpenHandoff = {
        release: this.#ports.jobs.add({ priority, start: () => this.#begin(replica, open) }),
      };
      this.#open.set(replica, open);
    }
  }

  #successorOf(replica: PartitionReplica): NodeId | undefined {
    const { leader } = replica.paxos;
    return leader?.replication.reachesQuorum ? this.#choices.successorOf(replica, leader) : undefined;
  }

  #begin(replica: PartitionReplica, open: OpenHandoff): void {
    const { context, paxos } = replica;
    const { leader } = paxos;
    const successor = this.#successorOf(replica);
    if (!leader || successor === undefined) {
      this.#close(replica, open);
      return;
    }
    const { intent } = leader.replication.term;
    replica.step(() => leader.beginHandoff(successor, intent));
    const rttMs = Math.max(...nodesOf(intent).map((node) => context.rttMs(node)));
    const limitMs = Math.min(handoffMsMax + 3 * rttMs, context.tuning.stallMs / 2);
    open.begun = { leader, handoff: leader.handoff, successor, deadlineMs: context.now() + limitMs };
  }

  #check(replica: PartitionReplica, open: OpenHandoff): void {
    const { begun } = open;
    if (!begun) return;
    const { leader, handoff, successor, deadlineMs } = begun;
    const hasSucceeded = replica.paxos.leader !== leader;
    if (!hasSucceeded && leader.handoff === handoff && replica.context.now() < deadlineMs) return;
    this.#close(replica, open);
    this.#choices.ended(successor, hasSucceeded);
  }

  /** Calls the handoff off if it is still under way. That is safe until the leader has given up its term (rule 7). */
  #close(replica: PartitionReplica, { release, begun }: OpenHandoff): void {
    this.#open.delete(replica);
    release();
    if (!begun || replica.paxos.leader !== begun.leader || begun.leader.handoff !== begun.handoff) return;
    replica.step(() => (begun.leader.handoff = undefined));
  }
}
