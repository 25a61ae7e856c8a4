import { expect } from "chai";
import fc from "fast-check";
import { checkProperty, choices } from "../support/property.js";
import { checkSerializable } from "./serializability.js";

const RUNS = 2_000;

const get = (partition, key, found) => ({ op: "get", partition, key, found });
const list = (partition, ...found) => ({ op: "list", partition, start: "", end: "z", found });
const put = (partition, key, value) => ({ op: "put", partition, key, value });
const add = (partition, key, by) => ({ op: "increment", partition, key, by });
const during = (call, end, ...steps) => ({
  client: call,
  call,
  return: end,
  input: { steps },
  output: end === Infinity ? undefined : {},
});
const verdictOn = (...history) => checkSerializable(history).verdict;

describe("the checker of transactions across partitions", () => {
  it("catches write skew", () => {
    const raise = (own, foundInA) =>
      during(0, 9, get("a", "flag", foundInA), get("b", "flag", null), put(own, "flag", "1"));
    expect(verdictOn(raise("a", null), raise("b", null))).to.equal("violation");
    expect(verdictOn(raise("a", null), raise("b", "1"))).to.equal("serializable");
  });

  it("catches a phantom", () => {
    const first = during(0, 9, list("b"), put("a", "x", "1"));
    expect(verdictOn(first, during(0, 9, list("a"), put("b", "y", "1")))).to.equal("violation");
    expect(verdictOn(first, during(0, 9, list("a", ["x", "1"]), put("b", "y", "1")))).to.equal("serializable");
  });

  it("catches a torn read, and says what the reader should have found", () => {
    const transfer = during(0, 9, add("a", "n", -5), add("b", "n", 5));
    const { verdict, explanation } = checkSerializable([
      transfer,
      during(1, 8, get("a", "n", "-5"), get("b", "n", null)),
    ]);
    expect(verdict).to.equal("violation");
    expect(explanation).to.include("not strictly serializable").and.include("here it would give get b:n = 5");
  });

  it("catches an order that is serial but goes against real time", () => {
    const writes = [during(0, 1, put("a", "k", "1")), during(2, 3, put("b", "k", "1"))];
    expect(verdictOn(...writes, during(0, 9, get("a", "k", null), get("b", "k", "1")))).to.equal("violation");
    expect(verdictOn(...writes, during(0, 9, get("a", "k", "1"), get("b", "k", null)))).to.equal("serializable");
  });

  it("lets an unknown outcome take effect late or never, but only once, whole, and on what it has read", () => {
    const lost = during(0, Infinity, get("a", "k", null), add("a", "n", 1), add("b", "n", 1));
    const sees = (at, a, b) => during(at, at + 1, get("a", "n", a), get("b", "n", b));
    expect(verdictOn(lost, sees(2, null, null))).to.equal("serializable");
    expect(verdictOn(lost, sees(2, null, null), sees(4, "1", "1"))).to.equal("serializable");
    expect(verdictOn(lost, sees(2, "1", null))).to.equal("violation");
    expect(verdictOn(lost, sees(2, "2", "2"))).to.equal("violation");
    expect(verdictOn(lost, during(1, 1, put("a", "k", "v")), sees(2, null, null), sees(4, "1", "1"))).to.equal(
      "violation",
    );
  });

  it(`agrees with brute force on ${RUNS} small histories`, () => {
    const counts = { serializable: 0, violation: 0 };
    const property = fc.property(
      choices.map(({ below }) => doubtfulHistory(below)),
      (history) => {
        const expected = hasOrder({ a: {}, b: {} }, history) ? "serializable" : "violation";
        expect(checkSerializable(history).verdict).to.equal(expected);
        counts[expected]++;
      },
    );
    checkProperty(RUNS, property);
    expect(Math.min(counts.serializable, counts.violation)).to.be.above(RUNS / 20);
  });
});

/** Performs a step on plain objects, with none of the checker's code. Returns what a read finds. */
function perform(store, { op, partition, key, start, end, value, by }) {
  const keys = store[partition];
  if (op === "get") return keys[key] ?? null;
  if (op === "list")
    return Object.entries(keys)
      .filter(([each]) => each >= start && each < end)
      .sort();
  if (op === "delete") delete keys[key];
  else keys[key] = op === "put" ? value : String(Number(keys[key] ?? 0) + by);
  return undefined;
}

/** Tries every order that real time allows, of the answered transactions and of any of the others. */
function hasOrder(before, left) {
  if (left.every(({ output }) => output === undefined)) return true;
  return left.some((next) => {
    if (left.some((other) => other.return < next.call)) return false;
    const store = { a: { ...before.a }, b: { ...before.b } };
    const fits = next.input.steps.every((step) => JSON.stringify(perform(store, step)) === JSON.stringify(step.found));
    return (
      fits &&
      hasOrder(
        store,
        left.filter((other) => other !== next),
      )
    );
  });
}

/** Transactions that run one after another, with wide times. A step sometimes reads an earlier state, or is not applied. */
function doubtfulHistory(draw) {
  const states = [{ a: {}, b: {} }];
  return Array.from({ length: 2 + draw(6) }, (_, index) => {
    const store = structuredClone(states.at(-1));
    const steps = Array.from({ length: 1 + draw(4) }, () => {
      const op = ["get", "get", "list", "put", "increment", "delete"][draw(6)];
      const range = op === "list" ? { start: ["", "y"][draw(2)], end: ["y", "z"][draw(2)] } : { key: "xy"[draw(2)] };
      const step = { op, partition: "ab"[draw(2)], ...range, value: String(draw(3)), by: 1 };
      return { ...step, found: perform(draw(5) === 0 ? structuredClone(states[draw(states.length)]) : store, step) };
    });
    const isUnknown = draw(5) === 0;
    if (!isUnknown || draw(2) === 0) states.push(store);
    return during(2 * index - draw(6), isUnknown ? Infinity : 2 * index + draw(6), ...steps);
  });
}
