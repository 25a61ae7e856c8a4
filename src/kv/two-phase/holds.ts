/** Which keys and ranges are held, and which other calls must wait for them (rule 20). */
import type { ByteString } from "../../base/byte-string.js";
import { checkedKeys, checkedRanges } from "../checks.js";
import type { Part, Transaction } from "../commands.js";
import { redisEnd } from "../redis/entry-keys.js";
import { entryKeysOfOperation, readsAllKeys } from "../redis/operation.js";

/** The keys from `start` up to, but not including, `end`. */
export interface Bounds {
  start: ByteString;
  end: ByteString;
}

/** The keys and ranges that a call reads, and the keys that it may write. */
export interface Footprint {
  reads: ByteString[];
  ranges: Bounds[];
  writes: ByteString[];
}

/** The keys that `deleteRange` removes depend on the state, so they are left out. */
export function footprintOf({ checks, ops, ranges = [] }: Transaction & Partial<Part>): Footprint {
  const reads = checkedKeys(checks);
  const writes: ByteString[] = [];
  if (ops[0]?.op === "redis") {
    const read = readsAllKeys(ops[0]) ? [{ start: "", end: redisEnd }] : [...ranges, ...checkedRanges(checks)];
    return { reads, ranges: read.map(({ start, end }) => ({ start, end })), writes: entryKeysOfOperation(ops[0]) };
  }
  for (const { op, key } of ops) if (op !== "deleteRange") (op === "get" ? reads : writes).push(key);
  const isRanged = ranges.length > 0 || checks.some(({ test }) => test === "range");
  const read = isRanged ? [...ranges, ...checkedRanges(checks)] : ranges;
  return { reads, ranges: read.map(({ start, end }) => ({ start, end })), writes };
}

export function isWithin({ start, end }: Bounds, key: ByteString): boolean {
  return key >= start && key < end;
}

function addTo(counts: Map<ByteString, number>, keys: ByteString[], by: 1 | -1): void {
  for (const key of keys) {
    const count = (counts.get(key) ?? 0) + by;
    if (count > 0) counts.set(key, count);
    else counts.delete(key);
  }
}

/** A set of footprints. A key that one of them reads blocks writes, and a key that one writes blocks reads too. */
export class Holds {
  readonly #read = new Map<ByteString, number>();
  readonly #written = new Map<ByteString, number>();
  #ranges: Bounds[] = [];

  add({ reads, ranges, writes }: Footprint): void {
    addTo(this.#read, reads, 1);
    addTo(this.#written, writes, 1);
    if (ranges.length > 0) this.#ranges.push(...ranges);
  }

  /** Takes the same object that was added. */
  remove({ reads, ranges, writes }: Footprint): void {
    addTo(this.#read, reads, -1);
    addTo(this.#written, writes, -1);
    if (ranges.length > 0) this.#ranges = this.#ranges.filter((range) => !ranges.includes(range));
  }

  blocksWrite(key: ByteString): boolean {
    return this.#written.has(key) || this.#read.has(key) || this.#ranges.some((range) => isWithin(range, key));
  }

  blocks({ reads, ranges, writes }: Footprint): boolean {
    if (writes.some((key) => this.blocksWrite(key)) || reads.some((key) => this.#written.has(key))) return true;
    for (const range of ranges) for (const key of this.#written.keys()) if (isWithin(range, key)) return true;
    return false;
  }
}
