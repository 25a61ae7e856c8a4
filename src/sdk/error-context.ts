/** Adds the partition's name to the errors of the SDK's calls. */
import { DPaxosError, inPartition } from "../base/errors.js";

const thrownByCaller = new WeakSet<DPaxosError>();

/** Rethrows an error of the caller's own function, and marks it so that it reaches the caller as the same object. */
export function rethrowUnchanged(error: unknown): never {
  if (error instanceof DPaxosError) thrownByCaller.add(error);
  throw error;
}

/** Throws `error`, with the partition's name in it. */
export function rethrowInPartition(partition: string, error: unknown): never {
  throw error instanceof DPaxosError && !thrownByCaller.has(error) ? inPartition(partition, error) : error;
}

/** Decorates an async method of a partition handle, so that its errors name the partition. */
export function namesPartition<Handle extends { readonly name: string }, Inputs extends unknown[], Result>(
  method: (this: Handle, ...inputs: Inputs) => Promise<Result>,
): (this: Handle, ...inputs: Inputs) => Promise<Result> {
  return function (...inputs) {
    return method.apply(this, inputs).catch((error: unknown) => rethrowInPartition(this.name, error));
  };
}
