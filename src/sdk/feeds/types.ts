/** The public types of change feeds. */
import type { CallOptions, Change } from "../types.js";

export interface CreateFeedOptions extends CallOptions {
  /** The feed covers the partitions whose names start with this, also those created later. Default: all. */
  prefix?: string;
  /** With `"state"`, the feed begins with the keys that each partition has now. Default: `"now"`. */
  from?: "now" | "state";
  /** How much of one partition's changes is kept for consumers, from 4 MiB to 1 GiB. Default: 64 MiB. */
  backlogBytes?: number;
}

export interface FeedSummary {
  name: string;
  prefix: string;
  from: "now" | "state";
  backlogBytes: number;
  createdAtMs: number;
  /** About how many partitions have changes that are not acknowledged, and how long the oldest has been waiting. */
  waitingPartitions: number;
  lagMs: number;
}

/** `timeoutMs` is the time in which the feed must be found. After that the consumer waits out any outage. */
export interface FeedOptions extends CallOptions {
  /** How long a batch may go without an acknowledgement before it is delivered again. Default: 30,000. */
  leaseMs?: number;
  /** Takes only the changes of the partitions that are led in this zone, or in one of these. Default: all zones. */
  zone?: string | string[];
}

/** A change as a watch gives it, with the cluster's time of its commit. A copied key has that of the partition's last commit. */
export type FeedChange = Change & { timeMs: number };

/** What a feed delivers of one partition. The partition's next batch comes once this one is acknowledged. */
export interface FeedBatch {
  /**
   * `changes`: whole transactions, in order. `deleted`: the partition was deleted. `gap`: changes were dropped, so forget
   * what you have of the partition. A copy of its keys follows.
   */
  readonly type: "changes" | "deleted" | "gap";
  readonly partition: string;
  /** The partition's revision that the feed has reached with this batch. */
  readonly revision: number;
  /** Empty unless `type` is `changes`. */
  readonly changes: FeedChange[];
  /** Set on the first batch of a new partition. */
  readonly isNew: boolean;
  /** Set if the changes are no writes but a part of the partition's keys, after a gap or for `from: "state"`. */
  readonly isCopy: boolean;
  /**
   * Says that the batch is dealt with. It resolves at once, and the acknowledgement is sent with others a moment later.
   * If it is lost, or a node fails before it is stored, the changes are delivered again.
   */
  ack(): Promise<void>;
}
