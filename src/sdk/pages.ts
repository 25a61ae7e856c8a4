import type { ByteString } from "../base/byte-string.js";
import type { Page, KeyRange } from "../kv/commands.js";
import { isStale } from "./arguments.js";
import { afterVersion2 } from "./cluster-version.js";
import { callList } from "../rpc/data-calls.js";
import type { Session } from "./session.js";
import type { ReadOptions } from "./types.js";

/**
 * Fetches the pages of `range` one at a time. Only the first counts as use of the partition for the option `follow`.
 */
export async function* pagesOf(
  session: Session,
  name: ByteString,
  range: KeyRange,
  options: ReadOptions,
): AsyncGenerator<Page, void> {
  const stale = isStale(options);
  let { follow } = options;
  if (range.only) await afterVersion2(session, range.only === "count" ? "count" : "a list of keys alone", options);
  // A limit of 0 still fetches one empty page, to learn the revision.
  for (let rest = range.limit > 0 ? range : { ...range, end: "", limit: 1 }; rest.limit > 0;) {
    const page = await session.run<Page>(options, (timeoutMs, done) =>
      callList(session.connection.rpc, name, rest, { timeoutMs, stale, follow }, done),
    );
    follow = false;
    yield page;
    const last = page.entries.at(-1)?.key;
    if (!page.more || last === undefined) return;
    rest = {
      ...rest,
      ...(rest.reverse ? { end: last } : { start: last + "\0" }),
      limit: rest.limit - (page.count ?? page.entries.length),
    };
  }
}
