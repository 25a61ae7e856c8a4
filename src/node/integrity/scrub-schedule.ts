import { PartitionStopError } from "../../base/invariants.js";
import { fromByteString } from "../../base/byte-string.js";
import { countSchema, DamageError, encode } from "../../base/encoding.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import { layout } from "../../storage/layout.js";
import { readOptionalRow } from "../../storage/optional-row.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import { CopyScan, MustRepairError, type ScanCost } from "./copy-scan.js";
import type { Clock, Logger } from "../../base/environment.js";
import type { Tuning } from "../../model/tuning.js";
import type { Store } from "../../storage/store.js";
import type { Health } from "../health.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import type { StoppedPartitions } from "./stopped-partitions.js";

/** The scrub reads no faster than this, also on an idle node. Under load the background budget slows it further. */
const bytesPerMs = (8 * 1024 * 1024) / 1000;
const rowsPerMs = 50;
/**
 * A step reads for about this long, and then rests this many times as long. So the scrub takes under 1% of a core on average. An
 * urgent scan takes longer steps, and puts off its rests until it has ended.
 */
const stepMsMax = 0.4;
const urgentStepMsMax = 2;
const restFactor = 250;
const restMsMax = 1000;
/** Opening a copy counts as reading this many rows. */
const rowsPerCopy = 50;
/** A pass is followed by a pause as long as itself, within bounds. */
const pauseMsMax = 24 * 3600 * 1000;
/** A long pass stores its position this often, so that a node that restarts often still gets to its last partition. */
const saveEveryMs = 60_000;

interface ScrubScheduleOptions {
  cluster: Pick<KnownCluster, "self" | "clusterVersion">;
  health: Pick<Health, "diskProblem">;
  store: Store;
  catalog: Catalog;
  stopped: Pick<StoppedPartitions, "causeOf">;
  clock: Clock;
  tuning: Tuning;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

/**
 * Runs the scrub, which reads every copy at this node, one after another, to find damage before a request does. It loads a
 * partition only to have a damaged copy repaired.
 */
export class ScrubSchedule {
  /** How long the last whole pass took. */
  lastPassMs: number | undefined;
  readonly #options: ScrubScheduleOptions;
  readonly #repair: (id: number, error: DamageError) => void;
  #nextId: number;
  #scan: CopyScan | undefined;
  #startedAtMs = 0;
  #savedAtMs = 0;
  #owedRestMs = 0;
  #unrepairableCopies = { thisPass: 0, lastPass: 0 };
  #cancel: () => void;

  constructor(options: ScrubScheduleOptions, repair: (id: number, error: DamageError) => void) {
    this.#options = options;
    this.#repair = repair;
    this.#nextId = readOptionalRow(options.store, layout.scrubCursor, countSchema) ?? 0;
    this.#cancel = this.#beginAfter(options.tuning.scrubPauseMs);
  }

  /** How many copies it has found damaged and left in use. */
  get unrepairableCopies(): number {
    return Math.max(this.#unrepairableCopies.thisPass, this.#unrepairableCopies.lastPass);
  }

  close(): void {
    this.#cancel();
    this.#scan?.close();
  }

  #beginAfter(delayMs: number): () => void {
    const { clock } = this.#options;
    return clock.after(delayMs, () => {
      this.#startedAtMs = this.#savedAtMs = clock.monotonicMs();
      this.#queueStep();
    });
  }

  #queueStep(): void {
    const { store, clock, tuning } = this.#options;
    this.#cancel = store.background.run((budget) => {
      if (this.#options.health.diskProblem !== undefined) {
        this.#cancel = clock.after(tuning.diskStuckMs, () => this.#queueStep());
        return;
      }
      const cost = { rows: 0, bytes: 0 };
      const startedAtMs = clock.monotonicMs();
      const endMs = startedAtMs + (this.#scan?.isUrgent ? urgentStepMsMax : stepMsMax);
      const hasBudget = (): boolean =>
        cost.rows < budget.rows && cost.bytes < budget.bytes && clock.monotonicMs() < endMs;
      let isPassOver: boolean;
      do isPassOver = !this.#readSome(cost);
      while (!isPassOver && !this.#scan?.isWaiting && hasBudget());
      budget.spend(cost.rows, cost.bytes);
      const restMs = this.#restAfter(clock.monotonicMs() - startedAtMs);
      const pauseMs = Math.max(1, restMs, cost.rows / rowsPerMs, cost.bytes / bytesPerMs);
      if (!isPassOver) this.#cancel = clock.after(pauseMs, () => this.#queueStep());
      else if (restMs > 0) this.#cancel = clock.after(restMs, () => this.#finishPass());
      else this.#finishPass();
    });
  }

