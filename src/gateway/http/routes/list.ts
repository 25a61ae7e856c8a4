import { z } from "zod";
import { checkKey, checkName, checkRange } from "../../../sdk/arguments.js";
import { callList } from "../../../rpc/data-calls.js";
import { StoredEntry } from "../../../rpc/entry.js";
import { entryJson } from "../../json-results.js";
import { fromByteString, type ByteString } from "../../../base/byte-string.js";
import type { Page, KeyRange } from "../../../kv/commands.js";
import { limits } from "../../../kv/limits.js";
import { json } from "../reply.js";
import { consistencyParameter, defineRoute, followParameter, timeoutParameter } from "../route.js";

export const pagingParameters = {
  limit: z.int().min(1).max(limits.pageEntries).default(100).describe("The most that a page holds."),
  after: z.string().optional().describe("The `next` of the page before."),
};

/** What is left of `range` past `key`, in the range's own direction. */
export function rangeAfter(range: KeyRange, key: ByteString): KeyRange {
  if (range.reverse) return key < range.end ? { ...range, end: key } : range;
  return key >= range.start ? { ...range, start: `${key}\0` } : range;
}

export const listKeys = defineRoute(
  {
    id: "listKeys",
    requestLabel: "list",
    method: "GET",
    path: "/v1/partitions/{partition}/keys",
    summary: "List keys with their values",
    role: "client",
    query: z.object({
      prefix: z.string().optional().describe("Only keys that start with this."),
      start: z.string().optional().describe("The lowest key, included."),
      end: z.string().optional().describe("The key at which the range ends, not included."),
      reverse: z.boolean().default(false).describe("From the highest key down."),
      ...pagingParameters,
      consistency: consistencyParameter,
      follow: followParameter,
      timeoutMs: timeoutParameter(),
    }),
    answer: { description: "One page, read at one instant. It ends early after 1 MiB.", content: "KeyPage" },
  },
  async ({ exchange, backend, partition }, { after, consistency, follow, timeoutMs, ...bounds }) => {
    const [name, whole] = [checkName(partition), checkRange(bounds)];
    const range = after === undefined || after === "" ? whole : rangeAfter(whole, checkKey(after));
    const session = backend.session();
    const page = await session.run<Page>({ signal: exchange.signal }, (_, done) =>
      callList(session.connection.rpc, name, range, { timeoutMs, follow, stale: consistency === "stale" }, done),
    );
    const entries = page.entries.map((stored) => entryJson(new StoredEntry(fromByteString(stored.key), stored)));
    return json({ revision: page.revision, entries, next: (page.more ? entries.at(-1)?.key : null) ?? null });
  },
);
