import { isChanging } from "../../cluster/membership.js";
import { emptyStats, type PartitionStats } from "../../node/partitions/stats.js";
import type { Member } from "../../node/member.js";
import type { Node } from "../../node/node.js";
import { overdueQueues, queuesWithFailures } from "../../node/topics/queue-report.js";
import type { Vitals } from "../../node/status.js";
import { stuckExamplesMax } from "../../wire/stuck-transactions.js";
import type { Registry, Sample } from "./registry.js";

/** What the gauges are read from at one scrape. */
interface ScrapeInput {
  node: Node;
  isReady: boolean;
  vitals: Vitals;
  stats: PartitionStats;
}

/** Reads a gauge's value. Undefined leaves the series out, for cases where a zero would raise a false alert. */
type ReadGauge = (input: ScrapeInput) => number | boolean | undefined;

const unlabelled: [name: string, help: string, read: ReadGauge][] = [
  ["dpaxos_ready", "1 while /readyz answers 200.", ({ isReady }) => isReady],
  ["dpaxos_time_seconds", "The node's wall clock, since the Unix epoch.", () => Date.now() / 1000],
  [
    "dpaxos_directory_reachable",
    "1 while this node is in touch with a write quorum of the directory's replicas.",
    ({ node }) => node.member?.directory.global.seemsUp ?? false,
  ],

  [
    "dpaxos_members_changing",
    "1 while a change of the members is under way.",
    ({ node }) => node.member && isChanging(node.member.cluster.membership),
  ],
  ["dpaxos_partitions_awake", "Partitions in memory.", ({ stats }) => stats.loaded],
  ["dpaxos_partitions_leading", "Awake partitions that this node leads.", ({ stats }) => stats.leading],
  ["dpaxos_partitions_electing", "Partitions that this node is trying to lead.", ({ stats }) => stats.electing],
  ["dpaxos_partitions_moving", "Partitions whose leader, replicas or electors it moves.", ({ stats }) => stats.moving],
  ["dpaxos_partitions_damaged", "Awake partitions whose copy here waits for repair.", ({ stats }) => stats.damaged],
  [
    "dpaxos_partitions_short_of_copies",
    "Partitions that this node leads, idle ones too, with a replica that lacks committed writes.",
    ({ stats }) => stats.short,
  ],
  [
    "dpaxos_partitions_stopped",
    "Partitions that this node has stopped, after a broken invariant or something of a later version.",
    ({ node }) => node.member?.partitions.stopped.count ?? 0,
  ],
  [
    "dpaxos_transactions_stuck",
    "Transactions across partitions that the partitions which this node leads cannot finish.",
    ({ node }) => node.member?.stuckTransactions.list().reduce((sum, { count }) => sum + count, 0) ?? 0,
  ],
  [
    "dpaxos_refused_processes",
    "Members under whose name this node hears a process that was refused as a clone or an old copy.",
    ({ node }) => node.refusedNames.length,
  ],
  [
    "dpaxos_partitions_without_quorum",
    "Partitions that this node leads without reaching a write quorum.",
    ({ stats }) => stats.withoutQuorum,
  ],
  [
    "dpaxos_partitions_with_old_intents",
    "Partitions that this node leads and whose earlier intents are not collected yet.",
    ({ stats }) => stats.uncollected,
  ],
  [
    "dpaxos_replication_lag_slots",
    "The most chosen slots that a copy on a live node lacks, over the partitions that this node leads.",
    ({ stats }) => stats.lagSlotsMax,
  ],

  ["dpaxos_slots_in_flight", "Slots that are proposed and not chosen yet.", ({ stats }) => stats.slotsInFlight],
  [
    "dpaxos_watch_subscriptions",
    "Watches to which the node pushes changes.",
    ({ node }) => node.member?.subscriptions.streams.subscriptionCount ?? 0,
  ],
  ["dpaxos_requests_waiting", "Requests that the node holds.", ({ node }) => node.member?.admission.held.calls ?? 0],
  [
    "dpaxos_requests_waiting_bytes",
    "The size of those requests.",
    ({ node }) => node.member?.admission.held.bytes ?? 0,
  ],
  [
    "dpaxos_background_jobs",
    "Deletes, copies and other background jobs that wait for their turn.",
    ({ node }) => node.store.background.backlog,
  ],
  ["dpaxos_unsynced_bytes", "Writes that wait for the next commit to disk.", ({ node }) => node.store.pendingBytes],

  [
    "dpaxos_scrub_pass_seconds",
    "How long the scrub's last pass took, or 0 before the first has ended.",
    ({ node }) => (node.member?.partitions.scrubber.lastPassMs ?? 0) / 1000,
  ],
  ["dpaxos_data_bytes", "The room that the data directory takes.", ({ vitals }) => vitals.disk?.dataBytes],
  ["dpaxos_disk_free_bytes", "The room that is left on its file system.", ({ vitals }) => vitals.disk?.freeBytes],
  ["dpaxos_disk_size_bytes", "The size of its file system.", ({ vitals }) => vitals.disk?.totalBytes],
];

