/** Finds the members of a hash, a set or a sorted set by their text, and walks them with a numeric cursor. */
import { hashOf, numberKey, prefixEnd, type ByteString } from "../../../base/byte-string.js";
import { sha256 } from "../../../base/sha256.js";
import { rowCost } from "../../work-counter.js";
import { malformedCollection } from "../errors.js";
import type { Collection } from "../keyspace.js";
import { numberAt, numberBytes, requiredRow, rowPrefixes } from "./layout.js";

const shortBytesMax = 64;
const digestBytes = 32;
/** What a digest is charged as, besides its bytes. */
const digestCost = 512;
const pageBytes = 256 * 1024;

/**
 * What stands for a member in the keys of rows and in the tree. A short member is its own name. The name of a long one
 * is its first bytes and its SHA-256, and its text has a row of its own.
 */
export type Name = ByteString;

function isLong(name: Name): boolean {
  return name.length > shortBytesMax;
}

function rowKey(name: Name): ByteString {
  return rowPrefixes.member + numberKey(hashOf(name)) + name;
}

export function isMemberKey(key: ByteString): boolean {
  const name = key.slice(1 + numberBytes);
  return (!isLong(name) || name.length === shortBytesMax + digestBytes) && key === rowKey(name);
}

function textKey(name: Name): ByteString {
  return rowPrefixes.text + name.slice(shortBytesMax);
}

export interface Page<Data> {
  /** Where the next page starts, or 0 after the last. */
  cursor: number;
  entries: [member: ByteString, data: Data][];
}

/** One row for each member, with whatever data its collection keeps there. The rows are in the order of a hash. */
export class Members {
  readonly #rows: Collection;

  constructor(rows: Collection) {
    this.#rows = rows;
  }

  nameOf(member: ByteString): Name {
    if (member.length <= shortBytesMax) return member;
    this.#rows.charge(digestCost + member.length);
    return member.slice(0, shortBytesMax) + sha256(member);
  }

  get(name: Name): ByteString | undefined {
    return this.#rows.get(rowKey(name));
  }

  /** The data of a member that is in the tree. */
  require(name: Name): ByteString {
    return requiredRow(this.#rows, rowKey(name));
  }

  add(name: Name, member: ByteString, data: ByteString): void {
    if (isLong(name)) this.#rows.put(textKey(name), member);
    this.update(name, data);
  }

  update(name: Name, data: ByteString): void {
    this.#rows.put(rowKey(name), data);
  }

  remove(name: Name): void {
    if (isLong(name)) this.#rows.delete(textKey(name));
    this.#rows.delete(rowKey(name));
  }

  textOf(name: Name): ByteString {
    return isLong(name) ? requiredRow(this.#rows, textKey(name)) : name;
  }

  /** Compares a member with `text` in byte order. It reads a long member's row only if the first bytes are the same. */
  compare(name: Name, text: ByteString): number {
    const start = name.slice(0, shortBytesMax);
    const member = isLong(name) && text.startsWith(start) ? this.textOf(name) : start;
    return member < text ? -1 : member > text ? 1 : 0;
  }

  /**
   * Returns about `count` members. A cursor is a hash, and members with the same hash share a page. So a walk returns
   * each member that stays throughout exactly once, whatever else changes.
   */
  page(cursor: number, count: number): Page<ByteString> {
    const entries: Page<ByteString>["entries"] = [];
    let [lastHash, bytes] = [-1, 0];
    for (const [key, data] of this.#rows.scan(rowPrefixes.member + numberKey(cursor), prefixEnd(rowPrefixes.member))) {
      if (!isMemberKey(key)) throw malformedCollection();
      this.#rows.charge(rowCost);
      const hash = numberAt(key, 1);
      if (hash !== lastHash && (entries.length >= count || bytes >= pageBytes)) return { cursor: hash, entries };
      const member = this.textOf(key.slice(1 + numberBytes));
      entries.push([member, data]);
      [lastHash, bytes] = [hash, bytes + member.length + data.length];
    }
    return { cursor: 0, entries };
  }
}
