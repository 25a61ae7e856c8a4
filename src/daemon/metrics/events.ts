/** The counters of node events. */
import type { NodeEvent } from "../../node/observer.js";
import type { Registry } from "./registry.js";
import type { NamedCounts } from "./accumulators.js";

const plainCounters: [name: string, event: NodeEvent, help: string][] = [
  [
    "dpaxos_slots_committed_total",
    "slot_chosen",
    "Log slots chosen under this leader. A slot holds a batch of writes.",
  ],
  ["dpaxos_elections_started_total", "election_started", "Elections in which this node stood."],
  ["dpaxos_elections_won_total", "election_won", "Elections that this node won."],
  ["dpaxos_elections_expanded_total", "election_expanded", "Elections that had to fence another intent's replicas."],
  ["dpaxos_handoffs_total", "handoff", "Ballots that this node handed over without an election."],
  ["dpaxos_replica_moves_total", "hop", "Handoffs that came with a new intent."],
  ["dpaxos_leader_zone_moves_total", "electorate_moved", "Electorates that this node moved."],
  ["dpaxos_moves_following_total", "followed_users", "Moves that a partition began in order to follow its users."],
  ["dpaxos_moves_failed_total", "move_failed", "Moves and handoffs that were given up."],
  ["dpaxos_leases_expired_total", "lease_ran_out", "Times that a read found its leader's lease run out."],
  ["dpaxos_lease_waits_total", "promise_held_for_lease", "Promises that waited for another node's lease to end."],
  ["dpaxos_intent_collections_total", "floor_raised", "Times that a leader collected the intents before its own."],
  ["dpaxos_stray_intents_total", "stray_intent", "Intents of failed candidates that a leader was told of."],
  ["dpaxos_requests_denied_total", "request_denied", "Requests that lacked a right, or a valid token."],
  ["dpaxos_feed_gaps_total", "feed_gap", "Times that a consumer of a feed was told that changes were dropped."],
  ["dpaxos_copies_scrubbed_total", "copy_scrubbed", "Copies that the scrub has read and found whole."],
  ["dpaxos_scrub_passes_total", "scrub_finished", "Times that the scrub has been through all copies at this node."],
  ["dpaxos_copies_repaired_total", "copy_repaired", "Damaged copies that were replaced from another node."],
];

const labelledCounters: [name: string, label: string, events: Record<string, NodeEvent>, help: string][] = [
  [
    "dpaxos_reads_total",
    "mode",
    { lease: "lease_read", quorum: "quorum_read", stale: "stale_read" },
    "Reads and pages of lists, by how they were served.",
  ],
  [
    "dpaxos_leaderships_lost_total",
    "reason",
    { deposed: "leader_deposed", no_progress: "leader_gave_up" },
    "Terms that ended without a handoff.",
  ],
  [
    "dpaxos_erasure_passes_total",
    "result",
    { done: "files_erased", failed: "erasure_failed" },
    "Rewrites of the data directory for erasures.",
  ],
  [
    "dpaxos_queue_messages_total",
    "event",
    { enqueued: "message_enqueued", leased: "message_leased", removed: "message_removed", failed: "message_failed" },
    "Messages of queues, in the partitions that this node leads. An acknowledgement or a cancellation removes one.",
  ],
  [
    "dpaxos_catch_ups_total",
    "source",
    { log: "log_fetched", snapshot: "snapshot_installed" },
    "Chunks of log and whole snapshots that this node fetched.",
  ],
  [
    "dpaxos_damage_found_total",
    "part",
    { copy: "copy_damaged", only_copy: "only_copy_damaged", records: "partition_refused" },
    "Failed checksums: in a copy, which is repaired, or in an only copy or both copies of a record, which is not.",
  ],
];

/**
 * Registers the counters. Events that an operator watches get families of their own, which exist before the first
 * event.
 */
export function registerEvents(registry: Registry, events: NamedCounts<NodeEvent>): void {
  for (const [name, event, help] of plainCounters) {
    registry.addCounter({ name, help }, () => [[{}, events.countOf(event)]]);
  }
  for (const [name, label, byValue, help] of labelledCounters) {
    registry.addCounter({ name, help, labelNames: [label] }, () =>
      Object.entries(byValue).map(([value, event]) => [{ [label]: value }, events.countOf(event)]),
    );
  }
  const help = "Every event that has happened at this node, by its name in the code.";
  registry.addCounter({ name: "dpaxos_events_total", help, labelNames: ["event"] }, () => events.samples("event"));
}
