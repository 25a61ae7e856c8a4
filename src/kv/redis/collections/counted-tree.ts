import type { ByteString } from "../../../base/byte-string.js";
import { malformedCollection } from "../errors.js";
import type { Collection } from "../keyspace.js";
import {
  countBelow,
  countOfLink,
  firstOfLink,
  itemWeight,
  linkTo,
  TreeNodes,
  weightMax,
  weightOf,
  type TreeNode,
} from "./tree-nodes.js";

const weightMin = weightMax / 4;
/** A longer run of new items is inserted in several steps. */
const itemsPerStep = 1024;
/** What a step through a node in memory is charged as, in bytes. Each link that it passes adds one. */
const stepCost = 32;

/** A node on the way from the root to a rank, and the position in it at which the way goes on. */
type Step = [node: TreeNode, index: number];

/** Halves the items by weight until each part fits in a node. */
function split(items: ByteString[]): ByteString[][] {
  const weight = weightOf(items);
  if (weight <= weightMax) return [items];
  let left = 0;
  const middle = items.findIndex((item) => (left += item.length + itemWeight) > weight / 2);
  return [...split(items.slice(0, middle)), ...split(items.slice(middle))];
}

/**
 * A sequence of short items in a B+ tree whose nodes are rows. Each link counts the items below it, so an item is found
 * by its rank, which is its position from 0, in logarithmic time. Changes reach the rows at `save`.
 */
export class CountedTree {
  readonly #rows: Collection;
  readonly #nodes: TreeNodes;
  readonly #isSorted: boolean;
  #size: number;

  /** The caller keeps a sorted tree in order. Only a sorted tree can be searched. */
  constructor(rows: Collection, order: "sorted" | "unsorted") {
    this.#rows = rows;
    this.#nodes = new TreeNodes(rows);
    this.#isSorted = order === "sorted";
    this.#size = countBelow(this.#nodes.root);
  }

  get size(): number {
    return this.#size;
  }

  newId(): number {
    return this.#nodes.newId();
  }

  at(rank: number): ByteString {
    const [leaf, index] = this.#leafAt(rank);
    return leaf.items[index] ?? "";
  }

  /** Yields the items from rank `start` up to, but not including, `end`. The tree must not change meanwhile. */
  *range(start: number, end: number, reverse = false): Generator<ByteString> {
    for (let left = end - start; left > 0;) {
      const [{ items }, index] = this.#leafAt(reverse ? start + left - 1 : end - left);
      const part = reverse
        ? items.slice(Math.max(0, index + 1 - left), index + 1).reverse()
        : items.slice(index, index + left);
      left -= part.length;
      yield* part;
    }
  }

  /** Counts the items for which `isBefore` holds. Those must all come before the others. */
  countBefore(isBefore: (item: ByteString) => boolean): number {
    let count = 0;
    for (let node = this.#nodes.root; ;) {
      let [low, high] = [0, node.items.length];
      while (low < high) {
        const middle = (low + high) >>> 1;
        const item = node.items[middle] ?? "";
        if (isBefore(node.isLeaf ? item : firstOfLink(item))) low = middle + 1;
        else high = middle;
      }
      this.#rows.charge(2 * stepCost + low);
      if (node.isLeaf || low === 0) return count + low;
      count += countBelow(node, low - 1);
      node = this.#nodes.child(node, low - 1);
    }
  }

  insert(rank: number, items: ByteString[]): void {
    for (let done = 0; done < items.length; done += itemsPerStep)
      this.#spliceLeaf(rank + done, 0, items.slice(done, done + itemsPerStep));
  }

  /** Removes the items from rank `start` up to, but not including, `end`, and returns them. */
  remove(start: number, end: number): ByteString[] {
    if (end > this.#size) throw malformedCollection();
    const removed: ByteString[] = [];
    while (removed.length < end - start) removed.push(...this.#spliceLeaf(start, end - start - removed.length, []));
    return removed;
  }

  save(): void {
    this.#nodes.save();
  }

  /** The rank after the last item leads to the end of the last leaf. `ancestors` receives the steps above the leaf. */
  #leafAt(rank: number, ancestors?: Step[]): Step {
    let node = this.#nodes.root;
    while (!node.isLeaf) {
      let index = 0;
      for (; index < node.items.length - 1; index++) {
        const count = countOfLink(node.items[index] ?? "");
        if (rank < count) break;
        rank -= count;
      }
      this.#rows.charge(stepCost + index);
      ancestors?.push([node, index]);
      node = this.#nodes.child(node, index);
    }
    return [node, rank];
  }

  /** Removes up to `count` items, as far as the leaf of `rank` goes, and puts `items` in their place. */
  #spliceLeaf(rank: number, count: number, items: ByteString[]): ByteString[] {
    const ancestors: Step[] = [];
    const [leaf, at] = this.#leafAt(rank, ancestors);
    const removed = leaf.items.splice(at, count, ...items);
    const weight = weightOf(leaf.items);
    const growth = items.length - removed.length;
    this.#size += growth;
    if (weight >= weightMin && weight <= weightMax && (at > 0 || !this.#isSorted)) {
      // Most changes leave the tree's shape and its links' first items as they are.
      this.#nodes.setItems(leaf, leaf.items);
      for (const [parent, index] of ancestors) this.#nodes.addToCount(parent, index, growth);
    } else {
      for (const [parent, index] of ancestors.reverse()) this.#balanceChild(parent, index);
      this.#balanceRoot();
    }
    return removed;
  }

  /** Joins a light child with its neighbour, splits a heavy one, and renews the parent's links. */
  #balanceChild(parent: TreeNode, index: number): void {
    const child = this.#nodes.child(parent, index);
    const isLight = weightOf(child.items) < weightMin;
    const start = isLight ? Math.max(0, index - 1) : index;
    const old = isLight ? [this.#nodes.child(parent, start), this.#nodes.child(parent, start + 1)] : [child];
    if (old.some(({ isLeaf }) => isLeaf !== child.isLeaf)) throw malformedCollection();
    this.#rows.charge(weightMin);
    const parts = split(isLight ? old.flatMap(({ items }) => items) : child.items);
    for (const [at, node] of old.entries()) this.#nodes.setItems(node, parts[at] ?? []);
    const links = parts.map((items, at) => linkTo(old[at] ?? this.#nodes.create(child.isLeaf, items), this.#isSorted));
    parent.items.splice(start, old.length, ...links);
  }

  /** The root keeps its id: the tree grows and shrinks by moving items between the root and its children. */
  #balanceRoot(): void {
    const nodes = this.#nodes;
    const { root } = nodes;
    let { items } = root;
    while (weightOf(items) > weightMax) {
      items = split(items).map((part) => linkTo(nodes.create(root.isLeaf, part), this.#isSorted));
      root.isLeaf = false;
    }
    if (!root.isLeaf && items.length === 1) {
      const child = nodes.child(root, 0);
      ({ isLeaf: root.isLeaf, items } = child);
      nodes.setItems(child, []);
    }
    nodes.setItems(root, items);
  }
}
