import type { Tuning } from "../../model/tuning.js";

/**
 * Bounds how much one turn of the node reads for clients, since a small request can cause much work (rule 22). One
 * partition gets only half of the budget, so that it cannot starve the others.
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