const states = ["up", "disk-failed", "uninitialized", "stranger", "waiting", "removed"] as const;

function peersDown({ cluster }: Member): Sample[] {
  const { topology, isUp } = cluster;
  return topology.zones.map((zone) => [
    { peer_zone: zone },
    topology.membersIn(zone).filter((peer) => !isUp(peer)).length,
  ]);
}

const labelled: [name: string, label: string, help: string, read: (input: ScrapeInput) => Sample[]][] = [
  ["dpaxos_build_info", "version", "The version that runs.", ({ vitals }) => [[{ version: vitals.version }, 1]]],
  [
    "dpaxos_certificate_end_seconds",
    "certificate",
    "When a certificate on which the node depends ends, since the Unix epoch.",
    ({ vitals }) => (vitals.certificates ?? []).map(({ kind, endsAtMs }) => [{ certificate: kind }, endsAtMs / 1000]),
  ],
  [
    "dpaxos_node_state",
    "state",
    "1 for the state that the node is in.",
    ({ node }) => states.map((state) => [{ state }, Number(node.state === state)]),
  ],
  [
    "dpaxos_feed_waiting_partitions",
    "feed",
    "Partitions that this node leads with changes that the feed's consumers have not acknowledged.",
    ({ node }) => node.member?.partitions.feeds.report.map(({ name, waiting }) => [{ feed: name }, waiting]) ?? [],
  ],
  [
    "dpaxos_feed_lag_seconds",
    "feed",
    "How long the oldest of those has been waiting.",
    ({ node }) => node.member?.partitions.feeds.report.map(({ name, lagMs }) => [{ feed: name }, lagMs / 1000]) ?? [],
  ],
  [
    "dpaxos_queue_overdue_seconds",
    "queue",
    "How long the first message in this node's copies has been due without a consumer taking it.",
    ({ node: { member } }) =>
      (member ? overdueQueues(member.partitions.topicIndex, member.wallMs) : []).map(([queue, ms]) => [
        { queue },
        ms / 1000,
      ]),
  ],
  [
    "dpaxos_queue_has_failed_messages",
    "queue",
    "1 while a copy at this node has a message that has run out of attempts.",
    ({ node: { member } }) =>
      (member ? queuesWithFailures(member.partitions.topicIndex) : []).map((queue) => [{ queue }, 1]),
  ],
  [
    "dpaxos_peers_down",
    "peer_zone",
    "Members that this node is out of touch with.",
    ({ node }) => (node.member ? peersDown(node.member) : []),
  ],
];

/** The node's present state. All gauges are set together, from one pass over the partitions. */
export class Gauges {
  readonly #setters: ((input: ScrapeInput) => void)[] = [];

  constructor(registry: Registry) {
    for (const [name, help, read] of unlabelled) {
      const gauge = registry.addGauge({ name, help });
      this.#setters.push((input) => {
        const value = read(input);
        if (value === undefined) gauge.remove();
        else gauge.set({}, Number(value));
      });
    }
    for (const [name, label, help, read] of labelled) {
      const gauge = registry.addGauge({ name, help, labelNames: [label] });
      this.#setters.push((input) => {
        // A series whose zone or feed is gone must not keep its last value.
        gauge.clear();
        for (const [labels, value] of read(input)) gauge.set(labels, value);
      });
    }
    const stuck = registry.addGauge({
      name: "dpaxos_stuck_transaction_age_seconds",
      help: "The age of each of the oldest stuck transactions, with the partition that it waits for.",
      labelNames: ["transaction", "partition", "waits_for"],
    });
    this.#setters.push(({ node }) => {
      stuck.clear();
      const oldest = node.member?.stuckTransactions.list().slice(0, stuckExamplesMax) ?? [];
      for (const { transaction, partition, waitsFor, ageMs } of oldest)
        stuck.set({ transaction, partition, waits_for: waitsFor }, ageMs / 1000);
    });
  }

  update(node: Node, isReady: boolean, vitals: Vitals): void {
    const input = { node, isReady, vitals, stats: node.member?.partitions.stats.read() ?? emptyStats() };
    for (const set of this.#setters) set(input);
  }
}
