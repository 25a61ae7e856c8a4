import type { ByteString } from "../../base/byte-string.js";
import type { Writes } from "../../base/table.js";
import { layout } from "../layout.js";
import type { Layer, LayerEntry } from "../mem-table.js";

export function isSegmentKey(key: ByteString): boolean {
  return key.startsWith(layout.logSegments);
}

interface SegmentRow {
  value: Uint8Array;
  /** The commit that wrote it, and where that commit ends in its journal file. */
  commit: number;
  offset: number;
}

/**
 * The segments of the log that only the journal has. They are kept apart from other rows, and not merged with those: a
 * segment is normally removed before its journal file is reused, and then never reaches LMDB.
 */
export class SegmentRows implements Layer {
  /** In the order of their commits. */
  readonly #rows = new Map<ByteString, SegmentRow>();

  get size(): number {
    return this.#rows.size;
  }

  get(key: ByteString): Uint8Array | undefined {
    return isSegmentKey(key) ? this.#rows.get(key)?.value : undefined;
  }

  placeOf(key: ByteString): Pick<SegmentRow, "commit" | "offset"> | undefined {
    return this.#rows.get(key);
  }

  entries(start: ByteString, end: ByteString, reverse = false): LayerEntry[] {
    if (end <= layout.logSegments || (start > layout.logSegments && !isSegmentKey(start))) return [];
    const keys = [...this.#rows.keys()].filter((key) => key >= start && key < end).sort();
    return (reverse ? keys.reverse() : keys).map((key) => [key, this.get(key) ?? null]);
  }

  /** Takes the new segments of a commit and the removals of those that it holds. Returns the commit's other writes. */
  take(writes: Writes, commit: number, offset: number): Writes {
    const others: Writes = new Map();
    for (const [key, value] of writes) {
      if (!isSegmentKey(key)) others.set(key, value);
      else if (value) this.#rows.set(key, { value, commit, offset });
      else if (!this.#rows.delete(key)) others.set(key, null);
    }
    return others;
  }

  hasAnyThrough(commit: number): boolean {
    const [oldest] = this.#rows.values();
    return oldest !== undefined && oldest.commit <= commit;
  }

  /** Gives up the segments of the commits up to `commit`, which are to be merged like other rows. */
  takeThrough(commit: number): Writes {
    const writes: Writes = new Map();
    for (const [key, row] of this.#rows) {
      if (row.commit > commit) break;
      writes.set(key, row.value);
      this.#rows.delete(key);
    }
    return writes;
  }
}
