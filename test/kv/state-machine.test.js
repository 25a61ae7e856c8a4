import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { UnknownVersionError } from "#dist/base/invariants.js";
import { toByteString } from "#dist/base/byte-string.js";
import { encode } from "#dist/base/encoding.js";
import { arrayOfLength, arrayUpTo, checkProperty, oneIn } from "../support/property.js";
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

  meets({ test, key, revision, value }) {
    const entry = this.entries.get(key);
    if (test === "exists") return entry !== undefined;
    return test === "value" ? entry?.value.equals(value) === true : (entry?.revision ?? 0) === revision;
  }

  run({ checks, ops }, version) {
    const failedCheck = checks.findIndex((check) => !this.meets(check));
    if (failedCheck >= 0)
      return { type: "txn", ok: false, revision: this.revision, results: [], ...(version && { failedCheck }) };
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

const anyKey = fc.constantFrom(...keys);
const anyOperation = fc
  .tuple(
    fc.constantFrom("get", "put", "put", "putIfAbsent", "delete", "increment"),
    anyKey,
    fc.constantFrom(...values),
    fc.integer({ min: -3, max: 3 }),
  )
  .map(([op, key, value, by]) =>
    op === "increment" ? increment(key, by) : { op, key, ...(op.startsWith("put") && { value }) },
  );
/** A check names its key's current revision or value, unless it guesses one. */
const anyCheck = fc.record({
  key: anyKey,
  guesses: oneIn(4),
  guess: fc.nat(2),
  test: fc.constantFrom(undefined, undefined, "exists", "value"),
});
const anySlot = fc.record({
  transactions: arrayUpTo(3, fc.record({ checks: arrayUpTo(2, anyCheck), ops: arrayUpTo(4, anyOperation) })),
  checkpoints: oneIn(5),
  reloads: oneIn(7),
  range: fc.record({
    start: fc.constantFrom(...bounds),
    end: fc.constantFrom(...bounds),
    limit: fc.integer({ min: 1, max: 6 }),
    reverse: fc.boolean(),
  }),
  keyToRead: anyKey,
});

describe("the state machine", () => {
  it("behaves as a plain map, with checkpoints and reloads at any slot", () => {
    const seen = new Set();
    // A run has version 2 from the start, from halfway, or never.
    const property = fc.property(fc.constantFrom(0, 25, 50), arrayOfLength(50, anySlot), (risesAt, slots) => {
      const partition = new Partition();
      const plain = new PlainMap();
      let sequence = 0;
      for (const [index, { transactions, checkpoints, reloads, range, keyToRead }] of slots.entries()) {
        const expected = [];
        const version = index >= risesAt ? 2 : undefined;
        const commands = transactions.map((transaction) => {
          const { ops } = transaction;
          const checks = transaction.checks.map(({ key, guesses, guess, test }) => {
            const entry = guesses ? undefined : plain.entries.get(key);
            if (version && test === "exists") return { test, key };
            if (version && test === "value") return { test, key, value: entry?.value ?? values[guess] };
            return { key, revision: guesses ? guess : (entry?.revision ?? 0) };
          });
          expected.push(plain.run({ checks, ops }, version));
          return write("c", ++sequence, ops, { checks, released: sequence });
        });
        const outcomes = partition
          .apply(commands, { version })
          .map((o) => (o.code ? { type: o.type, code: o.code } : o));
        deepStrictEqual(outcomes, expected);
        for (const { code, ok } of outcomes) seen.add(code ?? ok);
        if (checkpoints) partition.checkpoint();
        if (reloads) partition.reload();

        deepStrictEqual(partition.machine.list(range), plain.list(range));
        const reading = { checks: [], ops: [get(keyToRead)] };
        deepStrictEqual(partition.machine.read(reading), plain.run(reading));
      }
      partition.reload();
      expect(partition.machine.head).to.include({
        slot: 50,
        keys: plain.entries.size,
        bytes: [...plain.entries].reduce((sum, [key, { value }]) => sum + key.length + value.length, 0),
      });
      partition.checkRows();
    });
    checkProperty(60, property);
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
      const recreated = new Partition({ revision: tombstone.revision, stamp: tombstone.stamp });
      expect(recreated.apply([earlier, destroy]).map(({ type }) => type)).to.deep.equal(["badStamp", "badStamp"]);
      expect(recreated.run(write("c", 3, [put("a", "x")], { stamp: startMs + 6 })).revision).to.equal(3);
    });
  });
});
