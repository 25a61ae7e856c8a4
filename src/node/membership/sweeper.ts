import type { Logger } from "../../base/environment.js";
import { ClosedError, DPaxosError } from "../../base/errors.js";
import { launch, sleep, type Interrupt, type Task } from "../../base/task.js";
import { isChanging, visitsPartitions } from "../../cluster/membership.js";
import { sweepKey } from "../../cluster/membership-progress.js";
import { readSweeps, writeKeys } from "../../directory/records.js";
import { limits } from "../../kv/limits.js";
import type { FailureDetector } from "../failure-detector.js";
import type { KnownCluster } from "../known-cluster.js";
import { BackOff } from "./back-off.js";
import { Sweep, type SweepOptions } from "./sweep.js";

export interface SweeperOptions extends SweepOptions {
  detector: Pick<FailureDetector, "peerChanges">;
  logger: Logger;
}

type Cluster = Pick<KnownCluster, "membership" | "topology" | "clusterVersion" | "isUp">;

/** Whether the nodes are to go through their own partitions. At cluster version 1 the rebalancer visits them all. */
function needsSweeps({ membership, clusterVersion }: Cluster): boolean {
  return clusterVersion >= 2 && isChanging(membership) && visitsPartitions(membership);
}

/**
 * Runs this node's sweeps: one for each change of the members, and another whenever a peer has come up or gone down since the
 * last began. Partitions that had to wait may then move, and those of a peer that is down fall to this node.
 */
export class Sweeper {
  readonly #options: SweeperOptions;
  #running: { epoch: number; interrupt?: Interrupt } | undefined;
  /** The value of `#conditions` when the last sweep that has finished began. */
  #finishedUnder = -1;
  #resumeAtMs = 0;
  /** The pause after a sweep that could not reach the directory. It grows fast, since every node of a zone may be in that state. */
  readonly #backOff: BackOff;

  constructor(options: SweeperOptions) {
    this.#options = options;
    this.#backOff = new BackOff(options.tuning.stallMs / 10, 4);
  }

  tick(): void {
    const { cluster, clock } = this.#options;
    const { epoch } = cluster.membership;
    if (!needsSweeps(cluster) || this.#running?.epoch !== epoch) this.stop();
    if (!needsSweeps(cluster) || this.#running) return;
    const nowMs = clock.monotonicMs();
    const isNeeded = this.#conditions !== this.#finishedUnder;
    if (isNeeded && nowMs >= this.#resumeAtMs && this.#backOff.isOver(nowMs, this.#conditions)) this.#start(epoch);
  }

  stop(): void {
    this.#running?.interrupt?.(new ClosedError("the change has ended, or a later one has taken over"));
  }

  /**
   * Rises with each change of the members, and when a peer comes up or goes down. Other writes to the membership do not count:
   * the rebalancer makes some, and the sweeps that they started would queue their writes ahead of its next one.
   */
  get #conditions(): number {
    return this.#options.cluster.membership.epoch + this.#options.detector.peerChanges;
  }

  #start(epoch: number): void {
    const { clock, tuning, logger } = this.#options;
    const conditions = this.#conditions;
    const running: { epoch: number; interrupt?: Interrupt } = (this.#running = { epoch });
    const end = (): void => {
      this.#running = undefined;
      this.#resumeAtMs = clock.monotonicMs() + tuning.stallMs / 10;
    };
    running.interrupt = launch(
      new Sweep(this.#options, epoch).run(),
      () => {
        this.#finishedUnder = conditions;
        end();
      },
      (error) => {
        if (!(error instanceof DPaxosError)) throw error;
        logger.debug({ cause: error.message }, "this node's part in a change of the members has to wait");
        this.#backOff.begin(clock.monotonicMs(), conditions);
        end();
      },
    );
  }
}

/**
 * For the rebalancer: waits until every node that is up has finished a sweep, or until none has made progress for a while. It
 * also removes the records of nodes that have left.
 */
export function* awaitSweeps(
  { cluster, rpc, clock, tuning }: Pick<SweepOptions, "rpc" | "clock" | "tuning"> & { cluster: Cluster },
  epoch: number,
): Task<void> {
  for (let last = { revision: -1, atMs: 0 }; needsSweeps(cluster);) {
    const sweeps = yield* readSweeps(rpc, tuning.giveUpMs);
    const gone = [...sweeps.keys()].filter((node) => cluster.topology.isGone(node)).slice(0, limits.transactionItems);
    const ops = gone.map((node) => ({ op: "delete" as const, key: sweepKey(node) }));
    if (ops.length > 0) yield* writeKeys(rpc, { checks: [], ops }, tuning.giveUpMs);
    const isBusy = (node: string): boolean => {
      const sweep = sweeps.get(node);
      return cluster.isUp(node) && !(sweep?.epoch === epoch && sweep.hasFinished);
    };
    const busy = cluster.topology.nodes.filter(isBusy);
    const revision = busy.reduce((highest, node) => Math.max(highest, sweeps.get(node)?.revision ?? 0), 0);
    if (revision > last.revision) last = { revision, atMs: clock.monotonicMs() };
    if (busy.length === 0 || clock.monotonicMs() - last.atMs > 2 * tuning.stallMs) return;
    yield* sleep(clock, tuning.heartbeatMs);
  }
}
