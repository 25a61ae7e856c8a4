/** One page of a list of keys, as HTTP and the WebSocket send it. */
import type { ByteString } from "../base/byte-string.js";
import type { KeyRange, Page } from "../kv/commands.js";
import { callList, entryOf } from "../rpc/data-calls.js";
import { checkKey, checkName, checkRange, isStale } from "../sdk/arguments.js";
import { afterVersion2 } from "../sdk/cluster-version.js";
import type { Session } from "../sdk/session.js";
import type { ListOptions } from "../sdk/types.js";
import { entryJson, keyJson, type KeyJson } from "./json-results.js";

/** What is left of `range` past `key`, in the range's own direction. */
export function rangeAfter(range: KeyRange, key: ByteString): KeyRange {
  if (range.reverse) return key < range.end ? { ...range, end: key } : range;
  return key >= range.start ? { ...range, start: `${key}\0` } : range;
}

/** `after` is the `next` of the page before. */
export async function readKeyPage(
  session: Session,
  partition: string,
  { after, keysOnly, ...options }: ListOptions & { after?: string | undefined; keysOnly?: boolean | undefined },
): Promise<{ revision: number; entries: KeyJson[]; next: string | null }> {
  const [name, whole] = [checkName(partition), checkRange(options)];
  if (keysOnly) {
    await afterVersion2(session, "a list of keys alone", options);
    whole.only = "keys";
  }
  const range = after === undefined || after === "" ? whole : rangeAfter(whole, checkKey(after));
  const page = await session.run<Page>(options, (timeoutMs, done) =>
    callList(session.connection.rpc, name, range, { timeoutMs, follow: options.follow, stale: isStale(options) }, done),
  );
  const entries = page.entries.map((stored) =>
    (keysOnly ? keyJson : entryJson)(entryOf(session.connection.rpc, stored.key, stored)),
  );
  return { revision: page.revision, entries, next: (page.more ? entries.at(-1)?.key : null) ?? null };
}
