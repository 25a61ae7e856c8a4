import { expect } from "chai";
import { isCaught, mutants, patchedSources } from "./catalog.js";
import { Trial } from "./trial.js";

describe("the mutants", () => {
  const scenario = { file: "scenarios/stale-state.test.js", title: "goes on reading what it writes" };
  const inReads = (replace) => ({
    name: "example",
    file: "partition/data/reads",
    find: "submit(call: Kind): void {",
    replace: `submit(call: Kind): void { ${replace}`,
  });

  async function verdictOf(mutant, pinned) {
    const trial = new Trial(mutant, pinned, false);
    await trial.work();
    return trial.verdict;
  }

  it("still fit the source, and have names of their own", () => {
    for (const mutant of mutants) expect(patchedSources(mutant).size).to.be.above(0);
    expect(new Set(mutants.map(({ name }) => name)).size).to.equal(mutants.length);
  });

  it("are refused if a patch does not fit", () => {
    const patches = [inReads(";"), { ...inReads(";"), find: "no such text" }];
    expect(() => patchedSources({ name: "example", patches })).to.throw("in 0 places");
  });

  it("do not count as caught when they crash in a seed", async () => {
    const { isCaught, text } = await verdictOf(inReads("missing();"), 1);
    expect(text).to.match(/^SURVIVES seed 1; this does not count: ReferenceError/);
    expect(isCaught).to.equal(false);
  });

  it("do not count as caught when they crash in their scenario", async () => {
    const { isCaught, text } = await verdictOf({ ...inReads("missing();"), scenario });
    expect(text).to.match(/^SURVIVES its scenario; this does not count: ReferenceError/);
    expect(isCaught).to.equal(false);
  });

  it("count as caught by a check, and by a stall only if they expect it", () => {
    const stall = { name: "Stall", message: "waited 60000 ms for a move" };
    const assertion = { name: "AssertionError", message: "expected 1 to equal 2" };
    const violation = { name: "Violation", message: "slot 1 has two values" };
    const wrappedCrash = { name: "AssertionError", message: "expected [Function] to not throw but 'TypeError: x'" };
    const caught = (mutant) => [violation, assertion, stall, wrappedCrash].filter((each) => isCaught(mutant, each));
    expect(caught({})).to.deep.equal([violation]);
    expect(caught({ scenario })).to.deep.equal([violation, assertion]);
    expect(caught({ scenario, caughtBy: /for a move/ })).to.deep.equal([stall]);
  });
});
