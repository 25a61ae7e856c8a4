import { deepStrictEqual, strictEqual } from "node:assert";
import { expect } from "chai";
import { CountedTree } from "#dist/kv/redis/collections/counted-tree.js";
import { choices, sampleOf } from "../support/property.js";
import { CollectionRows } from "./collection-rows.js";

/** How many rows lie on the way to an item. */
function depthAt(rows, rank) {
  const before = rows.touched;
  new CountedTree(rows, "unsorted").at(rank);
  return rows.touched - before;
}

/** Checks the saved rows against the model, and returns the tree's depth. */
function checkRows(rows, model) {
  const tree = new CountedTree(rows, "unsorted");
  deepStrictEqual([tree.size, [...tree.range(0, tree.size)]], [model.length, model]);
  const before = rows.touched;
  Array.from(new CountedTree(rows, "unsorted").range(0, model.length));
  strictEqual(rows.stored.size, model.length === 0 ? 0 : rows.touched - before, "every row is in the tree");
  const lengths = [...rows.stored.values()].map(({ length }) => length);
  expect(Math.max(0, ...lengths)).to.be.at.most(2048);
  const weight = model.reduce((sum, item) => sum + item.length + 12, 0);
  expect(lengths.length, "no row is nearly empty").to.be.at.most(1 + weight / 380);
  const depths = new Set([0, model.length >> 1, model.length - 1].map((rank) => depthAt(rows, rank)));
  strictEqual(depths.size, 1, "all leaves are equally deep");
  return [...depths][0];
}

describe("the counted tree", () => {
  it("acts as an array while it grows and shrinks, and leaves no row behind", () => {
    const depths = new Set();
    const { below, pick, oneIn } = sampleOf(choices);
    for (let run = 0; run < 6; run++) {
      const [rows, model] = [new CollectionRows(), []];
      let tree = new CountedTree(rows, "unsorted");
      for (let step = 0; step < 150 || model.length > 0; step++) {
        const start = pick([0, model.length, below(model.length + 1)]);
        const count = pick([1, 1, 3, 40, oneIn(5) ? 1500 : 150]);
        const end = Math.min(model.length, start + count);
        deepStrictEqual([...tree.range(start, end, true)], model.slice(start, end).reverse());
        if (step < 150 && !oneIn(3)) {
          const items = Array.from({ length: count }, (_, at) => `${step}.${at}`.padEnd(pick([0, 129]), "\xff"));
          tree.insert(start, items);
          model.splice(start, 0, ...items);
        } else deepStrictEqual(tree.remove(start, end), model.splice(start, count));
        strictEqual(tree.size, model.length);
        if (oneIn(2)) continue;
        tree.save();
        tree = new CountedTree(rows, "unsorted");
        if (oneIn(15)) depths.add(checkRows(rows, model));
      }
      tree.save();
      strictEqual(rows.stored.size, 0);
    }
    expect([...depths]).to.include.members([2, 3]);
  });

  it("finds the rank of any item in a sorted tree, and compares only items that are still there", () => {
    const { below, oneIn } = sampleOf(choices);
    for (let run = 0; run < 3; run++) {
      const [rows, model, present] = [new CollectionRows(), [], new Set()];
      let tree = new CountedTree(rows, "sorted");
      let depth = 0;
      for (let step = 0; step < 3000; step++) {
        const item = String(below(100_000)).padEnd(100, "-");
        const rank = tree.countBefore((other) => {
          strictEqual(present.has(other), true);
          return other < item;
        });
        strictEqual((model[rank - 1] ?? "") < item && item <= (model[rank] ?? item), true);
        if (oneIn(step < 2000 ? 8 : 1)) {
          const count = Math.min(1 + below(2), model.length - rank);
          deepStrictEqual(tree.remove(rank, rank + count), model.slice(rank, rank + count));
          for (const removed of model.splice(rank, count)) present.delete(removed);
        } else if (!present.has(item)) {
          tree.insert(rank, [item]);
          model.splice(rank, 0, item);
          present.add(item);
        }
        if (!oneIn(4)) continue;
        tree.save();
        tree = new CountedTree(rows, "sorted");
        if (oneIn(50)) depth = Math.max(depth, checkRows(rows, model));
      }
      expect(depth).to.be.at.least(3);
    }
  });
});
