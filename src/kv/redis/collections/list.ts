import { numberKey, type ByteString } from "../../../base/byte-string.js";
import type { Collection } from "../keyspace.js";
import { CountedTree } from "./counted-tree.js";
import { numberBytes, requiredRow, rowPrefixes } from "./layout.js";

const shortBytesMax = 128;
/** An item of the tree is this byte and a short element. Or it is the key of a long element's row, and its length. */
const shortMark = "=";

function textKey(item: ByteString): ByteString {
  return item.slice(0, 1 + numberBytes);
}

/** The rows of a list: its elements, in order, in a counted tree. */
export class List {
  readonly #rows: Collection;
  readonly #tree: CountedTree;

  constructor(rows: Collection) {
    this.#rows = rows;
    this.#tree = new CountedTree(rows, "unsorted");
  }

  get size(): number {
    return this.#tree.size;
  }

  at(index: number): ByteString {
    return this.#elementOf(this.#tree.at(index));
  }

  /** The elements from `start` up to, but not including, `end`. */
  range(start: number, end: number): ByteString[] {
    return Array.from(this.#tree.range(start, end), (item) => this.#elementOf(item));
  }

  /** Yields the indexes that hold `element`, among the first `count` from the head, or from the tail. */
  *indexesOf(element: ByteString, fromTail = false, count = Infinity): Generator<number> {
    const { size } = this;
    const [start, end] = fromTail ? [Math.max(0, size - count), size] : [0, Math.min(size, count)];
    const isShort = element.length <= shortBytesMax;
    const wanted = isShort ? shortMark + element : numberKey(element.length);
    let index = fromTail ? end - 1 : start;
    for (const item of this.#tree.range(start, end, fromTail)) {
      if (isShort ? item === wanted : item.endsWith(wanted) && this.#elementOf(item) === element) yield index;
      index += fromTail ? -1 : 1;
    }
  }

  insert(index: number, elements: ByteString[]): void {
    const items = elements.map((element) => this.#store(element));
    this.#tree.insert(index, items);
  }

  /** Removes the elements from `start` up to, but not including, `end`. */
  remove(start: number, end: number): void {
    for (const item of this.#tree.remove(start, end)) if (!item.startsWith(shortMark)) this.#rows.delete(textKey(item));
  }

  save(): void {
    this.#tree.save();
  }

  #store(element: ByteString): ByteString {
    if (element.length <= shortBytesMax) return shortMark + element;
    const key = rowPrefixes.text + numberKey(this.#tree.newId());
    this.#rows.put(key, element);
    return key + numberKey(element.length);
  }

  #elementOf(item: ByteString): ByteString {
    return item.startsWith(shortMark) ? item.slice(1) : requiredRow(this.#rows, textKey(item));
  }
}
