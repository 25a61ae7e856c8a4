import type { JobQueue } from "../../base/job-queue.js";
import type { Directories } from "../../directory/directories.js";
import type { ClusterTime } from "../../partition/ports.js";
import { nextStartTarget, directoryTarget, type DeferredWork } from "../../partition/stores/deferred-work.js";
import type { ExpiryIndex } from "../../partition/stores/expiry-index.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Purger } from "./purger.js";
import type { PartitionTable } from "./table.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";

/** A partition with keys to expire that cannot be loaded now is tried again after this long. */
const expiryRetryMs = 1000;
/** How many entries of deferred work are queued as jobs at a time. */
const batchMax = 512;
/** A resumed partition keeps its job's place while it has work, for at most this long, and is looked at this often. */
const resumeMsMax = 300;
const lookEveryMs = 15;

interface DueWorkOptions {
  cluster: Pick<KnownCluster, "self" | "topology" | "isUp">;
  table: Pick<PartitionTable, "loaded" | "loadForOwnWork">;
  purger: Pick<Purger, "askToPurge">;
  expiryIndex: ExpiryIndex;
  openTopicSlots: ExpiryIndex;
  deferredWork: DeferredWork;
  directory: Pick<Directories, "global">;
  jobs: Pick<JobQueue, "add">;
  clock: ClusterTime;
}

/** Loads the partitions that have work due although no request asks for them: keys to expire, or deferred work. */
export class DueWork {
  readonly #options: DueWorkOptions;
  /** How many jobs of the last batch have yet to start. */
  #queued = 0;

  constructor(options: DueWorkOptions) {
    this.#options = options;
  }

  runExpiry(): void {
    this.#visitDue(this.#options.expiryIndex, (replica) => replica.handleExpiryDue());
    this.#visitDue(this.#options.openTopicSlots, (replica) => replica.checkOpenSlots());
  }

  #visitDue(index: ExpiryIndex, visit: (replica: PartitionReplica) => void): void {
    const { table, clock } = this.#options;
    const nowMs = Math.floor(clock.wallMs());
    for (const id of clock.isChecked ? index.takeDue(nowMs) : []) {
      const replica = table.loadForOwnWork(id);
      if (typeof replica !== "string") visit(replica);
      else if (replica === "later") index.add(id, nowMs + expiryRetryMs);
    }
  }

  /** Queues some of the deferred work whose target, a node or the directory, can be reached again (rule 22). */
  runDeferred(): void {
    const { cluster, deferredWork, directory, jobs } = this.#options;
    if (this.#queued > 0) return;
    const isReady = (target: string): boolean =>
      target === directoryTarget
        ? directory.global.isWorthRetrying
        : !cluster.topology.has(target) || cluster.isUp(target);
    for (const [target, id] of deferredWork.nextBatch(isReady, batchMax)) {
      this.#queued++;
      const start = (done: () => void): void => {
        this.#queued--;
        if (this.#start(target, id)) deferredWork.remove(target, id);
        this.#awaitEnd(id, resumeMsMax, done);
      };
      jobs.add({ priority: 0, start });
    }
  }

  #awaitEnd(id: number, leftMs: number, done: () => void): void {
    const { table, clock } = this.#options;
    if (leftMs <= 0 || !table.loaded.get(id)?.hasWork) done();
    else clock.after(lookEveryMs, () => this.#awaitEnd(id, leftMs - lookEveryMs, done));
  }

  /** Returns whether the entry can be removed from the index of deferred work. */
  #start(target: string, id: number): boolean {
    const { cluster, table, purger, deferredWork } = this.#options;
    if (!cluster.topology.has(target) && deferredWork.isOnlyWhileMember(target, id)) return true;
    const replica = table.loadForOwnWork(id);
    if (replica === "later") {
      // The entries for a restart are read only once, so this one goes under a target that is read again and again.
      if (target === nextStartTarget) deferredWork.add(cluster.self, id);
      return false;
    }
    if (typeof replica !== "string") {
      // The work has only begun, and must be resumed after another crash.
      deferredWork.addForNextStart(id);
      replica.runDeferredWork();
      return target !== nextStartTarget;
    }
    if (replica !== "purged" || !cluster.topology.has(target) || target === cluster.self) return true;
    purger.askToPurge(target, id);
    return false;
  }
}
