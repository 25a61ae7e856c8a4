import { isDeepStrictEqual } from "node:util";
import { decode } from "@msgpack/msgpack";
import { prefixEnd } from "#dist/base/byte-string.js";
import { isRestoring } from "#dist/kv/head.js";
import { reservedPrefix } from "#dist/kv/limits.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { Rows } from "./disk.js";

/** Scenarios with more data than this do without a reference. */
const keysMax = 1000;
const writtenBytesMax = 64 * 1024 * 1024;
const everything = { start: "", end: prefixEnd(reservedPrefix), limit: keysMax, reverse: false };

/** A map's fields are written in the order in which the object got them, which is no part of the state. */
function isSameRow(a, b) {
  if (!a || !b) return !a && !b;
  if (Buffer.compare(a, b) === 0) return true;
  try {
    return isDeepStrictEqual(decode(Buffer.from(a)), decode(Buffer.from(b)));
  } catch {
    return false;
  }
}

/**
 * The true state of one partition at each slot. It is the checks' own copy, which applies the chosen values in order and
 * never restarts, installs a snapshot or is damaged.
 */
export class Reference {
  /** By revision: all keys with their values and revisions, in order. Revisions in the middle of a restore are left out. */
  entries = new Map();
  #rows = new Rows();
  #machine;
  /** By row's key: each `[slot, value]` that it has had. */
  #versions = new Map();
  #writtenBytes = 0;

  constructor(descriptor) {
    this.#machine = new StateMachine(this.#rows, descriptor);
    this.#noteEntries();
  }

  get head() {
    return this.#machine.head;
  }

  get isTooLarge() {
    return this.head.keys > keysMax || this.#writtenBytes > writtenBytesMax;
  }

  apply(value) {
    this.#machine.apply(value, () => undefined);
    const writes = this.#machine.checkpoint();
    this.#rows.apply(writes);
    for (const [key, row] of writes) {
      if (!this.#versions.has(key)) this.#versions.set(key, []);
      this.#versions.get(key).push([this.head.slot, row]);
      this.#writtenBytes += row?.length ?? 0;
    }
    this.#noteEntries();
  }

  /** The key of a row in which `rows`, a copy's whole state at `slot`, differs from the truth. */
  differenceOf(rows, slot) {
    for (const [key, versions] of this.#versions)
      if (!isSameRow(rows.get(key), versions.findLast(([since]) => since <= slot)?.[1])) return key;
    return [...rows.keys()].find((key) => !this.#versions.has(key));
  }

  #noteEntries() {
    const { head } = this;
    if (this.entries.has(head.revision) || isRestoring(head) || head.tombstone) return;
    const entries = [];
    for (let page = { more: true }; page.more && !this.isTooLarge; entries.push(...page.entries))
      page = this.#machine.list({ ...everything, start: entries.length > 0 ? `${entries.at(-1).key}\0` : "" });
    if (!this.isTooLarge) this.entries.set(head.revision, entries);
  }
}
