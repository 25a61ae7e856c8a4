import { dueTopicsOf, feedTopic } from "../../kv/topics.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import { partitionAt, type Position, type TopicIndex } from "../../partition/stores/topic-index.js";
import type { KnownCluster } from "../known-cluster.js";
import { isOwn } from "../membership/own-partitions.js";
import type { PartitionTable } from "../partitions/table.js";

const entriesPerTick = 256;
/** A pass begins at most this often. */
const passEveryMs = 500;
/** A node asks after one partition that is another's in this long. */
const doubtEveryMs = 1000;

export interface ScanPorts {
  cluster: KnownCluster;
  table: PartitionTable;
  index: TopicIndex;
}

/**
 * Goes through the partitions that have a backlog for one feed, in the node's index on disk. A leader reports new changes by
 * itself, so this is for the rest: a backlog from before a restart, a failed leader's, and whatever has to be tried again.
 */
export class IndexScan {
  readonly #topic: string;
  readonly #ports: ScanPorts;
  #cursor: Position = "";
  #passAtMs = -Infinity;
  #doubtedAtMs = -Infinity;

  constructor(feed: number, ports: ScanPorts) {
    this.#topic = feedTopic(feed);
    this.#ports = ports;
  }

  /** The next few partitions that are this node's to deliver. It loads none of those, and skips those that `isKnown`. */
  next(nowMs: number, hasConsumers: boolean, isKnown: (id: number) => boolean): number[] {
    const { cluster, table, index } = this.#ports;
    if (this.#cursor === "" && nowMs - this.#passAtMs < passEveryMs) return [];
    if (this.#cursor === "") this.#passAtMs = nowMs;
    const positions = index.entriesAfter(this.#topic, this.#cursor, entriesPerTick);
    this.#cursor = positions[entriesPerTick - 1] ?? "";
    const own: number[] = [];
    for (const position of positions) {
      const id = partitionAt(position);
      if (isKnown(id)) continue;
      const info = table.infoOf(id);
      const replica = table.loaded.get(id);
      if (!info) {
        index.set(id, []);
        index.remove(this.#topic, position);
      } else if (!replica?.paxos.leader && !isOwn(cluster, info)) {
        if (hasConsumers && !replica) this.#doubtLeader(id, position, nowMs);
      } else if (!replica || this.#hasTopic(replica) || replica.confirmTopic(this.#topic, position)) own.push(id);
    }
    return own;
  }

  /** It saves the step that `confirmTopic` takes. */
  #hasTopic({ paxos }: PartitionReplica): boolean {
    return (
      paxos.leader !== undefined && dueTopicsOf(paxos.leader.machine.head).some(({ topic }) => topic === this.#topic)
    );
  }

  /** This node's view may be old, and name a node that has passed the partition on to one that is down. */
  #doubtLeader(id: number, position: Position, nowMs: number): void {
    if (nowMs - this.#doubtedAtMs < doubtEveryMs) return;
    this.#doubtedAtMs = nowMs;
    const replica = this.#ports.table.loadForOwnWork(id);
    if (typeof replica !== "string" && replica.confirmTopic(this.#topic, position)) replica.runDeferredWork();
  }
}
