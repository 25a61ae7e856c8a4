import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { RowCache } from "#dist/kv/row-cache.js";
import { checkProperty, choices } from "../support/property.js";
import { Partition, put, write } from "./partition.js";

describe("the cache of rows", () => {
  it("returns the last row that an owner set, or does not know", () => {
    const seen = { known: 0, forgotten: 0 };
    const property = fc.property(choices, ({ below, pick, oneIn }) => {
      const cache = new RowCache(32 * 1024);
      const owners = [cache.newOwner(), cache.newOwner()];
      const model = new Map();
      for (let step = 0; step < 1500; step++) {
        const [owner, key] = [pick(owners), pick(["", "\xff", "k".repeat(1020)]) + below(12)];
        if (oneIn(2)) {
          const row = oneIn(5) ? null : Buffer.alloc(pick([0, 1, 15, 16, 100, 100, 4096, 4097]), step);
          cache.set(owner, key, row);
          model.set(`${owner} ${key}`, row);
          continue;
        }
        const row = cache.get(owner, key);
        if (row !== undefined) deepStrictEqual(row, model.get(`${owner} ${key}`));
        if (model.has(`${owner} ${key}`)) seen[row === undefined ? "forgotten" : "known"]++;
        row?.fill(0);
      }
    });
    checkProperty(10, property);
    expect(Math.min(seen.known, seen.forgotten)).to.be.above(100);
  });

  it("stays within its bound", () => {
    const cache = new RowCache(64 * 1024);
    const keys = Array.from({ length: 5000 }, (_, index) => `k${index}`);
    for (const key of keys) cache.set(1, key, Buffer.alloc(100));
    expect(keys.filter((key) => cache.get(1, key)).length).to.be.within(1, 655);
  });

  it("serves a key that is in use without a read of the stored rows", () => {
    const partition = new Partition();
    partition.run(write("c", 1, [put("a", "1")]));
    partition.reload();
    expect([partition.text("a"), partition.text("b")]).to.deep.equal(["1", undefined]);
    partition.rows.get = (key) =>
      key.startsWith("k") ? expect.fail(key) : Map.prototype.get.call(partition.rows, key);
    expect([partition.text("a"), partition.text("b")]).to.deep.equal(["1", undefined]);
    partition.run(write("c", 2, [{ op: "delete", key: "a" }, put("b", "2")]));
    partition.checkpoint();
    expect([partition.text("a"), partition.text("b")]).to.deep.equal([undefined, "2"]);
  });
});
