import type { Random } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { Acknowledgement } from "../../wire/batch.js";
import type { ExpectedAnswer } from "../../wire/usual-answer.js";

/** These bounds are for each peer, so that the batches to quick peers do not push out those to a slow one. */
export const sentBatchesMax = 16_384;
export const sentEntriesMax = 65_536;

/** The latest batches to one peer. */
class BatchRing {
  readonly #firstNumber: number;
  /** Holds the batches from `#oldest` up to `#next`. Both count from `#firstNumber`. */
  readonly #batches: (ExpectedAnswer[] | undefined)[] = [];
  #oldest = 0;
  #next = 0;
  #entryCount = 0;

  constructor(firstNumber: number) {
    this.#firstNumber = firstNumber;
  }

  add(answers: ExpectedAnswer[]): number {
    this.#entryCount += answers.length;
    while (this.#oldest < this.#next && this.#isFull) this.#remove(this.#oldest++);
    this.#batches[this.#next % sentBatchesMax] = answers;
    return this.#firstNumber + this.#next++;
  }

  take({ number, entryCount }: Acknowledgement): ExpectedAnswer[] | undefined {
    const index = number - this.#firstNumber;
    if (index < this.#oldest || index >= this.#next) return undefined;
    const answers = this.#batches[index % sentBatchesMax];
    if (answers?.length !== entryCount) return undefined;
    this.#remove(index);
    return answers;
  }

  get #isFull(): boolean {
    return this.#next - this.#oldest >= sentBatchesMax || this.#entryCount > sentEntriesMax;
  }

  #remove(index: number): void {
    this.#entryCount -= this.#batches[index % sentBatchesMax]?.length ?? 0;
    this.#batches[index % sentBatchesMax] = undefined;
  }
}

/**
 * The batches that this node has sent, and that are not acknowledged yet. Past a bound the oldest is forgotten. That is like
 * a lost message: its partitions send their slots again.
 */
export class SentBatches {
  readonly #boot: number;
  readonly #random: Random;
  readonly #rings = new Map<NodeId, BatchRing>();

  constructor(boot: number, random: Random) {
    this.#boot = boot;
    this.#random = random;
  }

  /** Returns the batch's number. */
  add(to: NodeId, answers: ExpectedAnswer[]): number {
    let ring = this.#rings.get(to);
    // The first number is random, because a clone of this node has the same boot and gets the same acknowledgements.
    if (!ring) this.#rings.set(to, (ring = new BatchRing(Math.floor(this.#random() * 2 ** 47))));
    return ring.add(answers);
  }

  /** Removes the batch and returns the answers to its entries. Returns undefined unless `from` has one to acknowledge. */
  take(from: NodeId, acknowledgement: Acknowledgement): ExpectedAnswer[] | undefined {
    return acknowledgement.boot === this.#boot ? this.#rings.get(from)?.take(acknowledgement) : undefined;
  }

  /** Forgets the batches to the nodes that are not members. */
  retain(isMember: (node: NodeId) => boolean): void {
    for (const node of this.#rings.keys()) if (!isMember(node)) this.#rings.delete(node);
  }
}
