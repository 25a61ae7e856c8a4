/** Adds context to the errors of admin commands. */
import { directoryName } from "../cluster/genesis.js";
import { DPaxosError, inPartition, InvalidArgumentError, messageOf, rewordError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { attempt, type Task } from "../base/task.js";

export function hasErrorCode(error: unknown, code: string): boolean {
  return error instanceof Error && "code" in error && error.code === code;
}

/** Runs file system calls, and turns a failure into an error that says "cannot `what`". */
export function explainFailure<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof DPaxosError
      ? error
      : new InvalidArgumentError(`cannot ${what}: ${messageOf(error)}`, { cause: error });
  }
}

/** Runs a task, and adds the partition's name to its error. */
export function* namingPartition<T>(name: ByteString, task: Task<T>): Task<T> {
  const result = yield* attempt(task);
  if (!(result instanceof DPaxosError)) return result;
  throw name === directoryName
    ? rewordError(result, (cause) => `the directory: ${cause}`)
    : inPartition(fromByteString(name), result);
}
