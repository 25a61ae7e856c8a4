import type { Clock } from "../../base/environment.js";
import type { JobQueue } from "../../base/job-queue.js";
import type { NodeHealth } from "../../partition/ports.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";

/** A leader keeps its job's place until its copies are current, for at most this long, and is looked at this often. */
const holdMsMax = 1000;
const lookEveryMs = 10;

interface LaggingCopiesOptions {
  loaded: ReadonlyMap<number, PartitionReplica>;
  jobs: Pick<JobQueue, "add">;
  health: Pick<NodeHealth, "diskProblem">;
  clock: Pick<Clock, "after">;
}

/**
 * Paces the loaded leaders that bring a returning peer's copies up to date (rule 22). If all began at once, the peer would
 * have to load thousands of partitions in one turn, and would count as down again.
 */
export class LaggingCopies {
  readonly #options: LaggingCopiesOptions;
  readonly #waiting = new WeakSet<PartitionReplica>();

  constructor(options: LaggingCopiesOptions) {
    this.#options = options;
  }

  /** Returns true if the partition's tick would only begin such work. It then gets that tick later, as a job. */
  defersTick(replica: PartitionReplica): boolean {
    const { jobs, health } = this.#options;
    const replication = replica.paxos.leader?.replication;
    if (!replication || replica.hasWork || replication.isQuiet) return false;
    if (!replication.reachesQuorum || health.diskProblem !== undefined) return false;
    if (this.#waiting.has(replica)) return true;
    this.#waiting.add(replica);
    const start = (done: () => void): void => {
      this.#waiting.delete(replica);
      replica.tick();
      this.#hold(replica, holdMsMax, done);
    };
    jobs.add({ priority: 0, start });
    return true;
  }

  #hold(replica: PartitionReplica, leftMs: number, done: () => void): void {
    const { loaded, clock } = this.#options;
    const isWaiting = loaded.has(replica.context.descriptor.id) && replica.paxos.leader?.replication.isQuiet === false;
    if (leftMs <= 0 || !isWaiting) done();
    else clock.after(lookEveryMs, () => this.#hold(replica, leftMs - lookEveryMs, done));
  }
}
