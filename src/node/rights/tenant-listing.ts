/** Answers a tenant's request for the list of partitions, with only those that it may list. */
import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import { listingKey, nameInKey, readListing } from "../../directory/listing.js";
import type { KeyRange, Page } from "../../kv/commands.js";
import { limits } from "../../kv/limits.js";
import type { Tenant } from "../../security/rights-table.js";
import { withRequest, type Call, type CallOf } from "../../wire/call.js";
import type { Answer } from "../../wire/requests.js";

/** How many full pages of other users' names one request may pass over. */
const skippedPagesMax = 200;

type Bounds = Pick<KeyRange, "start" | "end">;

/** The parts of the range in which a pattern can match, in order and without overlap. */
function rangesFor(patterns: readonly ByteString[], { start, end }: Bounds): Bounds[] {
  const all = patterns.map((pattern) => {
    const [head = ""] = pattern.split("*");
    const key = listingKey(head);
    return { start: key, end: head === pattern ? key + "\0" : prefixEnd(key) };
  });
  const ranges: Bounds[] = [];
  for (const each of all.sort((a, b) => Number(a.start > b.start) - Number(a.start < b.start))) {
    const covered = ranges.at(-1)?.end ?? start;
    const range = { start: each.start > covered ? each.start : covered, end: each.end < end ? each.end : end };
    if (range.start < range.end) ranges.push(range);
  }
  return ranges;
}

/**
 * Reads pages of the directory through `serve`, until one has a name for the tenant. A client goes on from the last name
 * of a page, so a page with nothing to show cannot be passed on.
 */
export function serveListing(call: CallOf<"list">, tenant: Tenant, clock: Clock, serve: (call: Call) => void): void {
  const { request } = call;
  if (request.range.reverse)
    return call.answer({ type: "refused", code: "INVALID_ARGUMENT", message: "partitions are not listed in reverse" });
  const ranges = rangesFor(tenant.patternsFor("list"), request.range);
  const isShown = (entry: Page["entries"][number]): boolean =>
    tenant.allows("list", nameInKey(entry.key)) && readListing(entry).type === "live";
  // The directory's revision would tell how many partitions others have created.
  const finish = (entries: Page["entries"], more: boolean): void =>
    call.answer({ type: "page", revision: 0, entries, more });
  let skippedPages = 0;

  const handleAnswer = (answer: Answer, { end }: Bounds): void => {
    if (answer.type !== "page") return call.answer(answer);
    const last = answer.more ? answer.entries.at(-1) : undefined;
    if (last) ranges.unshift({ start: last.key + "\0", end });
    const shown = answer.entries.filter(isShown);
    const { limit } = request.range;
    if (shown.length > 0) return finish(shown.slice(0, limit), shown.length > limit || ranges.length > 0);
    if (!last || ++skippedPages < skippedPagesMax) return clock.soon(readNext);
    const message = "too many other names lie between this user's partitions; list them with a longer prefix";
    call.answer({ type: "refused", code: "LIMIT_EXCEEDED", message });
  };
  const readNext = (): void => {
    const bounds = ranges.shift();
    if (!bounds) return finish([], false);
    const range = { ...bounds, limit: limits.pageEntries, reverse: false, mayLag: request.range.mayLag };
    // The request's guard is left out. It could test any key of the directory, and so show which names exist.
    const { type, partition, atLeast, follow } = request;
    const read = withRequest(call, { type, partition, atLeast, range, follow });
    serve({ ...read, answer: (answer) => handleAnswer(answer, bounds) });
  };
  readNext();
}
