/** Counts the keys of a range, and deletes them one step at a time. */
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { callDeleteRange, type DataRpc, type DeletedStep } from "../rpc/data-calls.js";
import { checkKey, checkRange } from "./arguments.js";
import { afterVersion2 } from "./cluster-version.js";
import { pagesOf } from "./pages.js";
import { checkDeletedBounds } from "./range-deletion.js";
import type { Session } from "./session.js";
import type { DeleteRangeOptions, ListOptions } from "./types.js";

/** `revision` is that of the first page. */
export async function countKeys(
  session: Session,
  name: ByteString,
  options: ListOptions,
): Promise<{ count: number; revision: number }> {
  const range = { ...checkRange(options), only: "count" } as const;
  let count = 0;
  let revision: number | undefined;
  for await (const page of pagesOf(session, name, range, options)) {
    count += page.count ?? page.entries.length;
    revision ??= page.revision;
  }
  return { count, revision: revision ?? 0 };
}

/** Deletes the first keys of the range that are not below `from`, which is the `next` of the step before. */
export async function deleteStep(
  session: Session,
  rpc: DataRpc,
  name: ByteString,
  given: DeleteRangeOptions,
  from: string | undefined,
): Promise<DeletedStep> {
  const { start, end } = checkRange(checkDeletedBounds(given));
  const resumeAt = from === undefined ? "" : checkKey(from);
  const options = await afterVersion2(session, "deleteRange", given);
  const step = await session.run<DeletedStep>(options, (timeoutMs, done) =>
    callDeleteRange(rpc, name, resumeAt > start ? resumeAt : start, end, { timeoutMs, follow: given.follow }, done),
  );
  return { ...step, next: step.next && fromByteString(step.next) };
}
