/** The steps of `deleteRange`, which the SDK, `dpaxos/web` and HTTP share. */
import { DPaxosError, InvalidArgumentError, OutcomeUnknownError } from "../base/errors.js";
import type { DeletedStep } from "../rpc/data-calls.js";
import { callFields, checkFields } from "./basic-arguments.js";
import type { DeleteRangeOptions, RangeBounds } from "./types.js";

/** Returns the bounds. A variable that is empty by mistake must not delete every key, so that takes `all`. */
export function checkDeletedBounds(options: DeleteRangeOptions): RangeBounds {
  const fields = [...callFields, "prefix", "start", "end", "all"];
  const { prefix, start, end, all } = checkFields("the options", options, fields);
  if (Boolean(prefix) || Boolean(start) || Boolean(end) ? all : all !== true)
    throw new InvalidArgumentError('give either a prefix, start or end that is not empty, or "all" for every key');
  return { prefix, start, end };
}

/** Runs steps until the range is gone through. Once one has deleted keys, no error may say that nothing was changed. */
export async function deleteInSteps(
  step: (from: string | undefined) => Promise<DeletedStep>,
): Promise<{ deleted: number; revision: number }> {
  let deleted = 0;
  try {
    for (let from: string | undefined; ;) {
      const { next, revision, deleted: more } = await step(from);
      deleted += more;
      if (next === null) return { deleted, revision };
      from = next;
    }
  } catch (error) {
    if (deleted === 0 || !(error instanceof DPaxosError)) throw error;
    const message = `${error.message}; the first ${deleted} keys are deleted, so call again for the rest`;
    throw new OutcomeUnknownError(message, { cause: error });
  }
}
