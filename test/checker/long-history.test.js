import { expect } from "chai";
import { choices, sampleOf } from "../support/property.js";
import { checkLinearizable } from "./linearizability.js";
import { partitionModel } from "./partition-model.js";
import { hideReadRevisions, partitionTraffic, randomHistory } from "./random-history.js";

describe("the checker, on a long history", () => {
  let history;

  before(() => {
    const draw = sampleOf(choices).below;
    const shape = { length: 30_000, clients: 16, outageEvery: 3_000, lateMax: 2_000 };
    history = hideReadRevisions(randomHistory(partitionModel, partitionTraffic(draw, 12), draw, shape));
    expect(history.filter(({ output }) => output === undefined)).to.have.length.above(200);
  });

  it("finds an order in a few steps for each operation", () => {
    expect(checkLinearizable(partitionModel, history, { stepsMax: 20 * history.length }).verdict).to.equal(
      "linearizable",
    );
  });

  it("points, in a few lines, at one stale read near the end", () => {
    const isHit = ({ input, output }) => input.ops?.[0].op === "get" && output?.results[0].entry !== undefined;
    const index = history.findLastIndex(isHit);
    const { key } = history[index].input.ops[0];
    const old = history.slice(0, -1_000).findLast((other) => isHit(other) && other.input.ops[0].key === key);
    const corrupted = history.with(index, { ...history[index], output: old.output });

    const { verdict, explanation } = checkLinearizable(partitionModel, corrupted);
    expect(verdict).to.equal("violation");
    expect(explanation).to.include(`#${index} `);
    expect(explanation.split("\n")).to.have.length.below(30);
  });
});
