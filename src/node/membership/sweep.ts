import type { BackgroundScheduler } from "../../base/background-scheduler.js";
import type { ByteString } from "../../base/byte-string.js";
import { encode } from "../../base/encoding.js";
import type { Clock } from "../../base/environment.js";
import { sleep, wait, type Task } from "../../base/task.js";
import { isDirectoryId } from "../../model/descriptor.js";
import { readSweep, sweepKey, waitingOperation, type SweepProgress } from "../../cluster/membership-progress.js";
import { readKeys, writeKeys } from "../../directory/records.js";
import type { Tuning } from "../../model/tuning.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { PartitionTable } from "../partitions/table.js";
import { isOwn } from "./own-partitions.js";
import { Visits, type VisitsOptions } from "./visits.js";

/** How many loaded partitions one step looks at, and from how many recent requests on one counts as busy. */
const loadedPerStep = 256;
const busyRequestsMin = 2;
/** What it costs to find a partition on disk and to read its view, in rows. */
const rowsPerPartition = 8;
/** The most partitions that one write to the directory names as waiting. */
const namesPerSaveMax = 256;

export interface SweepOptions extends VisitsOptions {
  table: Pick<PartitionTable, "loaded" | "infoOf">;
  catalog: Pick<Catalog, "idsWithData">;
  background: Pick<BackgroundScheduler, "run" | "jobs">;
  clock: Clock;
  tuning: Tuning;
}

/**
 * One pass of a node through its own partitions, for one change of the members (rule 16). The busy partitions go first, and
 * then all that are on disk, in the order of their ids. It does not wait for a partition before it takes the next, so one that
 * cannot answer holds up only itself.
 *
 * Nothing depends on a sweep being complete: the rebalancer checks every listing afterwards. So the cursor, which is stored
 * in the directory for a restart, may pass partitions that are still moving.
 */
export class Sweep {
  readonly #options: SweepOptions;
  readonly #visits: Visits;
  #progress: SweepProgress;
  /** The partitions that have failed since the last save, each with the cause. */
  readonly #failures: [name: ByteString, cause: string][] = [];
  #saved = { atMs: -Infinity, cursor: -1, moved: -1 };

  constructor(options: SweepOptions, epoch: number) {
    this.#options = options;
    this.#progress = { epoch, cursor: 0, moved: 0, hasFinished: false };
    this.#visits = new Visits(options, epoch, (name, cause) => {
      if (cause === undefined) this.#progress.moved++;
      else this.#failures.push([name, cause]);
    });
  }

  *run(): Task<void> {
    const { cluster, rpc, catalog, table, tuning } = this.#options;
    const [stored] = yield* readKeys(rpc, [sweepKey(cluster.self)], tuning.giveUpMs);
    const earlier = stored && readSweep(stored);
    if (earlier?.epoch === this.#progress.epoch) this.#progress = earlier;
    const pageSize = Math.ceil(tuning.rebalanceConcurrency / 2);
    try {
      for (const [id, requests] of yield* this.#busiestFirst()) yield* this.#take(table.infoOf(id), requests);
      for (let isOver = false; !isOver;) {
        const { ids, infos } = yield* this.#inBackground(rowsPerPartition * pageSize, () => {
          const found = catalog.idsWithData(this.#progress.cursor, pageSize);
          return { ids: found, infos: found.map((id) => table.infoOf(id)) };
        });
        for (const info of infos) yield* this.#take(info, 0);
        isOver = ids.length < pageSize;
        this.#progress.cursor = (ids.at(-1) ?? this.#progress.cursor) + 1;
        yield* this.#maybeSave();
      }
      yield* this.#until(() => this.#visits.isIdle && this.#failures.length <= namesPerSaveMax);
      Object.assign(this.#progress, { cursor: 0, hasFinished: true });
      yield* this.#save();
    } finally {
      this.#visits.stop();
    }
  }

  /** The loaded partitions that this node leads and that are in use, each with its count of recent requests. */
  *#busiestFirst(): Task<[id: number, requests: number][]> {
    // Sorting by powers of two takes no long turn, however many are loaded.
    const levels: [number, number][][] = Array.from({ length: 32 }, () => []);
    const loaded = this.#options.table.loaded.entries();
    const takeSome = (): boolean => {
      for (let count = 0; count < loadedPerStep; count++) {
        const next = loaded.next();
        if (next.done) return true;
        const [id, { recentRequests }] = next.value;
        if (recentRequests >= busyRequestsMin) levels[Math.clz32(recentRequests)]?.push([id, recentRequests]);
      }
      return false;
    };
    while (!(yield* this.#inBackground(loadedPerStep / 4, takeSome)));
    return levels.flat();
  }

  *#take(info: PartitionInfo | undefined, priority: number): Task<void> {
    if (!info || isDirectoryId(info.birth.id) || !isOwn(this.#options.cluster, info)) return;
    yield* this.#until(() => this.#visits.hasRoom);
    this.#visits.begin(info, priority);
  }

  *#until(isMet: () => boolean): Task<void> {
    const { clock, tuning } = this.#options;
    while (!isMet()) {
      yield* sleep(clock, tuning.heartbeatMs / 8);
      yield* this.#maybeSave();
    }
  }

  #inBackground<T>(rows: number, work: () => T): Task<T> {
    return wait((done) =>
      this.#options.background.run((budget) => {
        budget.spend(rows, 0);
        done(work());
      }),
    );
  }

  *#maybeSave(): Task<void> {
    const { clock, tuning } = this.#options;
    const { cursor, moved } = this.#progress;
    const hasNews = this.#failures.length > 0 || cursor !== this.#saved.cursor || moved !== this.#saved.moved;
    const isDue = hasNews && clock.monotonicMs() - this.#saved.atMs >= tuning.stallMs / 5;
    if (isDue || this.#failures.length >= namesPerSaveMax) yield* this.#save();
  }

  *#save(): Task<void> {
    const { cluster, rpc, clock, tuning } = this.#options;
    const { cursor, moved } = this.#progress;
    const ops = this.#failures.splice(0, namesPerSaveMax).map(([name, cause]) => waitingOperation(name, cause));
    ops.push({ op: "put", key: sweepKey(cluster.self), value: encode(this.#progress) });
    yield* writeKeys(rpc, { checks: [], ops }, tuning.giveUpMs);
    this.#saved = { atMs: clock.monotonicMs(), cursor, moved };
  }
}
