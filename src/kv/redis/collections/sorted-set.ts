import type { ByteString } from "../../../base/byte-string.js";
import { malformedCollection } from "../errors.js";
import type { Collection } from "../keyspace.js";
import { CountedTree } from "./counted-tree.js";
import { Members, type Name, type Page } from "./members.js";

export type Scored = [member: ByteString, score: number];

const scoreBytes = 8;
const scratch = new DataView(new ArrayBuffer(scoreBytes));

/** Eight bytes that sort as the scores do. Negative zero becomes zero, as it does in a small sorted set of Redis. */
function encodeScore(score: number): ByteString {
  scratch.setFloat64(0, score + 0);
  let bytes = "";
  for (let at = 0; at < scoreBytes; at++)
    bytes += String.fromCharCode(scratch.getUint8(at) ^ (score < 0 ? 0xff : at === 0 ? 0x80 : 0));
  return bytes;
}

function numberIn(bytes: ByteString): number {
  const isNegative = bytes.charCodeAt(0) < 0x80;
  for (let at = 0; at < scoreBytes; at++)
    scratch.setUint8(at, bytes.charCodeAt(at) ^ (isNegative ? 0xff : at === 0 ? 0x80 : 0));
  return scratch.getFloat64(0);
}

export function isScore(bytes: ByteString): boolean {
  return bytes.length === scoreBytes && !Number.isNaN(numberIn(bytes));
}

/** NaN is refused, as the bytes that it would be stored as depend on the machine. */
function decodeScore(bytes: ByteString): number {
  const score = numberIn(bytes);
  if (Number.isNaN(score)) throw malformedCollection();
  return score;
}

/**
 * The rows of a sorted set. A member's row holds its score. The tree holds each score with its member's name, in the
 * order of scores and then of members.
 */
export class SortedSet {
  readonly #rows: Collection;
  readonly #members: Members;
  #opened: CountedTree | undefined;

  constructor(rows: Collection) {
    this.#rows = rows;
    this.#members = new Members(rows);
  }

  /** Reading a score needs no tree. */
  get #tree(): CountedTree {
    return (this.#opened ??= new CountedTree(this.#rows, "sorted"));
  }

  get size(): number {
    return this.#tree.size;
  }

  scoreOf(member: ByteString): number | undefined {
    const score = this.#members.get(this.#members.nameOf(member));
    return score === undefined ? undefined : decodeScore(score);
  }

  rankOf(member: ByteString): number | undefined {
    const score = this.#members.get(this.#members.nameOf(member));
    return score === undefined ? undefined : this.#rank(score, member);
  }

  /** Counts the members whose score is below `score`, or with `orEqual` at most `score`. */
  countBelowScore(score: number, orEqual: boolean): number {
    const bound = encodeScore(score);
    return this.#tree.countBefore((item) => item < bound || (orEqual && item.startsWith(bound)));
  }

  /** The same by the members' text. As in Redis, it is meaningful only if all scores are equal. */
  countBelowMember(member: ByteString, orEqual: boolean): number {
    return this.#tree.countBefore((item) => this.#members.compare(item.slice(scoreBytes), member) < (orEqual ? 1 : 0));
  }

  /** `old` is the member's present score, which the caller has read. */
  set(member: ByteString, score: number, old: number | undefined): void {
    const [name, bytes] = [this.#members.nameOf(member), encodeScore(score)];
    if (old === undefined) this.#members.add(name, member, bytes);
    else {
      this.#removeItem(encodeScore(old), member);
      this.#members.update(name, bytes);
    }
    this.#tree.insert(this.#rank(bytes, member), [bytes + name]);
  }

  delete(member: ByteString): boolean {
    const name = this.#members.nameOf(member);
    const score = this.#members.get(name);
    if (score === undefined) return false;
    this.#removeItem(score, member);
    this.#members.remove(name);
    return true;
  }

  at(rank: number): Scored {
    return this.#scoredOf(this.#tree.at(rank));
  }

  /** Yields the members from rank `start` up to, but not including, `end`. */
  *range(start: number, end: number, reverse = false): Generator<Scored> {
    for (const item of this.#tree.range(start, end, reverse)) yield this.#scoredOf(item);
  }

  remove(start: number, end: number): void {
    for (const item of this.#tree.remove(start, end)) this.#members.remove(item.slice(scoreBytes));
  }

  page(cursor: number, count: number): Page<number> {
    const page = this.#members.page(cursor, count);
    return { cursor: page.cursor, entries: page.entries.map(([member, score]) => [member, decodeScore(score)]) };
  }

  save(): void {
    this.#opened?.save();
  }

  #rank(score: ByteString, member: ByteString): number {
    return this.#tree.countBefore((item) =>
      item.startsWith(score) ? this.#members.compare(item.slice(scoreBytes), member) < 0 : item < score,
    );
  }

  #removeItem(score: ByteString, member: ByteString): void {
    const rank = this.#rank(score, member);
    this.#tree.remove(rank, rank + 1);
  }

  #scoredOf(item: ByteString): Scored {
    const name: Name = item.slice(scoreBytes);
    return [this.#members.textOf(name), decodeScore(item)];
  }
}
