import type { Tuning } from "../../model/tuning.js";

/**
 * Rule 22: small reads can be much work, so what one turn of the node reads has a bound. One partition gets only half of
 * that, so that it cannot keep the others from being read.
 */
export class ReadBudget {
  readonly #atEndOfTurn: (action: () => void) => void;
  readonly #tuning: Tuning;
  readonly #byPartition = new Map<number, number>();
  #total = 0;

  constructor(atEndOfTurn: (action: () => void) => void, tuning: Tuning) {
    this.#atEndOfTurn = atEndOfTurn;
    this.#tuning = tuning;
  }

  hasRoomFor(id: number): boolean {
    const { turnCostMax } = this.#tuning;
    return this.#total <= 2 * turnCostMax && (this.#byPartition.get(id) ?? 0) <= turnCostMax;
  }

  spend(id: number, cost: number): void {
    if (this.#byPartition.size === 0) this.#atEndOfTurn(() => this.#reset());
    this.#total += cost;
    this.#byPartition.set(id, (this.#byPartition.get(id) ?? 0) + cost);
  }

  #reset(): void {
    this.#total = 0;
    this.#byPartition.clear();
  }
}
