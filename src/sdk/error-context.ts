/** Has the errors of the SDK's calls name their partition. */
import { DPaxosError, inPartition } from "../base/errors.js";

const callersOwn = new WeakSet<DPaxosError>();

/** Marks what a caller's own function threw, which must come back to the caller as the same object. */
export function rethrowUnchanged(error: unknown): never {
  if (error instanceof DPaxosError) callersOwn.add(error);
  throw error;
}

/** Throws `error`, with the partition's name in it. */
export function rethrowIn(partition: string, error: unknown): never {
  throw error instanceof DPaxosError && !callersOwn.has(error) ? inPartition(partition, error) : error;
}

/** Decorates an async method of a handle, whose `name` is that of its partition. */
export function namesPartition<Handle extends { readonly name: string }, Inputs extends unknown[], Result>(
  method: (this: Handle, ...inputs: Inputs) => Promise<Result>,
): (this: Handle, ...inputs: Inputs) => Promise<Result> {
  return function (...inputs) {
    return method.apply(this, inputs).catch((error: unknown) => rethrowIn(this.name, error));
  };
}
