import type { FeedDefinition } from "../../cluster/feeds.js";
import type { Cursor } from "../../kv/feeds/position.js";
import type { Tuning } from "../../model/tuning.js";
import type { CallOf } from "../../wire/call.js";
import { sizeOfBatch, type FeedMark, type WireBatch } from "../../wire/feeds.js";
import type { Answer } from "../../wire/requests.js";
import type { Observer } from "../observer.js";
import { DeletionSource, type DeletionPorts } from "./deletion-source.js";
import { IndexScan, type ScanPorts } from "./index-scan.js";
import { PartitionSource } from "./partition-source.js";
import { FeedProgress } from "./progress.js";
import { AckSaver } from "./saver.js";

type Take = CallOf<"takeFeed">;

/** After a round, answers that would not be full wait this long for each batch that it had, so that a busy node sends few. */
const pauseMsPerBatch = 4;
const pauseMsMax = 100;
const answerBytesMax = 512 * 1024;
/** One round reads about this much, from at most this many partitions (rule 22). */
const roundBytesMax = 4 * 1024 * 1024;
const roundVisitsMax = 1024;
/** Without consumers, the index is read only for the metrics, in one tick of this many. */
const idleScanEvery = 8;
const noBatches: Answer = { type: "feedBatches", batches: [] };

export interface FeedPorts extends DeletionPorts, ScanPorts {
  tuning: Pick<Tuning, "watchHoldMs">;
  observer: Pick<Observer, "count">;
}

/** Serves one feed at one node: it holds the consumers' requests, and leases them the batches of the partitions that wait. */
export class FeedServer {
  readonly definition: FeedDefinition;
  readonly progress = new FeedProgress();
  readonly saver: AckSaver;
  readonly deletions: DeletionSource;
  readonly #partitions: PartitionSource;
  readonly #scan: IndexScan;
  readonly #ports: FeedPorts;
  /** The requests that wait, by consumer, in the order in which they get their turn. */
  readonly #calls = new Map<string, Take>();
  #ticks = 0;
  #lastCallAtMs = -Infinity;
  #pausedUntilMs = -Infinity;
  #cancelRound: (() => void) | undefined;

  constructor(definition: FeedDefinition, ports: FeedPorts) {
    const wake = (): void => this.#scheduleRound();
    this.definition = definition;
    this.#ports = ports;
    this.#scan = new IndexScan(definition.id, ports);
    this.saver = new AckSaver(definition.id, this.progress, ports.table);
    this.deletions = new DeletionSource(definition.id, this.progress, ports, wake);
    this.#partitions = new PartitionSource(definition.id, this.progress, ports, wake);
  }

