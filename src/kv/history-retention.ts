/** How long a partition keeps its changes for watchers: the policy's `historyMs`, from version 2 on. */

/** Without `historyMs`, older changes are dropped at the partition's next write. */
export const defaultHistoryMs = 60 * 60_000;

/**
 * The end of the period that `timeMs` lies in. A segment of the history holds the changes of one period at most, and goes
 * as a whole, so a change outlasts `historyMs` by at most a period.
 */
export function periodEndOf(timeMs: number, historyMs: number): number {
  const periodMs = Math.min(Math.max(Math.floor(historyMs / 10), 500), 60_000);
  return (Math.floor(timeMs / periodMs) + 1) * periodMs;
}
