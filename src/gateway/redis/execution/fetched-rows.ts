import type { ByteString } from "../../../base/byte-string.js";
import type { Fetch } from "../../../kv/redis/actions.js";
import { rowsEnd, type StoredRows } from "../../../kv/redis/key-source.js";
import type { CollectionRow } from "../../../kv/redis/keyspace.js";

/** How many rows come with a collection's key. A scan that goes on fetches four times as many each time. */
export const firstRows = 64;

/** All rows from `start` up to, but not including, `end`, in order. */
interface Page {
  start: ByteString;
  end: ByteString;
  rows: Map<ByteString, ByteString>;
}

/** The parts of one collection that a gateway has fetched. For any other part it calls `miss`, which throws. */
export class FetchedRows implements StoredRows {
  readonly #name: ByteString;
  readonly #miss: (fetch: Fetch) => never;
  readonly #pages: Page[] = [];

  constructor(name: ByteString, miss: (fetch: Fetch) => never) {
    this.#name = name;
    this.#miss = miss;
  }

  add([, start, end, reverse]: Fetch, rows: CollectionRow[], hasMore: boolean): void {
    const last = rows.at(-1)?.[0];
    if (hasMore && last === undefined) return;
    const covered = !hasMore || last === undefined ? {} : reverse ? { start: last } : { end: `${last}\0` };
    this.#pages.push({ start, end, ...covered, rows: new Map(reverse ? rows.reverse() : rows) });
  }

  get(row: ByteString): ByteString | undefined {
    return this.#pageFrom(row, rowsEnd).rows.get(row);
  }

  *scan(start: ByteString, end: ByteString, reverse: boolean): Iterable<CollectionRow> {
    for (let [low, high] = [start, end]; low < high;) {
      const page = reverse ? this.#pageBelow(high, low) : this.#pageFrom(low, high);
      for (const row of reverse ? [...page.rows].reverse() : page.rows) {
        if (reverse ? row[0] < low : row[0] >= high) return;
        if (row[0] >= low && row[0] < high) yield row;
      }
      if (reverse) high = page.start;
      else low = page.end;
    }
  }

  #pageFrom(row: ByteString, end: ByteString): Page {
    return this.#pages.find((page) => page.start <= row && row < page.end) ?? this.#fetch(row, end, 0);
  }

  #pageBelow(row: ByteString, start: ByteString): Page {
    return this.#pages.find((page) => page.start < row && row <= page.end) ?? this.#fetch(start, row, 1);
  }

  /** A command that hops about would fetch ever larger pages in vain, so only a page next to an earlier one grows. */
  #fetch(start: ByteString, end: ByteString, reverse: 0 | 1): never {
    const neighbour = this.#pages.find((page) => (reverse ? page.start === end : page.end === start));
    return this.#miss([this.#name, start, end, reverse, Math.max(firstRows, 4 * (neighbour?.rows.size ?? 0))]);
  }
}