  submit(call: Take): void {
    const { serial, count, acks, release } = call.request;
    const consumer = `${call.client} ${call.request.consumer}`;
    const nowMs = (this.#lastCallAtMs = this.#ports.clock.monotonicMs());
    for (const mark of acks) this.#acknowledge(mark, nowMs);
    const held = this.#calls.get(consumer);
    if (held && (count > 0 || release === "all" || release === held.request.serial)) this.#answer(consumer, noBatches);
    if (typeof release === "object") this.progress.release((lease) => lease.consumer === consumer, release);
    else
      this.progress.release((lease) => lease.consumer === consumer && (release === "all" || lease.serial === release));
    if (count === 0 || (held && held.request.serial > serial)) call.answer(noBatches);
    else this.#calls.set(consumer, call);
    if (count > 0 && this.progress.waiting.size >= count) this.#runRound();
    else this.#scheduleRound();
  }

  /** The leader has taken a step. */
  noteBacklog(id: number, cursor: Cursor, revision: number): void {
    if (!this.progress.hasNews(id, cursor, revision)) return;
    this.progress.addWaiting(id, this.#ports.clock.monotonicMs());
    this.#scheduleRound();
  }

  tick(): void {
    const { clock, tuning } = this.#ports;
    const { progress, deletions } = this;
    const nowMs = clock.monotonicMs();
    progress.release(({ untilMs }) => untilMs <= nowMs);
    for (const [consumer, { arrivedAtMs }] of this.#calls)
      if (nowMs - arrivedAtMs >= tuning.watchHoldMs) this.#answer(consumer, noBatches);
    const hasConsumers = nowMs - this.#lastCallAtMs < 2 * tuning.watchHoldMs;
    if (hasConsumers || this.#ticks++ % idleScanEvery === 0)
      for (const id of this.#scan.next(nowMs, hasConsumers, (other) => progress.isPending(other)))
        this.#offer(id, nowMs);
    if (hasConsumers || deletions.hasAcknowledged) deletions.tick(nowMs);
    this.saver.tick(nowMs, (id) => deletions.notices.has(id));
    this.#scheduleRound();
  }

  close(answer: Answer): void {
    this.#cancelRound?.();
    for (const consumer of this.#calls.keys()) this.#answer(consumer, answer);
  }

  /** Has the partition wait, unless this node leads it and knows that nothing is left to deliver. */
  #offer(id: number, sinceMs: number): void {
    const head = this.#ports.table.loaded.get(id)?.paxos.leader?.machine.head;
    const cursor = head?.feeds?.find(({ feed }) => feed === this.definition.id);
    const hasNothing = head && cursor && !head.tombstone && !this.progress.hasNews(id, cursor, head.revision);
    if (!hasNothing) this.progress.addWaiting(id, sinceMs);
  }

  #acknowledge([id, phase, after, copyFrom]: FeedMark, nowMs: number): void {
    const lease = this.progress.acknowledge(id, { phase, after, copyFrom }, nowMs);
    this.saver.handleAcknowledged(id);
    // After a large batch, what follows may have waited just as long.
    if (lease) this.#offer(id, lease.bytes >= answerBytesMax || phase === "copy" ? lease.sinceMs : nowMs);
  }

  #answer(consumer: string, answer: Answer): void {
    const call = this.#calls.get(consumer);
    this.#calls.delete(consumer);
    call?.answer(answer);
  }

  #scheduleRound(): void {
    if (this.#cancelRound || this.#calls.size === 0) return;
    if (this.progress.waiting.size + this.#partitions.checked.size === 0) return;
    const { clock } = this.#ports;
    const delayMs = Math.max(0, this.#pausedUntilMs - clock.monotonicMs());
    this.#cancelRound = clock.after(delayMs, () => this.#runRound());
  }

  #runRound(): void {
    this.#cancelRound?.();
    this.#cancelRound = undefined;
    if (this.#calls.size === 0) return;
    const nowMs = this.#ports.clock.monotonicMs();
    let batchCount = 0;
    const budget = { bytes: roundBytesMax, visits: roundVisitsMax };
    for (const [consumer, call] of this.#calls) {
      const batches = this.#leaseBatches(consumer, call, budget, nowMs);
      batchCount += batches.length;
      if (batches.length === 0) break;
      this.#answer(consumer, { type: "feedBatches", batches });
    }
    this.#pausedUntilMs = nowMs + Math.min(pauseMsMax, pauseMsPerBatch * Math.max(1, batchCount));
    this.#scheduleRound();
  }

  #leaseBatches(
    consumer: string,
    { request }: Take,
    budget: { bytes: number; visits: number },
    nowMs: number,
  ): WireBatch[] {
    const { progress } = this;
    const { serial, count, leaseMs } = request;
    const batches: WireBatch[] = [];
    const bytesEnd = Math.max(0, budget.bytes - answerBytesMax);
    for (const [id, sinceMs] of this.#candidates(() => count - batches.length)) {
      if (batches.length >= count || budget.bytes <= bytesEnd || budget.visits-- <= 0 || !progress.mayLease) break;
      progress.waiting.delete(id);
      const notice = this.deletions.notices.get(id);
      if (notice || progress.leases.has(id)) this.#partitions.checked.delete(id);
      if (progress.leases.has(id)) continue;
      const batch = notice ? this.deletions.read(notice) : this.#partitions.read(id, sinceMs);
      if (!batch) continue;
      const [mark, , kind, changes] = batch;
      const [, phase, after, copyFrom] = mark;
      const bytes = sizeOfBatch(batch);
      budget.bytes -= bytes;
      progress.leases.set(id, {
        consumer,
        serial,
        untilMs: nowMs + leaseMs,
        sinceMs,
        next: { phase, after, copyFrom },
        bytes,
      });
      // Locks and groups change keys that a feed does not show.
      if (changes.length === 0 && (kind === "changes" || kind === "copy")) this.#acknowledge(mark, nowMs);
      else batches.push(batch);
      if (kind === "gap") this.#ports.observer.count("feed_gap");
    }
    return batches;
  }

  /** The partitions to read, with the time since when each has waited. It starts no more checks than there is room for. */
  *#candidates(room: () => number): Iterable<[id: number, sinceMs: number]> {
    const partitions = this.#partitions;
    for (const [id, { sinceMs }] of partitions.checked) yield [id, sinceMs];
    for (const entry of this.progress.waiting) {
      if (partitions.isFull || partitions.checkCount >= 8 + room()) return;
      yield entry;
    }
  }
}
