/** The nodes of a counted tree, and the bytes of their rows. */
import { numberKey, type ByteString } from "../../../base/byte-string.js";
import { assert } from "../../../base/invariants.js";
import { malformedCollection } from "../errors.js";
import type { Collection } from "../keyspace.js";
import { numberAt, numberBytes, numberMax, requiredRow, rowPrefixes } from "./layout.js";

export interface TreeNode {
  readonly id: number;
  isLeaf: boolean;
  /** A leaf holds the tree's items. Any other node holds a link for each of its children. */
  items: ByteString[];
}

const rootId = 0;
export const rootKey = rowKey(rootId);

/** A node's weight is its bytes, plus this much for each item. The bound keeps its row within half a page of LMDB. */
export const itemWeight = 12;
export const weightMax = 2048;
/** A link to an item of this length still fits in a row. */
const itemBytesMax = 255 - 2 * numberBytes;
/** Decoding an item is charged as this many bytes. */
const itemCost = 12;

export function weightOf(items: ByteString[]): number {
  let weight = items.length * itemWeight;
  for (const item of items) weight += item.length;
  return weight;
}

/** A link is a child's id, the number of items below it, and in a sorted tree the first of those items. */
export function linkTo(child: TreeNode, isSorted: boolean): ByteString {
  const [first = ""] = isSorted ? child.items : [];
  return numberKey(child.id) + numberKey(countBelow(child)) + (child.isLeaf ? first : firstOfLink(first));
}

export function countOfLink(link: ByteString): number {
  return numberAt(link, numberBytes);
}

export function firstOfLink(link: ByteString): ByteString {
  return link.slice(2 * numberBytes);
}

export function countBelow({ isLeaf, items }: TreeNode, end = items.length): number {
  if (isLeaf) return end;
  let count = 0;
  for (let index = 0; index < end; index++) count += countOfLink(items[index] ?? "");
  return count;
}

/** A row is one byte that tells a leaf, and each item after one byte with its length. */
function encode({ isLeaf, items }: TreeNode): ByteString {
  let row = isLeaf ? "l" : "b";
  for (const item of items) {
    assert(item.length <= 255, "an item of a tree has at most 255 bytes");
    row += String.fromCharCode(item.length) + item;
  }
  return row;
}

/** Undefined if `save` would never write this row. */
export function decodeNode(id: number, row: ByteString): TreeNode | undefined {
  const start = id === rootId ? numberBytes : 0;
  const isLeaf = row[start] === "l";
  if ((!isLeaf && row[start] !== "b") || row.length > weightMax) return undefined;
  if (id === rootId && numberAt(row, 0) >= numberMax) return undefined;
  const items: ByteString[] = [];
  for (let at = start + 1; at < row.length;) {
    const length = row.charCodeAt(at);
    const end = at + 1 + length;
    if (end > row.length || (isLeaf ? length > itemBytesMax : length < 2 * numberBytes)) return undefined;
    items.push(row.slice(at + 1, end));
    at = end;
  }
  return items.length > 0 && weightOf(items) <= weightMax ? { id, isLeaf, items } : undefined;
}

function rowKey(id: number): ByteString {
  return rowPrefixes.node + numberKey(id);
}

/**
 * The nodes that one command has touched. Each is read once and written once, however many elements the command has.
 * The root's row starts with the last id given out.
 *
 * A client can have written any rows. So each node is checked as it is read: it has one link to it, with the right count. The
 * nodes in memory are then a tree, on which every loop ends.
 */
export class TreeNodes {
  readonly root: TreeNode;
  readonly #rows: Collection;
  readonly #loaded = new Map<number, TreeNode>();
  readonly #changed = new Set<TreeNode>();
  /** The ids of the root, and of the nodes to which those in memory have links. */
  readonly #linked = new Set([rootId]);
  #lastId: number;

  constructor(rows: Collection) {
    const row = rows.get(rootKey);
    this.#rows = rows;
    this.#lastId = row === undefined ? rootId : numberAt(row, 0);
    this.root = row === undefined ? { id: rootId, isLeaf: true, items: [] } : this.#decode(rootId, row);
    if (countBelow(this.root) >= numberMax) throw malformedCollection();
  }

  /** Returns a number that this tree has never given out. */
  newId(): number {
    this.#changed.add(this.root);
    return ++this.#lastId;
  }

  child(parent: TreeNode, index: number): TreeNode {
    const link = parent.items[index];
    if (link === undefined) throw malformedCollection();
    const id = numberAt(link, 0);
    const loaded = this.#loaded.get(id);
    if (loaded) return loaded;
    const node = this.#decode(id, requiredRow(this.#rows, rowKey(id)));
    if (countBelow(node) !== countOfLink(link)) throw malformedCollection();
    this.#loaded.set(id, node);
    return node;
  }

  create(isLeaf: boolean, items: ByteString[]): TreeNode {
    const node = { id: this.newId(), isLeaf, items };
    this.#noteLink(node.id);
    this.#loaded.set(node.id, node);
    this.#changed.add(node);
    return node;
  }

  setItems(node: TreeNode, items: ByteString[]): void {
    node.items = items;
    this.#changed.add(node);
  }

  addToCount(parent: TreeNode, index: number, growth: number): void {
    const link = parent.items[index] ?? "";
    parent.items[index] = link.slice(0, numberBytes) + numberKey(countOfLink(link) + growth) + firstOfLink(link);
    this.#changed.add(parent);
  }

  /** Writes the changed nodes. A node with no items loses its row. */
  save(): void {
    for (const node of this.#changed) {
      if (node.items.length === 0) this.#rows.delete(rowKey(node.id));
      else this.#rows.put(rowKey(node.id), (node === this.root ? numberKey(this.#lastId) : "") + encode(node));
    }
    this.#changed.clear();
  }

  #decode(id: number, row: ByteString): TreeNode {
    const node = decodeNode(id, row);
    if (!node) throw malformedCollection();
    this.#rows.charge(node.items.length * itemCost);
    if (!node.isLeaf) for (const link of node.items) this.#noteLink(numberAt(link, 0));
    return node;
  }

  #noteLink(id: number): void {
    if (this.#linked.size === this.#linked.add(id).size) throw malformedCollection();
  }
}
