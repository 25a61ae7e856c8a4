/**
 * Catching up, by log or by snapshot. The node that lags pulls one chunk at a time, which is all the flow control that
 * a copy needs. Followers, candidates, mirrors, new replicas and damaged ones all catch up this way. This file has the
 * side that pulls, and `catch-up-source.ts` the side that serves.
 */
import type { WorkBudget } from "../../base/work-budget.js";
import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import type { Log } from "../log.js";
import { bytesOf, type MessageOf } from "../messages.js";
import { runCopyStep } from "./small-copies.js";

/** One step applies fetched slots until they have cost this much, which takes a few milliseconds. */
const learnCostMax = 256 * 1024;

interface Pull {
  serial: number;
  source: NodeId;
  /** The node in another zone that referred this one to `source`, and whether `source` has sent any data (rule 23). */
  referrer?: { node: NodeId; hasHelped: boolean } | undefined;
  /** Set after a referral that brought nothing, so that the source sends the data itself. */
  direct?: true | undefined;
  /** The last row staged, while a snapshot is coming. */
  cursor: string | null;
  /** Set from a chunk's arrival until the next is asked for. */
  isStoring: boolean;
  heardAtMs: number;
  sentAtMs: number;
  tries: number;
}

/** A catch-up's job in the node's queue. `source` is set while that waits for its turn. */
interface PacedStart {
  source: NodeId | undefined;
  end: () => void;
}

type Route = Pick<Pull, "source" | "referrer" | "direct">;

export class CatchUp {
  readonly #host: PaxosHost;
  readonly #log: Log;
  #pull: Pull | undefined;
  #job: PacedStart | undefined;

  constructor(host: PaxosHost, log: Log) {
    this.#host = host;
    this.#log = log;
  }

  get isBusy(): boolean {
    return this.#pull !== undefined || this.#job?.source !== undefined;
  }