  /** How long to rest after a step that has taken so long. A rest that is put off is never taken with a snapshot open. */
  #restAfter(stepMs: number): number {
    const restMs = Math.min(restMsMax, restFactor * stepMs);
    if (this.#scan?.isUrgent) {
      this.#owedRestMs = Math.min(pauseMsMax, this.#owedRestMs + restMs);
      return 0;
    }
    if (this.#scan?.hasSnapshot) return restMs;
    const owedMs = this.#owedRestMs;
    this.#owedRestMs = 0;
    return restMs + owedMs;
  }

  /** Adds what it reads to `cost`. Returns false when no copy is left. */
  #readSome(cost: ScanCost): boolean {
    const { store, observer } = this.#options;
    if (!this.#scan) {
      const [id] = this.#options.catalog.idsWithData(this.#nextId, 1);
      if (id === undefined) return false;
      this.#nextId = id + 1;
      cost.rows += rowsPerCopy;
      // A stopped partition may hold rows of a later version, which are not damage.
      if (this.#options.stopped.causeOf(id) !== undefined) return true;
      this.#scan = new CopyScan(store, this.#options.catalog, id);
    }
    const scan = this.#scan;
    try {
      if (!scan.readSome(cost)) return true;
      observer.count("copy_scrubbed");
    } catch (error) {
      if (!(error instanceof DamageError || error instanceof PartitionStopError)) throw error;
      if (error instanceof DamageError && scan.isCopyUnchanged) this.#handleDamage(scan.id, error);
    }
    scan.close();
    this.#scan = undefined;
    this.#savePosition();
    return true;
  }

  /** Has the copy repaired, unless it is the only one: giving that up would lose all its keys. Reads still refuse the damaged row. */
  #handleDamage(id: number, error: DamageError): void {
    const info = error instanceof MustRepairError ? undefined : this.#infoIfOnlyCopy(id);
    if (!info) {
      this.#repair(id, error);
      return;
    }
    const { logger, observer } = this.#options;
    this.#unrepairableCopies.thisPass++;
    observer.count("only_copy_damaged");
    const fields = { partition: fromByteString(info.birth.name), cause: error.message };
    logger.error(fields, "a partition's only copy is damaged, and serves until that row is read");
  }

  #infoIfOnlyCopy(id: number): PartitionInfo | undefined {
    try {
      const info = this.#options.catalog.infoOf(id);
      if (!info || info.view.rules.policy.mirrors.length > 0) return undefined;
      return nodesOf(info.view.office.intent).every((node) => node === this.#options.cluster.self) ? info : undefined;
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  #savePosition(): void {
    const { store, clock } = this.#options;
    if (this.#options.cluster.clusterVersion < 2 || clock.monotonicMs() - this.#savedAtMs < saveEveryMs) return;
    this.#savedAtMs = clock.monotonicMs();
    store.put(layout.scrubCursor, encode(this.#nextId));
  }

  #finishPass(): void {
    const { store, clock, tuning, observer } = this.#options;
    if (store.sizeOf(layout.scrubCursor) !== undefined) store.remove(layout.scrubCursor);
    this.#nextId = 0;
    this.#unrepairableCopies = { thisPass: 0, lastPass: this.#unrepairableCopies.thisPass };
    this.lastPassMs = clock.monotonicMs() - this.#startedAtMs;
    observer.count("scrub_finished");
    this.#cancel = this.#beginAfter(Math.max(tuning.scrubPauseMs, Math.min(pauseMsMax, this.lastPassMs)));
  }
}
