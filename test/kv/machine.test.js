import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import { UnknownVersionError } from "#dist/base/invariants.js";
import { toByteString } from "#dist/base/byte-string.js";
import { encode } from "#dist/base/encoding.js";
import { drawing } from "./draw.js";
import { get, increment, Partition, put, startMs, write } from "./partition.js";
import { SortedRows } from "./sorted-rows.js";

const keys = ["a", "a\0", "a/1", "a/2", "b", "h", "é", "\ufeff", "\u{1f600}"].map(toByteString);
const bounds = ["", ...keys, "a/", "a/\xff", "\xff"];
const values = ["", "0", "-7", "007", "1.5", "x", "9007199254740990", "y".repeat(3000)].map((text) =>
  Buffer.from(text),
);

/** The specification: a map that is copied for each transaction, and kept only if all of that succeeds. */
class PlainMap {
  entries = new SortedRows();
  revision = 0;

  run({ checks, ops }) {
    if (checks.some(({ key, revision }) => (this.entries.get(key)?.revision ?? 0) !== revision)) {
      return { type: "txn", ok: false, revision: this.revision, results: [] };
    }
    const entries = new SortedRows(this.entries);
    let revision = this.revision;
    const set = (key, value) => {
      revision = this.revision + 1;
      entries.write([[key, value && { value, revision }]]);
    };
    const results = [];
    for (const { op, key, value, by } of ops) {
      const entry = entries.get(key) ?? null;
      if (op === "put" || (op === "putIfAbsent" && !entry)) set(key, value);
      if (op === "delete" && entry) set(key, null);
      let sum;
      if (op === "increment") {
        if (entry && !/^-?[0-9]+$/.test(entry.value)) return { type: "failed", code: "INVALID_ARGUMENT" };
        sum = BigInt(entry?.value.toString() ?? 0) + BigInt(by);
        if (sum >= 2n ** 53n) return { type: "failed", code: "LIMIT_EXCEEDED" };
        set(key, Buffer.from(String(sum)));
      }
      const shown = { get: { entry }, putIfAbsent: { winner: entry }, delete: { deleted: entry !== null } };
      results.push({ op, ...(op === "increment" ? { value: Number(sum) } : shown[op]) });
    }
    Object.assign(this, { entries, revision });
    return { type: "txn", ok: true, revision, results };
  }

  list({ start, end, limit, reverse }) {
    const all = this.entries.scan(start, end, reverse).map(([key, entry]) => ({ key, ...entry }));
    return { type: "page", revision: this.revision, entries: all.slice(0, limit), more: all.length > limit };
  }
}

function drawTransaction({ below, pick, oneIn, upTo }, plain) {
  const check = () => {
    const key = pick(keys);
    return { key, revision: oneIn(4) ? below(3) : (plain.entries.get(key)?.revision ?? 0) };
  };
  const operation = () => {
    const op = pick(["get", "put", "put", "putIfAbsent", "delete", "increment"]);
    if (op === "increment") return increment(pick(keys), below(7) - 3);
    return { op, key: pick(keys), ...(op.startsWith("put") && { value: pick(values) }) };
  };
  return { checks: upTo(2, check), ops: upTo(4, operation) };
}

