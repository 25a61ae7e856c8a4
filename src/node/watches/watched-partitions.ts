import type { Clock } from "../../base/environment.js";
import { ChangeIndex, sizeOfChanges } from "../../kv/change-index.js";
import type { Changes } from "../../kv/commands.js";
import { isRestoring } from "../../kv/head.js";
import type { StateMachine } from "../../kv/state-machine.js";
import type { Tuning } from "../../model/tuning.js";
import type { ReadBudget } from "../../partition/data/read-budget.js";
import type { KvLeader } from "../../partition/paxos-state-machine.js";
import type { SubscriptionTable } from "../../partition/ports.js";
import { isSame } from "../../paxos/ballot.js";
import type { Term } from "../../paxos/messages.js";
import { holdMsMax, type CallOf } from "../../wire/call.js";
import { subscriptionCreditBytes } from "../../wire/streams.js";
import type { StreamTable } from "./stream-table.js";
import type { Topic } from "./stream.js";

/** What a node keeps of a partition that has subscriptions, whether or not it is loaded. */
export interface WatchedPartition extends Topic {
  readonly id: number;
  /** The term under which this node leads it. */
  readonly term: Term;
  /** When the latest call arrived for which the node has confirmed that it leads. */
  confirmedAtMs: number;
  /** No subscription lacks a change to its keys up to this revision. */
  revision: number;
  /** The size of the changes since every subscription was last told the revision. */
  passedBytes: number;
}

interface WatchedPartitionsOptions {
  streams: Pick<StreamTable, "subscribe">;
  readBudget: ReadBudget;
  clock: Pick<Clock, "monotonicMs">;
  tuning: Pick<Tuning, "historyBytes">;
  /** Called for each partition that has gained its first subscription. */
  added: (partition: WatchedPartition) => void;
}

/**
 * The subscriptions to the partitions that this node leads. They are kept outside the partitions, so that those can be
 * unloaded. After each change, one read of a partition's history serves all of its subscriptions.
 */
export class WatchedPartitions implements SubscriptionTable {
  readonly byId = new Map<number, WatchedPartition>();
  readonly #options: WatchedPartitionsOptions;
  /** The partitions with a subscription that has not been told the latest revision. */
  readonly #untold = new Set<WatchedPartition>();

  constructor(options: WatchedPartitionsOptions) {
    this.#options = options;
  }

  subscribe(call: CallOf<"watch">, leader: KvLeader, first: Changes): boolean {
    const { streams, clock, added } = this.#options;
    // `LeadershipCheck` looks only so far back for an election that began after the call's confirmation.
    if (clock.monotonicMs() - call.arrivedAtMs > holdMsMax) return false;
    if (sizeOfChanges(first.changes) > subscriptionCreditBytes) return false;
    const id = call.request.partition;
    const known = this.byId.get(id);
    const partition = known ?? this.#newEntry(id, leader);
    if (!streams.subscribe(call, partition, call.request, first)) return false;
    partition.confirmedAtMs = Math.max(partition.confirmedAtMs, call.arrivedAtMs);
    if (known) return true;
    this.byId.set(id, partition);
    added(partition);
    return true;
  }

  update(id: number, leader: KvLeader | undefined): void {
    const partition = this.byId.get(id);
    if (!partition) return;
    const term = leader?.replication.term;
    if (!leader || term?.turn !== partition.term.turn || !isSame(term.ballot, partition.term.ballot))
      return this.end(partition);
    const { machine } = leader;
    if (machine.head.tombstone || isRestoring(machine.head)) return this.end(partition);
    while (partition.revision < machine.head.revision && partition.subscriptions.size > 0)
      this.#pushNext(partition, machine);
  }

  /** Ends the partition's subscriptions. Their clients ask again, and so find out what has become of it. */
  end(partition: WatchedPartition): void {
    for (const subscription of partition.subscriptions) subscription.stream.end(subscription, partition.revision);
  }

  /** Tells the watchers of quiet keys how far other keys have moved the revision. */
  tellRevisions(): void {
    for (const partition of this.#untold) this.#tellRevision(partition);
  }

  #newEntry(id: number, { replication, machine }: KvLeader): WatchedPartition {
    const partition: WatchedPartition = {
      id,
      term: replication.term,
      confirmedAtMs: -Infinity,
      revision: machine.head.revision,
      passedBytes: 0,
      subscriptions: new Set(),
      emptied: () => {
        this.byId.delete(id);
        this.#untold.delete(partition);
      },
    };
    return partition;
  }

  #pushNext(partition: WatchedPartition, machine: StateMachine): void {
    const { readBudget, tuning } = this.#options;
    const read = machine.changesAfter(partition.revision);
    if (!read) return this.end(partition);
    const index = new ChangeIndex(read);
    for (const subscription of partition.subscriptions) {
      const { stream, start, end } = subscription;
      const { changes } = index.within(start, end);
      if (changes.length === 0) this.#untold.add(partition);
      else if (!readBudget.hasRoomFor(partition.id)) stream.end(subscription, partition.revision);
      else readBudget.spend(partition.id, stream.push(subscription, read.revision, changes));
    }
    partition.revision = read.revision;
    partition.passedBytes += index.bytes;
    // The next leader knows only the revision that the watcher knows, so that must stay well within the history.
    if (partition.passedBytes > tuning.historyBytes / 4) this.#tellRevision(partition);
  }

  #tellRevision(partition: WatchedPartition): void {
    this.#untold.delete(partition);
    partition.passedBytes = 0;
    for (const subscription of partition.subscriptions)
      if (subscription.told < partition.revision) subscription.stream.push(subscription, partition.revision, []);
  }
}
