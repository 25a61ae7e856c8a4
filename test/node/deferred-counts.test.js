import { expect } from "chai";
import { DeferredWork } from "#dist/partition/stores/deferred-work.js";

/** A store whose background steps run one at a time, when the test says so. */
function newStore() {
  const rows = new Set();
  const steps = [];
  return {
    put: (key) => rows.add(key),
    remove: (key) => rows.delete(key),
    sizeOf: (key) => (rows.has(key) ? 0 : undefined),
    keys: (start, end) => [...rows].filter((key) => key >= start && key < end).sort(),
    background: { run: (step) => steps.push(step) },
    runStep: () => steps.shift()?.({ rows: 100, spend: () => undefined }),
  };
}

describe("the counts of deferred work", () => {
  it("are exact after a start, though entries come and go on both sides of the count", () => {
    const store = newStore();
    const before = new DeferredWork(store, []);
    for (let id = 1; id <= 600; id++) for (const node of ["a#1", "b#1", "a#1"]) before.add(node, id);
    expect(before.counts.of("a#1")).to.equal(600);

    const work = new DeferredWork(store, []);
    expect(work.counts.of("b#1")).to.be.above(0);
    for (let round = 0; round < 20; round++) {
      for (const node of ["a#1", "b#1"]) work.remove(node, 1 + 30 * round);
      work.add("b#1", 1000 + (round % 5));
      store.runStep();
    }
    expect(["a#1", "b#1", "c#1"].map((node) => work.counts.of(node))).to.deep.equal([580, 585, 0]);
  });
});
