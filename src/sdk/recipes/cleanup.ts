/** Best-effort deletion of the keys of locks and groups that this client no longer needs. */
import { DPaxosError } from "../../base/errors.js";
import { attempt, launch, type Task } from "../../base/task.js";

/**
 * Deletes a key that is no longer needed, so that others need not wait for it to expire. Running it twice is harmless.
 */
export type Cleanup = () => Task<unknown>;
export type ScheduleCleanup = (cleanup: Cleanup) => void;

/** Runs a cleanup and ignores its failure, which does no harm since the key expires. */
export function* ignoringFailure(task: Task<unknown>): Task<void> {
  yield* attempt(task);
}

/** Starts a task and ignores its `DPaxosError`. Any other error is a bug, and is thrown. */
export function runInBackground(task: Task<unknown>, ended: () => void = () => undefined): void {
  launch(task, ended, (error) => {
    if (!(error instanceof DPaxosError)) throw error;
    ended();
  });
}

export const cleanUpNow: ScheduleCleanup = (cleanup) => runInBackground(cleanup());
