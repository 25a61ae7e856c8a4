import { InternTable } from "../../base/intern-table.js";
import type { NodeId } from "../../model/node-id.js";
import { planIdleMove, type IdleMove } from "../../partition/batched-moves/plan.js";
import type { NodePorts } from "../../partition/ports.js";
import { directoryTarget, nextStartTarget, type DeferredWork } from "../../partition/stores/deferred-work.js";
import { isSame } from "../../paxos/ballot.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Route } from "../../wire/move-steps.js";
import type { Observer } from "../observer.js";
import type { PartitionTable } from "../partitions/table.js";
import type { IdleCopies } from "./idle-copies.js";
import { MoveBatch } from "./move-batch.js";

/** A batch takes no more partitions once their states have this size, or this many rows. */
const batchBytesMax = 96 * 1024;
const batchRowsMax = 1024;
/** How many places in the window of jobs a batch takes. */
const placesPerBatch = 96;
/**
 * The pause after a batch is as long as the batch took, up to this. Most of a batch's cost is in commits and at other nodes,
 * where the budget for background work does not see it.
 */
const pauseMsMax = 400;

interface BatchedMoverOptions {
  ports: NodePorts;
  table: Pick<PartitionTable, "loaded">;
  copies: IdleCopies;
  deferredWork: DeferredWork;
  observer: Pick<Observer, "count">;
}

/**
 * `unlisted`: the partition has moved, but the directory has not taken that. `skipped`: another move has it. `needsLeader`: it must
 * be loaded to move.
 */
export type MoveOutcome = "moved" | "unlisted" | "skipped" | "needsLeader";

interface Request {
  id: number;
  /** The epoch of the membership with which the listing is to be marked. */
  epoch: number;
  done: (outcome: MoveOutcome) => void;
}

type Move = IdleMove & { request: Request };

/** Moves idle partitions for a sweep, in batches and without loading them (rule 29). Each batch is a job (rule 22). */
export class BatchedMover {
  readonly #options: BatchedMoverOptions;
  /** The sweep bounds these. */
  readonly #queue = new Set<Request>();
  readonly #batches = new Set<MoveBatch<Move>>();
  readonly #routes = new InternTable<Route>(1024);
  /** Set from when a batch is queued as a job until the pause after it has ended. */
  #isBusy = false;

  constructor(options: BatchedMoverOptions) {
    this.#options = options;
  }

  /**
   * Has the partition adapt to the membership, and marks its listing. Returns a function that cancels the move unless it has begun.
   */
  move(id: number, epoch: number, done: Request["done"]): () => void {
    const request = { id, epoch, done };
    if (this.#options.table.loaded.has(id)) done("needsLeader");
    else this.#queue.add(request);
    this.#maybeQueueJob();
    return () => void this.#queue.delete(request);
  }

  handleTaken(from: NodeId, item: ItemOf<"moveStepTaken">): void {
    [...this.#batches].find(({ ballot }) => isSame(ballot, item.ballot))?.handleTaken(from, item);
  }

  tick(): void {
    for (const batch of this.#batches) batch.tick();
  }

  #maybeQueueJob(): void {
    if (this.#isBusy || this.#queue.size === 0) return;
    const { store, clock } = this.#options.ports;
    this.#isBusy = true;
    const resume = (): void => {
      this.#isBusy = false;
      this.#maybeQueueJob();
    };
    const start = (freePlaces: () => void): void => {
      const startedAtMs = clock.monotonicMs();
      this.#startBatch(() => {
        freePlaces();
        clock.after(Math.min(pauseMsMax, clock.monotonicMs() - startedAtMs), resume);
      });
    };
    store.background.jobs.add({ priority: 0, places: placesPerBatch, start });
  }

  #startBatch(freePlaces: () => void): void {
    const { ports, copies } = this.#options;
    const planned = this.#planSome();
    if (planned.length === 0) return freePlaces();
    const batch: MoveBatch<Move> = new MoveBatch(
      {
        ports,
        isUndisturbed: ({ copy }) => copies.open.get(copy.context.descriptor.id)?.copy === copy,
        failed: (move) => this.#fail(move),
        ended: (moves) => {
          this.#batches.delete(batch);
          freePlaces();
          for (const move of moves) this.#finish(move);
        },
      },
      planned,
    );
    this.#batches.add(batch);
    batch.start();
  }

  #planSome(): Move[] {
    const planned: Move[] = [];
    let [count, rows, bytes] = [0, 0, 0];
    const countMax = Math.ceil(this.#options.ports.tuning.rebalanceConcurrency / 2);
    for (const request of this.#queue) {
      if (count++ >= countMax || rows >= batchRowsMax || bytes >= batchBytesMax) break;
      this.#queue.delete(request);
      if (this.#options.copies.isMovedAlready(request.id, request.epoch)) {
        request.done("skipped");
        continue;
      }
      const move = this.#plan(request);
      if (move) planned.push(move);
      else request.done("needsLeader");
      rows += move?.rows.length ?? 0;
      bytes += move?.bytes ?? 0;
    }
    return planned;
  }

  /** Ends the term of an unloaded leader, since this node is about to run for a higher ballot. */
  #plan(request: Request): Move | undefined {
    const { ports, copies, deferredWork } = this.#options;
    const { id } = request;
    const copy = copies.openCopy(id);
    if (!copy) return undefined;
    const move = copies.use(copy, () => planIdleMove(copy));
    if (!move) {
      copies.forget(id);
      return undefined;
    }
    ports.catalog.takeIdleLeader(copy.context.storage.info, ports.boot);
    deferredWork.addForNextStart(id);
    return { ...move, route: this.#routes.intern(move.route), request };
  }

  /** The partition is loaded, if not by the sweep then as deferred work. Its next leader goes on from wherever the move stopped. */
  #fail({ copy, request }: Move): void {
    const { ports, copies, deferredWork, observer } = this.#options;
    const { id } = copy.context.descriptor;
    observer.count("batched_move_given_up");
    copies.forget(id);
    deferredWork.add(ports.cluster.self, id);
    request.done("needsLeader");
  }

  #finish(move: Move): void {
    const { ports, table, copies, deferredWork, observer } = this.#options;
    const { info } = move.copy.context.storage;
    const { id } = info.birth;
    const { leaving, toldToDrop, request } = move;
    for (const node of leaving) if (!toldToDrop.includes(node)) deferredWork.addWhileMember(node, id);
    copies.forget(id);
    ports.subscriptions.update(id, undefined);
    observer.count("partition_moved_in_batch");
    // This node may leave before a node that keeps a copy is back. Once the new leader is loaded, it waits for that node too.
    const keepsCopy = (node: NodeId): boolean => !toldToDrop.includes(node) && !ports.cluster.topology.isBarred(node);
    if (move.leader !== ports.cluster.self && leaving.some(keepsCopy)) return request.done("needsLeader");
    const handleListed = (succeeded: boolean): void => {
      if (!succeeded) deferredWork.add(directoryTarget, id);
      if (!table.loaded.has(id)) deferredWork.remove(nextStartTarget, id);
      request.done(succeeded ? "moved" : "unlisted");
    };
    ports.directory.update(info, handleListed, request.epoch);
  }
}
