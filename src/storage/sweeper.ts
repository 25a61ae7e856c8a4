import type { ByteString } from "../kv/byte-string.js";
import { DamageError } from "../kv/encoding.js";
import type { Reader, Table } from "../kv/table.js";
import { unseal } from "./checksum.js";
import { layout } from "./layout.js";

const rowsPerCommitMax = 500;
const bytesPerCommitMax = 4 * 1024 * 1024;

/** Removes ranges of rows a little in each commit, so that dropping a large partition delays no other's writes. */
export class Sweeper {
  /** Whether a range may be left. A new node looks once. */
  busy = true;
  readonly #disk: Reader;
  readonly #pending: Table;
  #added = false;

  constructor(disk: Reader, pending: Table) {
    this.#disk = disk;
    this.#pending = pending;
  }

  add(start: ByteString, end: ByteString): void {
    // The key holds both ends, so that two ranges with one start do not replace each other.
    this.#pending.put(layout.sweeps + start + end, Uint8Array.of(start.length));
    this.busy = this.#added = true;
  }

  /** Call this between commits. It takes up only ranges that are synced, as all their rows are then on disk. */
  step(): void {
    if (!this.busy) return;
    this.busy = this.#added;
    this.#added = false;
    let rows = 0;
    let bytes = 0;
    for (const [order, row] of this.#disk.scan(layout.sweeps, layout.sweeps + "\xff")) {
      const range = rangeOf(order, row);
      // A damaged order could name rows that are in use, and its key may be past removing. Garbage is the lesser harm.
      if (!range) continue;
      this.busy = true;
      for (const [key, value] of this.#disk.scan(...range)) {
        if (++rows > rowsPerCommitMax || bytes > bytesPerCommitMax) return;
        bytes += value.length;
        this.#pending.remove(key);
      }
      this.#pending.remove(order);
      if (++rows > rowsPerCommitMax) return;
    }
  }
}

function rangeOf(order: ByteString, row: Uint8Array): [start: ByteString, end: ByteString] | undefined {
  try {
    const middle = layout.sweeps.length + (unseal(order, row)[0] ?? 0);
    return [order.slice(layout.sweeps.length, middle), order.slice(middle)];
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}
