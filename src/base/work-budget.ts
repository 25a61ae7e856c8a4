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
