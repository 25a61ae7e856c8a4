/** A slot of version 1 must do the same in this code as in the released one, or mixed replicas would differ (rule 24). */
import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { encode } from "#dist/base/encoding.js";
import { compactBatch } from "#dist/kv/compact-codec.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { completePolicy } from "#dist/model/policy.js";
import { checkProperty, choices } from "../support/property.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { released } from "./builds.js";

const classes = [(await released.load("kv/machine.js")).StateMachine, StateMachine];
const policy = completePolicy({}, new Map([["home", 3]]), "home");
const descriptor = { id: 1, name: "p", policy, revision: 0, stamp: 0, awaitsLoad: false };
const keys = ["a", "b", "c", "d", "\xffllock"];
const values = ["", "7", "007", "x", "y".repeat(5000), "0".repeat(1 << 20)].map((text) => Buffer.from(text));

function drawCommand({ below, pick, oneIn, upTo }, head, timeMs) {
  const identity = { client: pick(["c", "d", "e"]), sequence: head.slot + below(3), stamp: timeMs, released: 0 };
  const value = () => (oneIn(40) ? values.at(-1) : pick(values.slice(0, -1)));
  if (oneIn(20)) return { type: "mark" };
  if (oneIn(30) || (head.load?.next ?? null) !== null) {
    const entries = upTo(3, () => [pick(keys), value(), pick([0, timeMs + 500])]);
    const piece = { ticket: `t${head.slot}`, index: 0, mode: "overwrite", floor: 0, entries, last: true };
    return { type: "load", ...identity, ...piece };
  }
  // More keys than one slot removes fall due together.
  const flood = () =>
    Array.from({ length: 900 }, () => ({ op: "put", key: `f${below(1e6)}`, value: values[1], ttlMs: 900 }));
  const operation = () => {
    const op = pick(["get", "put", "put", "putIfAbsent", "delete", "increment", "touch"]);
    const ttlMs = op === "touch" || (op.startsWith("put") && oneIn(2)) ? pick([1, 900, 200_000]) : undefined;
    return { op, key: pick(keys), ttlMs, ...(op.startsWith("put") && { value: value() }), by: 1 };
  };
  const checks = oneIn(4) ? [{ key: pick(keys), revision: pick([0, head.revision]) }] : [];
  return { type: "write", ...identity, checks, ops: oneIn(12) ? flood() : upTo(5, operation) };
}

describe("slots of version 1", function () {
  this.timeout(120_000);

  it("have the same outcomes and leave the same rows as in the released code, whichever code loads those", () => {
    const seen = new Set();
    const property = fc.property(choices, (draw) => {
      const copies = classes.map((StateMachine) => {
        const rows = new SortedRows();
        return { rows, machine: new StateMachine(rows, descriptor) };
      });
      let timeMs = 1_800_000_000_000;
      for (let slot = 1; slot <= 60; slot++) {
        timeMs += draw.pick([-2000, 0, 10, 10, 700, 700, 70_000]);
        const commands = draw.upTo(4, () => drawCommand(draw, copies[0].machine.head, timeMs));
        const value = encode(compactBatch({ timeMs, clientsMax: 2, historyBytes: 20_000, commands }));
        const [before, now] = copies.map(({ machine }) => {
          const outcomes = [];
          machine.apply(value, (_, outcome) => outcomes.push(outcome));
          return outcomes;
        });
        deepStrictEqual({ slot, outcomes: now }, { slot, outcomes: before });
        for (const { type } of now) seen.add(type);
        if (!draw.oneIn(6)) continue;
        for (const { rows, machine } of copies) rows.write(machine.checkpoint());
        deepStrictEqual(copies[1].rows, copies[0].rows, `the rows differ at slot ${slot}`);
        const order = draw.oneIn(2) ? classes : classes.toReversed();
        for (const [index, copy] of copies.entries()) copy.machine = new order[index](copy.rows, descriptor);
      }
    });
    checkProperty(25, property);
    expect([...seen]).to.include.members(["txn", "failed", "loaded", "crowded", "badStamp"]);
  });
});
