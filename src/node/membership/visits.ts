import type { BackgroundScheduler } from "../../base/background-scheduler.js";
import type { ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import { ClosedError, DPaxosError, UnavailableError } from "../../base/errors.js";
import { launch, wait, type Interrupt, type Task } from "../../base/task.js";
import type { Directories } from "../../directory/directories.js";
import { isConformed, type Listing } from "../../directory/listing.js";
import type { Tuning } from "../../model/tuning.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { BatchedMover, MoveOutcome } from "../batched-moves/mover.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import { conform } from "./conform.js";
import { obstacleOf } from "./own-partitions.js";

/** Bounds on the visits, as multiples of `rebalanceConcurrency`: those that have yet to start, and all. */
const queuedFactor = 4;
const openFactor = 16;
/** How many places in the window of jobs one move takes. */
const placesPerMove = 3;

export interface VisitsOptions {
  cluster: KnownCluster;
  rpc: RpcClient;
  directory: Pick<Directories, "readInBatch">;
  background: Pick<BackgroundScheduler, "jobs">;
  batchedMover: Pick<BatchedMover, "move">;
  clock: Clock;
  tuning: Tuning;
  observer: Pick<Observer, "count">;
}

/** `cause` says why the partition has to wait, and is undefined if it has adapted to the change. */
type Report = (name: ByteString, cause: string | undefined) => void;

/** The partitions that a sweep is working on. Each is a job within the node's budget for background work (rule 22). */
export class Visits {
  readonly #options: VisitsOptions;
  readonly #epoch: number;
  readonly #report: Report;
  /** By the partition's id. */
  readonly #open = new Map<number, { interrupt?: Interrupt }>();
  readonly #queued = new Set<number>();

  constructor(options: VisitsOptions, epoch: number, report: Report) {
    this.#options = options;
    this.#epoch = epoch;
    this.#report = report;
  }

  get hasRoom(): boolean {
    const { rebalanceConcurrency } = this.#options.tuning;
    return (
      this.#queued.size < queuedFactor * rebalanceConcurrency && this.#open.size < openFactor * rebalanceConcurrency
    );
  }

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  begin(info: PartitionInfo, priority: number): void {
    const { id, name } = info.birth;
    if (this.#open.has(id)) return;
    const visit: { interrupt?: Interrupt } = {};
    const end = (): void => {
      this.#open.delete(id);
      this.#queued.delete(id);
    };
    this.#open.set(id, visit);
    this.#queued.add(id);
    visit.interrupt = launch(this.#visit(info, priority), end, (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      end();
      if (error.code !== "CLOSED") this.#report(name, error.message);
    });
  }

  stop(): void {
    for (const { interrupt } of [...this.#open.values()]) interrupt?.(new ClosedError("the sweep has ended"));
  }

  *#visit(info: PartitionInfo, priority: number): Task<void> {
    const { cluster, rpc, directory, background, batchedMover, observer } = this.#options;
    const { id, name } = info.birth;
    const listing = yield* wait<Listing | undefined | null>((done) => {
      directory.readInBatch(name, done);
      return undefined;
    });
    if (listing === null) throw new UnavailableError("its directory does not answer");
    if (listing?.type !== "live" || listing.birth.id !== id || isConformed(listing, this.#epoch)) return;
    const obstacle = obstacleOf(cluster, info);
    if (obstacle !== undefined) throw new UnavailableError(obstacle);
    const outcome = yield* wait<MoveOutcome>((done) => batchedMover.move(id, this.#epoch, done));
    if (outcome === "skipped") return;
    if (outcome === "unlisted") throw new UnavailableError("its directory does not answer");
    if (outcome === "moved") {
      observer.count("partition_conformed");
      this.#report(name, undefined);
      return;
    }
    const freePlace = yield* wait<() => void>((start) =>
      background.jobs.add({ priority, places: placesPerMove, start }),
    );
    this.#queued.delete(id);
    try {
      rpc.suggestRoute(name, { partition: id, node: cluster.self });
      if (yield* conform(this.#options, name, this.#epoch)) this.#report(name, undefined);
    } finally {
      freePlace();
    }
  }
}
