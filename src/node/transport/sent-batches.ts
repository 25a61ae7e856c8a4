import type { Random } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { Acknowledgement } from "../../wire/batch.js";
import type { ExpectedAnswer } from "../../wire/usual-answer.js";

export const sentBatchesMax = 16_384;
export const sentEntriesMax = 131_072;

interface SentBatch {
  to: NodeId;
  answers: ExpectedAnswer[];
}

/**
 * The batches that this node has sent, and that are not acknowledged yet. Past a bound the oldest is forgotten. That is like
 * a lost message: its partitions send their slots again.
 */
export class SentBatches {
  readonly #boot: number;
  /** The first number is random, because a clone of this node has the same boot and gets the same acknowledgements. */
  readonly #firstNumber: number;
  /** A ring, which holds the batches from `#oldest` up to `#next`. Both count from `#firstNumber`. */
  readonly #ring: (SentBatch | undefined)[] = [];
  #oldest = 0;
  #next = 0;
  #entryCount = 0;

  constructor(boot: number, random: Random) {
    this.#boot = boot;
    this.#firstNumber = Math.floor(random() * 2 ** 47);
  }

  /** Returns the batch's number. */
  add(to: NodeId, answers: ExpectedAnswer[]): number {
    this.#entryCount += answers.length;
    while (this.#oldest < this.#next && this.#isFull) this.#remove(this.#oldest++);
    this.#ring[this.#next % sentBatchesMax] = { to, answers };
    return this.#firstNumber + this.#next++;
  }

  /** Removes the batch and returns the answers to its entries. Returns undefined unless `from` has one to acknowledge. */
  take(from: NodeId, { boot, number, entryCount }: Acknowledgement): ExpectedAnswer[] | undefined {
    const index = number - this.#firstNumber;
    if (boot !== this.#boot || index < this.#oldest || index >= this.#next) return undefined;
    const batch = this.#ring[index % sentBatchesMax];
    if (batch?.to !== from || batch.answers.length !== entryCount) return undefined;
    this.#remove(index);
    return batch.answers;
  }

  get #isFull(): boolean {
    return this.#next - this.#oldest >= sentBatchesMax || this.#entryCount > sentEntriesMax;
  }

  #remove(index: number): void {
    this.#entryCount -= this.#ring[index % sentBatchesMax]?.answers.length ?? 0;
    this.#ring[index % sentBatchesMax] = undefined;
  }
}
