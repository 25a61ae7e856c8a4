import type { ByteString } from "../base/byte-string.js";
import type { IndexEntry, IndexPage } from "./backup-format.js";

/** A position in a backup's index. It only moves forward, so only one page of the index is in memory. */
export class IndexCursor {
  readonly #pages: Iterator<IndexPage, void>;
  #entries: IndexEntry[] | undefined = [];
  #at = 0;

  constructor(pages: Iterable<IndexPage, void>) {
    this.#pages = pages[Symbol.iterator]();
  }

  /** Returns the next entry and moves past it, unless its name is above `last`. */
  nextUpTo(last: ByteString): IndexEntry | undefined {
    while (this.#at === this.#entries?.length) {
      const page = this.#pages.next();
      this.#entries = page.done ? undefined : page.value.entries;
      this.#at = 0;
    }
    const entry = this.#entries?.[this.#at];
    if (!entry || entry[0] > last) return undefined;
    this.#at++;
    return entry;
  }

  /** Moves past the name's place, and returns its entry if it has one. */
  take(name: ByteString): IndexEntry | undefined {
    let entry = this.nextUpTo(name);
    while (entry && entry[0] !== name) entry = this.nextUpTo(name);
    return entry;
  }
}
