import { expect } from "chai";
import fc from "fast-check";
import { checkProperty, choices } from "../support/property.js";
import { checkLinearizable } from "./linearizability.js";
import { partitionModel } from "./partition-model.js";
import { randomHistory } from "./random-history.js";
import { registerModel } from "./register-model.js";

const RUNS = 5_000;

/** Tries every permutation that real time allows, with none of the checker's shortcuts. */
function hasOrder(model, state, left) {
  if (left.every(({ output }) => output === undefined)) return true;
  return left.some((next) => {
    if (left.some((other) => other.return < next.call)) return false;
    const { input, output } = next;
    const after = output === undefined ? model.apply(state, input).state : model.step(state, input, output);
    const rest = left.filter((other) => other !== next);
    return after !== undefined && hasOrder(model, after, rest);
  });
}

function registerInput(draw) {
  const inputs = [{ type: "read" }, { type: "write", value: draw(3) }, { type: "cas", from: draw(3), to: draw(3) }];
  return inputs[draw(3)];
}

function partitionInput(draw) {
  const pick = (...items) => items[draw(items.length)];
  const key = () => pick("a", "a", "b", "c");
  const op = () => {
    const name = pick("get", "get", "put", "put", "putIfAbsent", "delete", "increment");
    if (name === "increment") return { op: name, key: key(), by: pick(undefined, 2) };
    return { op: name, key: key(), ...(name.startsWith("put") && { value: pick("1", "2", "x", "y", "z") }) };
  };
  if (draw(15) === 0) return { type: "destroy" };
  if (draw(12) === 0) return { type: "deleteRange", ...pick({ start: "b" }, { end: "c" }) };
  const reading = pick({ type: "list" }, { type: "list" }, { type: "list", keysOnly: true }, { type: "count" });
  if (draw(5) === 0) return { ...reading, start: pick(undefined, "b"), limit: pick(undefined, 1), reverse: !draw(2) };
  const check = () => ({
    key: key(),
    ...pick({ revision: draw(3) }, { value: pick("1", "x", "y") }, { exists: !draw(2) }),
  });
  const checks = Array.from({ length: pick(0, 0, 0, 0, 1, 1, 2) }, check);
  return { type: "txn", checks, ops: Array.from({ length: pick(1, 1, 2, 3) }, op) };
}

/** A true history in which, more often than not, something is then recorded falsely. */
function doubtfulHistory(model, drawInput, draw) {
  const shape = { length: 4 + draw(6), clients: 1 + draw(3), outageEvery: 6 + draw(20), lateMax: 8 };
  const history = randomHistory(model, () => drawInput(draw), draw, shape);
  const pick = () => history[draw(history.length)];
  for (let errors = draw(3); errors > 0; errors--) {
    const altered = pick();
    if (altered.output === undefined) {
      altered.input = drawInput(draw);
    } else if (draw(2) === 0) {
      const { call } = pick();
      Object.assign(altered, { call, return: call + draw(3) });
    } else {
      let state = model.initial;
      for (let count = draw(6); count > 0; count--) state = model.apply(state, pick().input).state;
      altered.output = model.apply(state, altered.input).output;
    }
  }
  const hiddenThirds = draw(4);
  for (const { output } of history) {
    if (output?.revision !== undefined && draw(3) < hiddenThirds) output.revision = undefined;
    if (output?.deleted === true && draw(4) === 0) output.deleted = false;
  }
  return history;
}

const doubtfulHistories = (model, drawInput) => choices.map(({ below }) => doubtfulHistory(model, drawInput, below));

describe("the checker, against brute force", () => {
  for (const [name, model, drawInput] of [
    ["register", registerModel, registerInput],
    ["partition", partitionModel, partitionInput],
  ]) {
    it(`agrees on ${RUNS} small histories of a ${name}`, () => {
      const counts = { linearizable: 0, violation: 0 };
      const property = fc.property(doubtfulHistories(model, drawInput), (history) => {
        const expected = hasOrder(model, model.initial, history) ? "linearizable" : "violation";
        expect(checkLinearizable(model, history).verdict).to.equal(expected);
        counts[expected]++;
      });
      checkProperty(RUNS, property);
      expect(Math.min(counts.linearizable, counts.violation)).to.be.above(RUNS / 20);
    });
  }

  it("never narrows a linearizable history into one that is not", () => {
    const { initial, narrowings } = partitionModel;
    let count = 0;
    const property = fc.property(doubtfulHistories(partitionModel, partitionInput), (history) => {
      if (!hasOrder(partitionModel, initial, history)) return;
      const answered = history.filter(({ output }) => output !== undefined);
      for (const narrow of narrowings(history, initial, answered)) {
        expect(checkLinearizable(partitionModel, narrow).verdict).to.equal("linearizable");
        count++;
      }
    });
    checkProperty(RUNS / 2, property);
    expect(count).to.be.above(RUNS / 2);
  });
});
