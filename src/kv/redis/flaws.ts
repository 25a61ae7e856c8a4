/**
 * What an unexpected error in a Redis command does. It may come from a failed allocation or a full stack, which the other
 * replicas need not meet. So it must never become the outcome of a write (rule 28).
 */
import { PartitionStopError } from "../../base/invariants.js";
import type { Outcome } from "../commands.js";

/** Errors of the disk are of other kinds, and pass. */
function isFlaw(error: unknown): error is Error {
  return error instanceof RangeError || error instanceof TypeError || error instanceof SyntaxError;
}

/**
 * For commands in the log. The node goes on serving its other partitions, and applies the slot again after a restart. The
 * error's own message is left out, as it may quote a value and the node logs this one.
 */
export function stoppingAtFlaw<Result>(run: () => Result): Result {
  try {
    return run();
  } catch (error) {
    if (!isFlaw(error)) throw error;
    throw new PartitionStopError(`a Redis command has failed unexpectedly: ${error.name}`);
  }
}

/** For a read, which only one replica runs. */
export function failingAtFlaw(run: () => Outcome): Outcome {
  try {
    return run();
  } catch (error) {
    if (!isFlaw(error)) throw error;
    return { type: "failed", code: "LIMIT_EXCEEDED", message: `the command has failed unexpectedly: ${error.name}` };
  }
}
