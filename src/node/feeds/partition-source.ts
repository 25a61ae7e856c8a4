import { DamageError } from "../../base/encoding.js";
import type { Clock } from "../../base/environment.js";
import { attempt, wait, type Task } from "../../base/task.js";
import { noticesOfName } from "../../directory/deletion-notices.js";
import { hasBacklog } from "../../kv/feeds/position.js";
import { readFeed } from "../../kv/feeds/reader.js";
import { isRestoring } from "../../kv/head.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { WireBatch } from "../../wire/feeds.js";
import type { Answer } from "../../wire/requests.js";
import type { KnownCluster } from "../known-cluster.js";
import type { PartitionRouter } from "../partitions/router.js";
import type { PartitionTable } from "../partitions/table.js";
import type { FeedProgress } from "./progress.js";

const checksMax = 64;
/** A partition that has passed its check is read within this time, or checked again. */
const checkedMs = 1000;

export interface SourcePorts {
  cluster: KnownCluster;
  table: PartitionTable;
  router: Pick<PartitionRouter, "submit">;
  rpc: RpcClient;
  clock: Clock;
  /** Runs a task in the background, until the node stops. */
  run: (task: Task<unknown>) => void;
}

/**
 * Reads a feed's next batch from a partition that this node leads. Mostly that is done at once. A partition without a
 * leader or a read lease is first **checked** as for a read, so that an old leader does not deliver behind a new one.
 */
export class PartitionSource {
  /** The partitions that have passed their check, with the time at which they did and since when they have been waiting. */
  readonly checked = new Map<number, { atMs: number; sinceMs: number }>();
  readonly #feed: number;
  readonly #progress: FeedProgress;
  readonly #ports: SourcePorts;
  readonly #onChecked: () => void;
  readonly #checking = new Set<number>();

  constructor(feed: number, progress: FeedProgress, ports: SourcePorts, onChecked: () => void) {
    this.#feed = feed;
    this.#progress = progress;
    this.#ports = ports;
    this.#onChecked = onChecked;
  }

  /** How many partitions are being checked, or have been and are not read yet. */
  get checkCount(): number {
    return this.#checking.size + this.checked.size;
  }

  get isFull(): boolean {
    return this.#checking.size >= checksMax;
  }

  /** Returns undefined if there is no batch now. The node's index offers the partition again while it has a backlog. */
  read(id: number, sinceMs: number): WireBatch | undefined {
    const { table, clock, run } = this.#ports;
    const checkedAtMs = this.checked.get(id)?.atMs;
    this.checked.delete(id);
    const replica = table.loadForOwnWork(id);
    if (typeof replica === "string" || this.#checking.has(id)) return undefined;
    const { leader } = replica.paxos;
    if (!leader) {
      run(this.#check(replica, sinceMs, replica.context.descriptor.revision > 0));
      return undefined;
    }
    const { head, descriptor } = leader.machine;
    const cursor = head.feeds?.find(({ feed }) => feed === this.#feed);
    if (!cursor || head.tombstone || isRestoring(head)) return undefined;
    const position = this.#progress.positionOf(id, cursor, head.revision);
    if (!hasBacklog(position, head.revision)) return undefined;
    const mayFollowDeletion = descriptor.revision > 0 && (position.phase === "created" || position.phase === "gap");
    const isChecked = checkedAtMs !== undefined && clock.monotonicMs() - checkedAtMs < checkedMs;
    if (!isChecked && (mayFollowDeletion || !leader.replication.holdsLease())) {
      run(this.#check(replica, sinceMs, mayFollowDeletion));
      return undefined;
    }
    try {
      const { phase, changes, next } = readFeed(leader.machine, position);
      return [[id, next.phase, next.after, next.copyFrom], descriptor.name, phase, changes];
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      replica.handleDamage(error);
      return undefined;
    }
  }

  *#check(replica: PartitionReplica, sinceMs: number, mayFollowDeletion: boolean): Task<void> {
    const { rpc, clock } = this.#ports;
    const { id, name } = replica.context.descriptor;
    this.#checking.add(id);
    // The deletion of an earlier partition of the name is delivered first.
    const notices = mayFollowDeletion ? yield* attempt(noticesOfName(rpc, this.#feed, name)) : [];
    const isFirst = Array.isArray(notices) && notices.every((notice) => notice.id === id);
    const leads = isFirst && (yield* this.#readNothing(id)).type === "txn";
    this.#checking.delete(id);
    if (leads) this.checked.set(id, { atMs: clock.monotonicMs(), sinceMs });
    this.#onChecked();
  }

  /** A linearizable read of no key, at this node. It has a leader elected if there is none. */
  #readNothing(partition: number): Task<Answer> {
    const { cluster, router, clock } = this.#ports;
    const request = { type: "read" as const, partition, atLeast: null, checks: [], ops: [], follow: false };
    return wait((answer) => {
      router.submit(partition, { client: "", zone: cluster.zone, request, arrivedAtMs: clock.monotonicMs(), answer });
      return undefined;
    });
  }
}