  /** Begins to catch up with `source`, unless it is already catching up with a node that is up. */
  start(source: NodeId): void {
    if (source === this.#host.self || (this.#pull && this.#host.isUp(this.#pull.source))) return;
    if (this.#job?.source !== undefined) this.endJob();
    this.#request(this.#begin({ source }));
  }

  /**
   * As `start`, but within the node's budget for background work (rule 22), since a node that has been away lags in many
   * partitions at once. Those that lack the most slots go first.
   */
  startPaced(source: NodeId, slotsBehind: number): void {
    if (this.#pull) return this.start(source);
    if (this.#job?.source !== undefined) {
      this.#job.source = source;
      return;
    }
    const start = (): void => {
      const latest = job.source ?? source;
      job.source = undefined;
      this.start(latest);
    };
    this.endJob();
    const job: PacedStart = (this.#job = { source, end: this.#host.pace({ priority: slotsBehind, start }) });
  }

  /** Gives up the place that a paced catch-up has or waits for. */
  endJob(): void {
    this.#job?.end();
    this.#job = undefined;
  }

  cancel(): void {
    this.endJob();
    if (typeof this.#pull?.cursor === "string") this.#log.beginStaging();
    this.#pull = undefined;
  }

  /** Returns whether the copy has caught up. */
  handleSlots({ serial, first, values, more }: MessageOf<"slots">): boolean {
    const pull = this.#pull;
    if (pull?.serial !== serial || pull.cursor !== null || pull.isStoring) return false;
    this.#host.count("log_fetched");
    if (values.length > 0) this.#noteProgress(pull);
    if (!this.#learn(pull, first, values)) return false;
    this.#pull = undefined;
    if (pull.referrer && values.length === 0) this.#returnToReferrer(pull.referrer);
    else if (pull.referrer || more) {
      this.#host.chargeBackground(values.length, bytesOf(values));
      const next = this.#begin(pull);
      next.isStoring = true;
      this.#host.background(() => this.#askForNext(next));
    }
    return !this.isBusy;
  }

  handleRows(chunk: MessageOf<"rows">): void {
    const { serial, cursor, rows } = chunk;
    const pull = this.#pull;
    if (pull?.serial !== serial || cursor !== (pull.cursor ?? "") || pull.isStoring) return;
    if (pull.cursor === null) this.#log.beginStaging();
    pull.cursor = rows.at(-1)?.[0] ?? cursor;
    pull.isStoring = true;
    this.#noteProgress(pull);
    this.#stage(pull, chunk, 0);
  }

  /** The source names a node in this zone that has the data, or says that the data is still on its way. */
  handleRefer({ serial, node }: MessageOf<"refer">): void {
    const pull = this.#pull;
    if (pull?.serial !== serial || pull.isStoring) return;
    pull.heardAtMs = this.#host.now();
    pull.tries = 1;
    if (node === null || pull.cursor !== null || pull.referrer) return;
    const referrer = { node: pull.source, hasHelped: false };
    if (node === this.#host.self || !this.#host.isUp(node)) this.#returnToReferrer(referrer);
    else {
      this.#host.count("fetch_referred");
      this.#request(this.#begin({ source: node, referrer }));
    }
  }

  tick(): void {
    const pull = this.#pull;
    if (!pull) return;
    const host = this.#host;
    const now = host.now();
    const timeoutMs = 2 * answerTimeoutMs(host, [pull.source]);
    if (pull.isStoring) {
      if (now - pull.sentAtMs <= timeoutMs) return;
      pull.sentAtMs = now;
      this.#reportProgress(pull.source);
      if (pull.referrer) this.#reportProgress(pull.referrer.node);
    } else if (now - pull.heardAtMs > host.tuning.giveUpMs || (pull.referrer && !host.isUp(pull.source))) {
      this.cancel();
      if (pull.referrer) this.#returnToReferrer({ node: pull.referrer.node, hasHelped: false });
    } else if (now - pull.sentAtMs > timeoutMs * pull.tries) this.#request(pull);
  }

  #begin({ source, referrer, direct }: Route): Pull {
    const route = { source, referrer, direct };
    const now = this.#host.now();
    const serial = this.#host.nextSerial();
    return (this.#pull = { ...route, serial, cursor: null, isStoring: false, heardAtMs: now, sentAtMs: now, tries: 0 });
  }

  #returnToReferrer({ node, hasHelped }: NonNullable<Pull["referrer"]>): void {
    this.#request(this.#begin({ source: node, direct: hasHelped ? undefined : true }));
  }

  /** Reports progress to the referrer, which cannot see it and would otherwise give up a move as stalled. */
  #noteProgress({ referrer }: Pull): void {
    if (!referrer) return;
    referrer.hasHelped = true;
    this.#reportProgress(referrer.node);
  }

  /**
   * Applies fetched slots, within a bound on their work (rule 22). Returns false if the rest is left to the background.
   */
  #learn(pull: Pull, first: number, values: Uint8Array[], budget?: WorkBudget): boolean {
    const [host, log] = [this.#host, this.#log];
    const work = log.machine?.work;
    const rowsBefore = work?.rows ?? 0;
    log.learn(first, values, Math.min(host.tuning.turnCostMax, learnCostMax));
    budget?.spend((work?.rows ?? 0) - rowsBefore, 0);
    if (!log.machine || log.applied < first || log.applied >= first + values.length - 1) return true;
    pull.isStoring = true;
    host.background((next) => {
      if (this.#pull === pull && this.#learn(pull, first, values, next)) this.#request(this.#begin(pull));
    });
    return false;
  }

  #reportProgress(to: NodeId): void {
    if (this.#host.clusterVersion >= 2) this.#host.send(to, { type: "copying" });
  }

  /** Stores the rows from `start` on, within the node's budget for background work. */
  #stage(pull: Pull, chunk: MessageOf<"rows">, start: number): void {
    const { rows, packed, more } = chunk;
    const isWhole = start === 0 && chunk.cursor === "" && !more;
    runCopyStep(this.#host, isWhole ? bytesOf(rows.map(([, value]) => value)) : Infinity, (budget) => {
      if (this.#pull !== pull) return;
      let next = start;
      for (let row = rows[next]; row && (next === start || !budget.isSpent); row = rows[++next]) {
        const bytes = packed?.includes(next) ? this.#log.factory.unpackRow(row[1], this.#log.staged) : row[1];
        // A packed row refers to a row that this snapshot lacks. The next attempt gets a new snapshot.
        if (!bytes) return this.cancel();
        this.#log.stage([[row[0], bytes]]);
        budget.spend(1, bytes.length);
      }
      if (next < rows.length) this.#stage(pull, chunk, next);
      // Waiting for the disk keeps a slow one from piling chunks up in memory.
      else if (more) this.#host.storage.afterSync(() => this.#askForNext(pull));
      else this.#install(pull);
    });
  }

  #install(pull: Pull): void {
    this.#pull = undefined;
    this.#log.install();
    this.#host.count("snapshot_installed");
    this.#request(this.#begin(pull));
  }

  #askForNext(pull: Pull): void {
    if (this.#pull !== pull) return;
    Object.assign(pull, { isStoring: false, heardAtMs: this.#host.now(), tries: 0 });
    this.#request(pull);
  }

  #request(pull: Pull): void {
    const { serial, cursor, direct } = pull;
    pull.sentAtMs = this.#host.now();
    pull.tries++;
    const after = this.#log.machine ? this.#log.applied : null;
    this.#host.send(pull.source, { type: "fetch", serial, after, cursor, ...(direct && { direct }) });
  }
}
