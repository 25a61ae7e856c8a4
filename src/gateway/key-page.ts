/** One page of a list of keys, as HTTP and the WebSocket send it. */
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { KeyRange, Page } from "../kv/commands.js";
import { callList } from "../rpc/data-calls.js";
import { StoredEntry } from "../rpc/entry.js";
import { checkKey, checkName, checkRange, isStale } from "../sdk/arguments.js";
import type { Session } from "../sdk/session.js";
import type { ListOptions } from "../sdk/types.js";
import { entryJson, type EntryJson } from "./json-results.js";

/** What is left of `range` past `key`, in the range's own direction. */
export function rangeAfter(range: KeyRange, key: ByteString): KeyRange {
  if (range.reverse) return key < range.end ? { ...range, end: key } : range;
  return key >= range.start ? { ...range, start: `${key}\0` } : range;
}

/** `after` is the `next` of the page before. */
export async function readKeyPage(
  session: Session,
  partition: string,
  { after, ...options }: ListOptions & { after?: string | undefined },
): Promise<{ revision: number; entries: EntryJson[]; next: string | null }> {
  const [name, whole] = [checkName(partition), checkRange(options)];
  const range = after === undefined || after === "" ? whole : rangeAfter(whole, checkKey(after));
  const page = await session.run<Page>(options, (timeoutMs, done) =>
    callList(session.connection.rpc, name, range, { timeoutMs, follow: options.follow, stale: isStale(options) }, done),
  );
  const entries = page.entries.map((stored) => entryJson(new StoredEntry(fromByteString(stored.key), stored)));
  return { revision: page.revision, entries, next: (page.more ? entries.at(-1)?.key : null) ?? null };
}
