import type { ByteString } from "../base/byte-string.js";
import type { KeyRange, Page } from "../kv/commands.js";
import { limits } from "../kv/limits.js";

type Part = Pick<Page, "entries" | "more">;

/**
 * Merges pages of the same range from several directories into one. It ends where the first page that has more does, since
 * that directory's next key is not known.
 */
export function mergePages(pages: Part[], { limit, reverse }: KeyRange): Part {
  const compare = (a: ByteString, b: ByteString): number => (reverse ? -1 : 1) * (Number(a > b) - Number(a < b));
  const [last] = pages.flatMap(({ entries, more }) => (more ? (entries.at(-1)?.key ?? []) : [])).sort(compare);
  const all = pages.flatMap(({ entries }) => entries).sort((a, b) => compare(a.key, b.key));
  const entries: Part["entries"] = [];
  let bytes = 0;
  for (const entry of all) {
    const isFull = entries.length >= Math.min(limit, limits.pageEntries) || bytes >= limits.pageBytes;
    if (isFull || (last !== undefined && compare(entry.key, last) > 0)) break;
    entries.push(entry);
    bytes += entry.key.length + entry.value.length;
  }
  return { entries, more: last !== undefined || entries.length < all.length };
}
