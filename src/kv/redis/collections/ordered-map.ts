import { numberKey, type ByteString } from "../../../base/byte-string.js";
import type { Collection } from "../keyspace.js";
import { CountedTree } from "./counted-tree.js";
import { numberAt, numberBytes } from "./layout.js";
import { Members, type Page } from "./members.js";

/**
 * The rows of a hash, and of a set, which is a hash with empty values. Each field has a serial number, higher than
 * those before it. The field's row holds that number and the value, and the tree holds the number and the field's name.
 * So fields are listed in the order of their arrival, as Redis lists a small hash, and can be picked by rank.
 */
export class OrderedMap {
  readonly #rows: Collection;
  readonly #members: Members;
  #opened: CountedTree | undefined;

  constructor(rows: Collection) {
    this.#rows = rows;
    this.#members = new Members(rows);
  }

  /** Reading or changing a value needs no tree. */
  get #tree(): CountedTree {
    return (this.#opened ??= new CountedTree(this.#rows, "sorted"));
  }

  get size(): number {
    return this.#tree.size;
  }

  get(field: ByteString): ByteString | undefined {
    return this.#members.get(this.#members.nameOf(field))?.slice(numberBytes);
  }

  has(field: ByteString): boolean {
    return this.get(field) !== undefined;
  }

  /** Returns whether the field is new. */
  set(field: ByteString, value: ByteString): boolean {
    const name = this.#members.nameOf(field);
    const old = this.#members.get(name);
    if (old === undefined) this.#append(name, field, value);
    else this.#members.update(name, old.slice(0, numberBytes) + value);
    return old === undefined;
  }

  /** Adds the field unless it exists, and returns whether it did. */
  add(field: ByteString, value = ""): boolean {
    const name = this.#members.nameOf(field);
    if (this.#members.get(name) !== undefined) return false;
    this.#append(name, field, value);
    return true;
  }

  delete(field: ByteString): boolean {
    const name = this.#members.nameOf(field);
    const serial = this.#members.get(name)?.slice(0, numberBytes);
    if (serial === undefined) return false;
    const rank = this.#tree.countBefore((item) => item < serial);
    this.#tree.remove(rank, rank + 1);
    this.#members.remove(name);
    return true;
  }

  fieldAt(rank: number): ByteString {
    return this.#members.textOf(this.#tree.at(rank).slice(numberBytes));
  }

  entryAt(rank: number): [field: ByteString, value: ByteString] {
    return this.#entryOf(this.#tree.at(rank));
  }

  *fields(): Generator<ByteString> {
    for (const item of this.#tree.range(0, this.size)) yield this.#members.textOf(item.slice(numberBytes));
  }

  *entries(): Generator<[field: ByteString, value: ByteString]> {
    for (const item of this.#tree.range(0, this.size)) yield this.#entryOf(item);
  }

  page(cursor: number, count: number): Page<ByteString> {
    const page = this.#members.page(cursor, count);
    return { cursor: page.cursor, entries: page.entries.map(([field, data]) => [field, data.slice(numberBytes)]) };
  }

  save(): void {
    this.#opened?.save();
  }

  #append(name: ByteString, field: ByteString, value: ByteString): void {
    const { size } = this;
    const serial = numberKey(size === 0 ? 0 : numberAt(this.#tree.at(size - 1), 0) + 1);
    this.#tree.insert(size, [serial + name]);
    this.#members.add(name, field, serial + value);
  }

  #entryOf(item: ByteString): [ByteString, ByteString] {
    const name = item.slice(numberBytes);
    return [this.#members.textOf(name), this.#members.require(name).slice(numberBytes)];
  }
}
