/** How much work a step may still do. A step checks `isSpent` after each row, so it always does at least one. */
export interface WorkBudget {
  readonly rows: number;
  readonly bytes: number;
  readonly isSpent: boolean;
  /** Counts rows and bytes that were read or written. Spending more than is left lengthens the next pause. */
  spend(rows: number, bytes: number): void;
}

/** One bounded piece of a job. A job that has more to do queues its next step. */
export type BackgroundStep = (budget: WorkBudget) => void;

/**
 * The minimum cost charged for a row and a byte. Much of the real cost comes later, in a commit and a merge, where no
 * step can time it.
 */
export const rowMs = 0.004;
export const byteMs = 1 / 250_000;