describe("the state machine", () => {
  it("behaves as a plain map, with checkpoints and reloads at any slot", () => {
    const seen = new Set();
    for (let seed = 0; seed < 60; seed++) {
      const draw = drawing(seed);
      const { below, pick, oneIn, upTo } = draw;
      const partition = new Partition();
      const plain = new PlainMap();
      const same = (actual, expected) => deepStrictEqual({ seed, value: actual }, { seed, value: expected });
      let sequence = 0;
      for (let slot = 1; slot <= 50; slot++) {
        const expected = [];
        const commands = upTo(3, () => {
          const { checks, ops } = drawTransaction(draw, plain);
          expected.push(plain.run({ checks, ops }));
          return write("c", ++sequence, ops, { checks, released: sequence });
        });
        // A third of the runs stay at version 1, and a third rise halfway.
        const version = slot > 25 * (seed % 3) ? 2 : undefined;
        const outcomes = partition
          .apply(commands, { version })
          .map((o) => (o.code ? { type: o.type, code: o.code } : o));
        same(outcomes, expected);
        for (const { code, ok } of outcomes) seen.add(code ?? ok);
        if (oneIn(5)) partition.checkpoint();
        if (oneIn(7)) partition.reload();

        const range = { start: pick(bounds), end: pick(bounds), limit: 1 + below(6), reverse: oneIn(2) };
        same(partition.machine.list(range), plain.list(range));
        const reading = { checks: [], ops: [get(pick(keys))] };
        same(partition.machine.read(reading), plain.run(reading));
      }
      partition.reload();
      expect(partition.machine.head, `seed ${seed}`).to.include({
        slot: 50,
        keys: plain.entries.size,
        bytes: [...plain.entries].reduce((sum, [key, { value }]) => sum + key.length + value.length, 0),
      });
      partition.checkRows();
    }
    expect([...seen]).to.have.members([true, false, "INVALID_ARGUMENT", "LIMIT_EXCEEDED"]);
  });

  it("stores nothing between checkpoints", () => {
    const partition = new Partition();
    partition.run(write("c", 1, [put("a", "1")]));
    expect(partition.rows.size).to.equal(0);
  });

  it("spends a slot and nothing else on a no-op", () => {
    const { machine } = new Partition();
    const before = { ...machine.head };
    machine.apply(new Uint8Array(), expect.fail);
    expect(machine.head).to.deep.equal({ ...before, slot: 1 });
  });

  it("never lets its time go back", () => {
    const partition = new Partition();
    partition.apply([], { timeMs: startMs });
    partition.apply([], { timeMs: startMs - 1 });
    expect(partition.machine.head.timeMs).to.equal(startMs);
  });

  it("stops at a slot of a later version, or with a command that it does not know", () => {
    const { machine } = new Partition();
    for (const batch of [
      [3, startMs, 1, 1, []],
      [2, startMs, 1, 1, [{ type: "later" }]],
    ])
      expect(() => machine.apply(encode(batch), expect.fail)).to.throw(UnknownVersionError, "upgrade this node");
    expect(machine.head.slot).to.equal(0);
  });

  it("takes only the next version of its settings", () => {
    const partition = new Partition();
    const goal = { ticket: "t", kind: "handoff", node: "n" };
    const configure = (version, extras) => ({
      type: "configure",
      settings: { ...partition.machine.head.settings, version, extras, goal },
    });
    partition.apply([configure(2, ["early"]), configure(1, ["next"]), configure(1, ["late"])]);
    partition.reload();
    expect(partition.machine.head.settings).to.deep.include({ version: 1, extras: ["next"], goal });
  });

  it("marks the digest at a slot, which tells apart keys, values and revisions", () => {
    const markAfter = (...operations) => {
      const partition = new Partition();
      const writes = operations.map((operation, index) => write("c", index, [operation]));
      partition.apply([...writes, { type: "mark" }, write("d", 1, [put("later", "x")])], { version: undefined });
      expect(partition.machine.head.mark.slot).to.equal(1);
      return partition.machine.head.mark.digest;
    };
    const histories = [[put("a", "1")], [put("b", "1")], [put("a", "2")], [put("a", "1"), put("a", "1")]];
    expect(new Set(histories.map((history) => markAfter(...history))).size).to.equal(4);
    expect(markAfter(put("a", "1"), { op: "delete", key: "a" })).to.equal(markAfter());
  });

  describe("when destroyed (rule 14)", () => {
    const destroy = { type: "destroy", client: "d", sequence: 4, stamp: startMs, released: 0 };
    const earlier = write("c", 1, [increment("n")], { stamp: startMs + 5 });
    let partition;
    let outcomes;

    beforeEach(() => {
      partition = new Partition();
      outcomes = partition.apply([earlier, destroy, write("c", 2, [increment("n")])]);
      partition.reload();
    });

    it("takes a revision, applies nothing more, and still answers retries", () => {
      expect(outcomes.slice(1)).to.deep.equal([{ type: "destroyed", revision: 2 }, { type: "gone" }]);
      expect(partition.apply([earlier, destroy])).to.deep.equal(outcomes.slice(0, 2));
    });

    it("leaves a tombstone above which the next partition starts", () => {
      const { tombstone } = partition.machine.head;
      expect(tombstone).to.deep.equal({ revision: 2, stamp: startMs + 5, client: "d", sequence: 4 });
      const reborn = new Partition({ revision: tombstone.revision, stamp: tombstone.stamp });
      expect(reborn.apply([earlier, destroy]).map(({ type }) => type)).to.deep.equal(["badStamp", "badStamp"]);
      expect(reborn.run(write("c", 3, [put("a", "x")], { stamp: startMs + 6 })).revision).to.equal(3);
    });
  });
});
