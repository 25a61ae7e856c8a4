import type { Clock, Logger } from "../../base/environment.js";
import { ClosedError, DPaxosError } from "../../base/errors.js";
import { launch, type Interrupt, type Task } from "../../base/task.js";
import { isChanging, withMemberState } from "../../cluster/membership.js";
import type { Directories } from "../../directory/directories.js";
import { swapMembership } from "../../directory/records.js";
import type { ClusterConfig } from "../../model/cluster-config.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { Tuning } from "../../model/tuning.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { KnownCluster } from "../known-cluster.js";
import type { FailureDetector } from "../failure-detector.js";
import type { Observer } from "../observer.js";
import { nextAbsenceChange } from "./absences.js";
import { BackOff, backOffMsMax } from "./back-off.js";
import { Rebalancer } from "./rebalancer.js";
import { Sweeper, type SweeperOptions } from "./sweeper.js";
import { Upgrader } from "./upgrader.js";

interface MembershipControllerOptions {
  cluster: KnownCluster;
  detector: Pick<FailureDetector, "isUp" | "changes" | "peerChanges" | "unchangedForMs" | "isDownForAll">;
  rpc: RpcClient;
  directory: Pick<Directories, "update" | "readInBatch">;
  /** What a sweep needs beside these options. It has a client of its own, so that its calls hold up no others. */
  sweeps: Pick<SweeperOptions, "rpc" | "table" | "catalog" | "background" | "batchedMover">;
  config: Pick<ClusterConfig, "repairAfterMs" | "partitions">;
  bootedAtMs: number;
  clock: Clock;
  tuning: Tuning;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

/**
 * Drives changes of the membership. Each node sweeps its own partitions, the first node of the cluster that is up runs the
 * rebalancer, and the first of each zone records which nodes are absent there. Each step is stored in the directory and can be repeated, so it does no harm if two
 * nodes both believe that they are the first.
 */
export class MembershipController {
  readonly #options: MembershipControllerOptions;
  readonly #rebalancer: Rebalancer;
  readonly #sweeper: Sweeper;
  readonly #upgrader: Upgrader;
  #rebalancing: { epoch: number; interrupt: Interrupt } | undefined;
  /** The pause after each run of the rebalancer. */
  readonly #backOff: BackOff;
  #isRecordingAbsence = false;
  #nextAbsenceCheckAtMs = 0;
  /** The last failure to record an absence. It is tried again soon only if a peer has come up or gone down since. */
  #absenceFailure: { detectorChanges: number; atMs: number } | undefined;

  constructor(options: MembershipControllerOptions) {
    const { cluster, rpc, directory, clock, tuning, logger, observer } = options;
    this.#options = options;
    this.#rebalancer = new Rebalancer({ cluster, rpc, directory, clock, tuning, observer });
    this.#backOff = new BackOff(tuning.stallMs / 10, 1.5);
    this.#sweeper = new Sweeper({ ...options, ...options.sweeps });
    this.#upgrader = new Upgrader({ cluster, rpc, clock, tuning, logger, observer });
  }

  tick(): void {
    const { cluster, detector, clock } = this.#options;
    const { membership, topology } = cluster;
    const nowMs = clock.monotonicMs();
    if (!this.#isRecordingAbsence && nowMs >= this.#nextAbsenceCheckAtMs) this.#maybeRecordAbsence();
    this.#upgrader.tick();
    this.#sweeper.tick();
    const shouldRebalance = isChanging(membership) && this.#isFirstOf(topology.nodes);
    if (this.#rebalancing && (!shouldRebalance || this.#rebalancing.epoch !== membership.epoch))
      this.#stopRebalancing();
    const isDue = this.#backOff.isOver(nowMs, detector.changes);
    if (shouldRebalance && !this.#rebalancing && isDue) this.#startRebalancing();
  }

  close(): void {
    this.#stopRebalancing();
    this.#sweeper.stop();
  }

  #stopRebalancing(): void {
    this.#rebalancing?.interrupt(new ClosedError("another node or a later change has taken over"));
  }

  /** A node that is leaving comes last, because it will stop when the change ends. */
  #isFirstOf(nodes: NodeId[]): boolean {
    const { self, topology } = this.#options.cluster;
    const up = nodes.filter((node) => this.#options.detector.isUp(node));
    return (up.find((node) => !topology.isBarred(node)) ?? up[0]) === self;
  }

  #startRebalancing(): void {
    const { cluster, detector, clock } = this.#options;
    const detectorChanges = detector.changes;
    const rebalancing = { epoch: cluster.membership.epoch, interrupt: (() => undefined) as Interrupt };
    this.#rebalancing = rebalancing;
    rebalancing.interrupt = this.#launch(this.#rebalancer.run(), () => {
      this.#backOff.begin(clock.monotonicMs(), detectorChanges);
      this.#rebalancing = undefined;
    });
  }

  #maybeRecordAbsence(): void {
    const { cluster, detector, config, bootedAtMs, clock, tuning } = this.#options;
    const nowMs = clock.monotonicMs();
    const detectorChanges = detector.changes;
    const failure = this.#absenceFailure;
    this.#nextAbsenceCheckAtMs = nowMs + tuning.stallMs / 10;
    if (failure?.detectorChanges === detectorChanges && nowMs - failure.atMs < backOffMsMax) return;
    if (!this.#isFirstOf(cluster.topology.membersIn(cluster.zone))) return;
    const change = nextAbsenceChange({ cluster, detector, config, uptimeMs: nowMs - bootedAtMs });
    if (!change) return;
    this.#isRecordingAbsence = true;
    this.#launch(this.#recordAbsence(change.node, change.state), (hasFailed) => {
      this.#absenceFailure = hasFailed ? { detectorChanges, atMs: clock.monotonicMs() } : undefined;
      this.#isRecordingAbsence = false;
      this.#nextAbsenceCheckAtMs = clock.monotonicMs() + tuning.stallMs / 5;
    });
  }

  *#recordAbsence(node: NodeId, state: "absent" | "joining"): Task<void> {
    const { cluster, rpc, tuning, logger, observer } = this.#options;
    if (!(yield* swapMembership(rpc, withMemberState(cluster.membership, [node], state), tuning.giveUpMs))) return;
    observer.count(state === "absent" ? "node_marked_absent" : "node_welcomed_back");
    const message =
      state === "absent"
        ? "a peer has been down for long; its partitions are rebuilt on others"
        : "a peer is back, and gets its share again";
    logger.warn({ peer: nameOf(node) }, message);
  }

  #launch(task: Task<void>, ended: (hasFailed: boolean) => void): Interrupt {
    return launch(
      task,
      () => ended(false),
      (error) => {
        if (!(error instanceof DPaxosError)) throw error;
        this.#options.logger.debug({ cause: error.message }, "a change of the members has to wait");
        ended(true);
      },
    );
  }
}
