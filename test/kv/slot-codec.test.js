import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { encode } from "#dist/base/encoding.js";
import { UnknownVersionError } from "#dist/base/invariants.js";
import { batchSchema } from "#dist/kv/commands.js";
import { compactBatch } from "#dist/kv/compact-codec.js";
import { decodeSlot, encodeSlot, isPlainSlot } from "#dist/kv/slot-codec.js";
import { checkProperty } from "../support/property.js";
import { get, increment, Partition, put, startMs, write } from "./partition.js";

const bytes = (maxLength) => fc.uint8Array({ maxLength, size: "max" }).map((each) => Buffer.from(each));
const text = (maxLength) => bytes(maxLength).map((each) => each.toString("latin1"));
const count = fc.oneof(fc.nat(300), fc.maxSafeNat());
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const anyOperation = fc.oneof(
  record({ op: fc.constant("put"), key: text(200), value: bytes(2048) }),
  record({ op: fc.constant("delete"), key: text(200) }),
);
const list = (item) => fc.array(item, { maxLength: 3 });
const id = { client: text(32).map((each) => `c${each}`), sequence: count, stamp: count };
const anyIncrement = record({ op: fc.constant("increment"), key: text(200), by: fc.maxSafeInteger() });
const part = record({
  checks: list(record({ key: text(200), revision: count })),
  ops: list(fc.oneof(anyOperation, anyIncrement)),
  ranges: fc.constant([]),
});
const prepare = {
  kind: fc.constant("prepare"),
  commit: record({ sequence: count, stamp: count }),
  coordinator: record({ id: count, name: text(200) }),
  holdMs: count,
  part,
};
const step = fc.oneof(
  record(prepare),
  record({ ...prepare, next: text(200) }),
  record({ kind: fc.constant("commit"), coordinator: count, participants: list(text(200)), part }),
  record({ kind: fc.constant("deliver"), commits: list(record(id)) }),
);
const ids = list(record(id));
const anyStep = fc.oneof(
  record({ type: fc.constant("twoPhase"), ...id, released: count, step, yields: fc.constant(false) }),
  record({ type: fc.constant("settle"), commits: ids, aborts: ids, delivered: ids }),
);
const phase = fc.constantFrom("created", "gap", "copy", "changes");
const anyAdvance = record({
  type: fc.constant("advanceFeed"),
  feed: count,
  position: record({ phase, after: count, copyFrom: text(200) }),
});
const anyWrite = record({
  type: fc.constant("write"),
  ...id,
  released: count,
  checks: fc.constant([]),
  ops: fc.array(anyOperation, { maxLength: 4 }),
});
const anyPlainBatch = record({
  version: fc.constant(2),
  timeMs: count,
  correctionMs: fc.constant(undefined),
  clientsMax: count,
  historyBytes: count,
  commands: fc
    .tuple(list(anyAdvance), fc.array(fc.oneof(anyWrite, anyStep), { minLength: 1, maxLength: 12 }))
    .map((lists) => lists.flat()),
});

const plainWrite = write("c", 1, [put("a", "x"), { op: "delete", key: "b" }]);
function commitOf(change, yields = false) {
  const own = { checks: [{ key: "a", revision: 0 }], ranges: [], ops: [put("a", "x"), increment("n")], ...change };
  const commit = { kind: "commit", coordinator: 1, participants: ["q"], part: own };
  return { type: "twoPhase", client: "c", sequence: 2, stamp: startMs, released: 1, step: commit, yields };
}
const plain = { version: 2, timeMs: startMs, clientsMax: 9, historyBytes: 9, commands: [plainWrite, commitOf()] };

describe("the bytes of a slot", () => {
  it("give back any plain batch", () => {
    const property = fc.property(anyPlainBatch, (batch) => {
      const value = encodeSlot(batch);
      expect(isPlainSlot(value)).to.equal(true);
      deepStrictEqual(decodeSlot(new Uint8Array(value)), batch);
    });
    checkProperty(200, property);
  });

  it("are MessagePack at version 1, and for whatever is not plain", () => {
    const writes = [
      ...[get("a"), increment("a"), put("a", Buffer.alloc(2049)), { ...put("a", "x"), ttlMs: 5 }].map((operation) =>
        write("c", 2, [put("b", "x"), operation]),
      ),
      write("c", 2, [put("a", "x")], { checks: [{ key: "a", revision: 0 }] }),
      write("", 2, [put("a", "x")]),
      ...[put("a", "x"), increment("a")].map((operation) => commitOf({ ops: [{ ...operation, ttlMs: 5 }] })),
      commitOf({ ops: [{ op: "cancel", key: "a" }] }),
      commitOf({ checks: [{ test: "exists", key: "a" }] }),
      commitOf({ ranges: [{ start: "a", end: "b", count: 0, revision: 0 }] }),
      commitOf({}, true),
      { type: "advanceFeed", feed: 1, position: { phase: "changes", after: 1, copyFrom: "" } },
    ];
    expect(isPlainSlot(encodeSlot(plain))).to.equal(true);
    const changes = [{ version: undefined }, { correctionMs: 0 }, { commands: [] }];
    for (const command of [...writes, { type: "mark" }]) changes.push({ commands: [plainWrite, command] });
    for (const change of changes) {
      const value = encodeSlot({ ...plain, ...change });
      expect(isPlainSlot(value)).to.equal(false);
      deepStrictEqual(value, encode(compactBatch({ ...plain, ...change })));
    }
    expect(isPlainSlot(new Uint8Array(0))).to.equal(false);
  });

  it("stop the partition, with nothing applied, if they have a later version, end early or go on", () => {
    const value = encodeSlot(plain);
    const { machine } = new Partition();
    const wrong = Array.from(value.subarray(1), (_, index) => value.subarray(0, index + 1));
    for (const each of [...wrong, Buffer.concat([value, Buffer.of(0)]), Buffer.from(value).fill(0xc2, 0, 1)])
      expect(() => machine.apply(each)).to.throw(UnknownVersionError);
    expect(() => machine.apply(Buffer.from(value).fill(3, 1, 2))).to.throw(UnknownVersionError, "version 3");
    deepStrictEqual(machine.head, new Partition().machine.head);
  });

  it("are a valid batch or an unknown form, however they are changed", () => {
    const change = fc.tuple(fc.integer({ min: 1, max: encodeSlot(plain).length - 1 }), fc.nat(255), fc.nat(9));
    let refused = 0;
    const property = fc.property(fc.array(change, { minLength: 1, maxLength: 2 }), (changes) => {
      const value = encodeSlot(plain);
      for (const [at, byte, length] of changes) value.fill(byte, at, Math.min(value.length, at + length));
      try {
        batchSchema.parse(decodeSlot(value));
      } catch (error) {
        if (!(error instanceof UnknownVersionError)) throw error;
        refused++;
      }
    });
    checkProperty(3000, property);
    expect(refused).to.be.within(500, 2999);
  });

  it("may be overwritten once they are applied", () => {
    const partition = new Partition();
    const commands = [write("c", 1, [put("a", "one"), get("a")]), write("c", 2, [put("b", "two")])];
    for (const command of commands) {
      const value = encodeSlot({ ...plain, historyBytes: 1000, commands: [command] });
      partition.machine.apply(value);
      value.fill(0);
    }
    expect(String(partition.run(commands[0]).results[1].entry.value)).to.equal("one");
    expect(partition.text("b")).to.equal("two");
    expect(partition.machine.changesAfter(0).changes.map(([, , value]) => String(value))).to.deep.equal(["one", "two"]);
  });
});
