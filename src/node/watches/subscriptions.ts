import type { Directories } from "../../directory/directories.js";
import type { NodePorts } from "../../partition/ports.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import type { Observer } from "../observer.js";
import { AwaitedNames } from "./awaited-names.js";
import { LeadershipCheck } from "./leadership-check.js";
import { RecentPrepares } from "./recent-prepares.js";
import { StreamTable } from "./stream-table.js";
import { WatchedPartitions } from "./watched-partitions.js";

const checkEveryMs = 1000;

interface SubscriptionsOptions extends Pick<
  NodePorts,
  "boot" | "cluster" | "peers" | "clock" | "random" | "scheduler" | "tuning" | "readBudget"
> {
  observer: Pick<Observer, "count">;
  directory: Directories;
  /** The node's own client. */
  rpc: DataRpc;
}

/** Builds the parts with which a member pushes changes to watchers (rule 25), and runs their timed work. */
export class Subscriptions {
  readonly streams: StreamTable;
  readonly partitions: WatchedPartitions;
  readonly names: AwaitedNames;
  readonly leadership: LeadershipCheck;
  readonly prepares: RecentPrepares;
  readonly #options: SubscriptionsOptions;
  #checkedAtMs = -Infinity;
  #toldAtMs = -Infinity;

  constructor(options: SubscriptionsOptions) {
    const streams = new StreamTable(options);
    this.#options = options;
    this.streams = streams;
    this.partitions = new WatchedPartitions({ ...options, streams, added: (added) => this.leadership.add(added) });
    this.names = new AwaitedNames({ ...options, streams });
    this.leadership = new LeadershipCheck({ ...options, partitions: this.partitions });
    this.prepares = new RecentPrepares(options.clock);
  }

  tick(): void {
    const { clock, tuning } = this.#options;
    const nowMs = clock.monotonicMs();
    if (nowMs - this.#checkedAtMs < checkEveryMs) return;
    this.#checkedAtMs = nowMs;
    this.streams.dropExpired();
    this.names.stopIfUnused();
    this.prepares.forgetOld();
    this.leadership.run();
    if (nowMs - this.#toldAtMs < tuning.watchHoldMs) return;
    this.#toldAtMs = nowMs;
    this.partitions.tellRevisions();
  }

  /** Ends every subscription, and tells the clients at once. */
  close(): void {
    for (const partition of this.partitions.byId.values()) this.partitions.end(partition);
    this.names.close();
    this.streams.flush();
  }
}
