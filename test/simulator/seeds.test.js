import { expect } from "chai";
import { read } from "./adapters/read.js";
import { probe } from "./probes.js";
import { runSeed, runSeeds } from "./run.js";

describe("the simulator", () => {
  it("finds no failure in its first 20 seeds", () => {
    expect(runSeeds(1, 20).failures).to.deep.equal([]);
  });

  it("gives the same trace for the same seed, and another for another", () => {
    const traceOf = (seed) => {
      const lines = [];
      runSeed(seed, (line) => lines.push(line));
      return lines.slice(1);
    };
    const first = traceOf(7);
    expect(first).to.have.length.above(100);
    expect(traceOf(8)).to.not.deep.equal(first);
    expect(traceOf(7)).to.deep.equal(first);
  });

  it("refuses a probe on a method that does not exist", () => {
    expect(() => probe(class Renamed {}, "send", () => undefined)).to.throw("Renamed has no method send");
  });

  it("refuses to read a field that does not exist, even where its value may be undefined", () => {
    expect(read({ member: undefined }, "member?.partitions")).to.equal(undefined);
    expect(() => read({ renamed: {} }, "member?.partitions")).to.throw("there is no member");
    expect(() => read({ member: {} }, "member?.partitions")).to.throw("there is no partitions");
  });
});
