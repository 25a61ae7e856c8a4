import type { TimedStep } from "../paxos/ports.js";
import type { StoreObserver } from "../storage/store.js";
import type { PartitionEvent } from "../partition/ports.js";

/** These names are labels of a metric, so they do not change. */
export type NodeEvent =
  | PartitionEvent
  | "partition_born"
  | "partition_buried"
  | "partition_woke"
  | "partition_refused"
  | "partition_offered"
  | "partition_offered_late"
  | "partition_stopped"
  | "start_cleared"
  | "start_unanswered"
  | "start_refused"
  | "feed_gap"
  | "files_erased"
  | "erasure_failed"
  | "copy_scrubbed"
  | "only_copy_damaged"
  | "scrub_finished"
  | "partition_conformed"
  | "partition_moved_in_batch"
  | "batched_move_given_up"
  | "members_settled"
  | "version_raised"
  | "clock_adjusted"
  | "clock_outvoted"
  | "own_work_put_off"
  | "request_denied"
  | "request_delayed_by_limit"
  | "request_refused_by_limit"
  | "leader_handed_back"
  | "subscription_started"
  | "subscription_refused"
  | "watched_leader_in_doubt"
  | "redis_messages_dropped"
  | "node_marked_absent"
  | "node_welcomed_back";

/** Why a message was dropped. */
export type DropReason = "damaged" | "newer_format" | "misaddressed" | "no_room";

/** Receives what a node counts and times. The daemon turns it into metrics. */
export interface Observer extends StoreObserver {
  count(event: NodeEvent): void;
  timed(step: TimedStep, durationMs: number): void;
  answered(request: string, answer: string, durationMs: number): void;
  sent(message: string, count?: number): void;
  dropped(reason: DropReason): void;
}
