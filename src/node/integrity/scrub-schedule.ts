import { PartitionStopError } from "../../base/invariants.js";
import { fromByteString } from "../../base/byte-string.js";
import { countSchema, DamageError, encode } from "../../base/encoding.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import { layout } from "../../storage/layout.js";
import { readOptionalRow } from "../../storage/optional-row.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import { CopyScan, MustRepairError, type Cost } from "./copy-scan.js";
import type { Local } from "../local.js";

/** The scrub reads no faster than this, also on an idle node. Under load the background budget slows it further. */
const bytesPerMs = (8 * 1024 * 1024) / 1000;
const rowsPerMs = 50;
/** What opening a copy is taken to cost. */
const rowsPerCopy = 50;
/** A pass is followed by a rest this many times as long, within bounds. */
const restFactor = 9;
const restMsMax = 24 * 3600 * 1000;
/** A long pass stores its place this often, so that a node that restarts often still gets to its last partition. */
const saveEveryMs = 60_000;

/** Reads every copy at this node in turn, loaded or idle, and has one that is damaged repaired. It loads no other. */
export class ScrubSchedule {
  /** How long the last whole pass took. */
  lastPassMs: number | undefined;
  readonly #local: Local;
  readonly #catalog: Catalog;
  readonly #repair: (id: number, error: DamageError) => void;
  #nextId: number;
  #scan: CopyScan | undefined;
  #startedAtMs = 0;
  #savedAtMs = 0;
  #unrepairable = { thisPass: 0, lastPass: 0 };
  #cancel: () => void;

  constructor(local: Local, catalog: Catalog, repair: (id: number, error: DamageError) => void) {
    this.#local = local;
    this.#catalog = catalog;
    this.#repair = repair;
    this.#nextId = readOptionalRow(local.has.store, layout.scrubCursor, countSchema) ?? 0;
    this.#cancel = this.#beginAfter(local.has.tuning.scrubPauseMs);
  }

  /** How many copies it has found damaged and left in use. */
  get unrepairable(): number {
    return Math.max(this.#unrepairable.thisPass, this.#unrepairable.lastPass);
  }

  close(): void {
    this.#cancel();
    this.#scan?.close();
  }

  #beginAfter(restMs: number): () => void {
    const { clock } = this.#local.has;
    return clock.after(restMs, () => {
      this.#startedAtMs = this.#savedAtMs = clock.monotonicMs();
      this.#queueStep();
    });
  }

  #queueStep(): void {
    const { store, clock, tuning } = this.#local.has;
    this.#cancel = store.background.run((budget) => {
      if (this.#local.diskProblem !== undefined) {
        this.#cancel = clock.after(tuning.diskStuckMs, () => this.#queueStep());
        return;
      }
      const cost = { rows: 0, bytes: 0 };
      let isOver: boolean;
      do isOver = !this.#readSome(cost);
      while (!isOver && !this.#scan?.isWaiting && cost.rows < budget.rows && cost.bytes < budget.bytes);
      budget.spend(cost.rows, cost.bytes);
      const pauseMs = Math.max(1, cost.rows / rowsPerMs, cost.bytes / bytesPerMs);
      if (isOver) this.#finishPass();
      else this.#cancel = clock.after(pauseMs, () => this.#queueStep());
    });
  }

  /** Adds what it reads to `cost`. Returns false when no copy is left. */
  #readSome(cost: Cost): boolean {
    const { store, observer } = this.#local.has;
    if (!this.#scan) {
      const [id] = this.#catalog.idsWithData(this.#nextId, 1);
      if (id === undefined) return false;
      this.#nextId = id + 1;
      cost.rows += rowsPerCopy;
      // A stopped partition may hold rows of a later version, which are not damage.
      if (this.#local.stopped.causeOf(id) !== undefined) return true;
      this.#scan = new CopyScan(store, this.#catalog, id);
    }
    const scan = this.#scan;
    try {
      if (!scan.readSome(cost)) return true;
      observer.count("copy_scrubbed");
    } catch (error) {
      if (!(error instanceof DamageError || error instanceof PartitionStopError)) throw error;
      if (error instanceof DamageError && scan.isOfPresentCopy) this.#handleDamage(scan.id, error);
    }
    scan.close();
    this.#scan = undefined;
    this.#savePlace();
    return true;
  }

  /** Giving up a copy that nothing can replace would take all its keys away. A read still refuses the damaged row. */
  #handleDamage(id: number, error: DamageError): void {
    const about = error instanceof MustRepairError ? undefined : this.#aboutOnlyCopy(id);
    if (!about) {
      this.#repair(id, error);
      return;
    }
    const { logger, observer } = this.#local.has;
    this.#unrepairable.thisPass++;
    observer.count("only_copy_damaged");
    const fields = { partition: fromByteString(about.birth.name), cause: error.message };
    logger.error(fields, "a partition's only copy is damaged, and serves until that row is read");
  }

  #aboutOnlyCopy(id: number): PartitionInfo | undefined {
    try {
      const about = this.#catalog.infoOf(id);
      if (!about || about.view.rules.policy.mirrors.length > 0) return undefined;
      return nodesOf(about.view.office.intent).every((node) => node === this.#local.self) ? about : undefined;
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  #savePlace(): void {
    const { store, clock } = this.#local.has;
    if (this.#local.clusterVersion < 2 || clock.monotonicMs() - this.#savedAtMs < saveEveryMs) return;
    this.#savedAtMs = clock.monotonicMs();
    store.put(layout.scrubCursor, encode(this.#nextId));
  }

  #finishPass(): void {
    const { store, clock, tuning, observer } = this.#local.has;
    if (store.sizeOf(layout.scrubCursor) !== undefined) store.remove(layout.scrubCursor);
    this.#nextId = 0;
    this.#unrepairable = { thisPass: 0, lastPass: this.#unrepairable.thisPass };
    this.lastPassMs = clock.monotonicMs() - this.#startedAtMs;
    observer.count("scrub_finished");
    this.#cancel = this.#beginAfter(Math.max(tuning.scrubPauseMs, Math.min(restMsMax, restFactor * this.lastPassMs)));
  }
}
