import { expect } from "chai";
import { DamageError } from "#dist/base/encoding.js";
import { backupEntriesIn, rowGroupsAfter } from "#dist/kv/state-rows.js";
import { get, Partition, put, startMs, write } from "./partition.js";

const mebibyte = 1024 * 1024;
const large = Buffer.alloc(mebibyte, "x");
const keysUpTo = (count) => Array.from({ length: count }, (_, index) => `k${String(index).padStart(4, "0")}`);

/** A partition that counts the bytes which it reads from its stored rows. */
function filled(keys, { value = large, ttlMs, version = 2 } = {}) {
  const partition = new Partition();
  partition.sequence = 0;
  partition.write = (ops, fields, batch) => {
    const sequence = ++partition.sequence;
    return partition.run(write("c", sequence, ops, { released: sequence, ...fields }), batch);
  };
  const batch = { version: version === 1 ? undefined : version, historyBytes: 0 };
  for (const key of keys) partition.write([{ op: "put", key, value, ttlMs }], {}, batch);
  partition.reload();
  const { rows } = partition;
  partition.readBytes = 0;
  rows.get = (key) => {
    const row = Map.prototype.get.call(rows, key);
    partition.readBytes += row?.length ?? 0;
    return row;
  };
  return partition;
}

const bytesOf = (writes) => [...writes.values()].reduce((sum, row) => sum + (row?.length ?? 0), 0);

describe("the work of a command (rule 22)", () => {
  it("does not grow with the values that it only checks, touches, replaces or deletes", () => {
    const keys = keysUpTo(12);
    const partition = filled(keys, { ttlMs: 1000 });
    const checks = Array.from({ length: 999 }, (_, index) => ({ key: keys[index % 12], revision: 1 + (index % 12) }));
    expect(partition.write([put("other", "v")], { checks }).ok).to.equal(true);
    for (const key of keys) partition.write([{ op: "touch", key, ttlMs: 2000 }]);
    partition.write([put(keys[0], "small"), { op: "delete", key: keys[1] }]);
    partition.apply([], { timeMs: startMs + 3000 });
    expect(partition.machine.head.keys).to.equal(2);
    expect(partition.readBytes).to.be.below(20_000);
    const writes = partition.machine.checkpoint();
    expect(bytesOf(writes)).to.be.below(20_000);
    partition.rows.write(writes);
    expect([...partition.rows.keys()].filter((key) => key.startsWith("v"))).to.deep.equal([]);
    partition.checkRows();
  });

  it("reads a key once however often it checks it, also at version 1", () => {
    const partition = filled(["k"], { version: 1 });
    const checks = Array(999).fill({ key: "k", revision: 1 });
    expect(partition.write([put("other", "v")], { checks }, { version: undefined }).ok).to.equal(true);
    expect(partition.readBytes).to.be.below(2 * mebibyte);
  });

  it("is charged to its slot, whose other commands are refused past the budget", () => {
    const keys = keysUpTo(1000);
    const partition = filled(keys, { value: Buffer.alloc(2000) });
    const checks = keys.map((key, index) => ({ key, revision: index + 1 }));
    const commands = Array.from({ length: 20 }, (_, index) => write("d", index + 1, [], { checks }));
    const types = partition.apply(commands).map(({ type }) => type);
    expect(types).to.deep.equal([...Array(4).fill("txn"), ...Array(16).fill("crowded")]);
    expect(partition.run(commands[19]).ok).to.equal(true);
  });

  it("is bounded for counters with many leading zeros", () => {
    const keys = keysUpTo(6);
    const partition = filled(keys, { value: Buffer.alloc(mebibyte, "0") });
    expect(partition.write(keys.map((key) => ({ op: "increment", key, by: 1 }))).code).to.equal("LIMIT_EXCEEDED");
    expect(partition.write([{ op: "increment", key: keys[0], by: 1 }]).results[0].value).to.equal(1);
  });

  it("falls for the large values of version 1 once they are moved, a step at a time and with no change to a reader", () => {
    const keys = keysUpTo(6);
    const partition = filled(keys, { version: 1, ttlMs: 5000 });
    const saved = () => backupEntriesIn([...rowGroupsAfter(partition.rows, "")].flat());
    const before = saved();
    let steps = 0;
    do {
      partition.apply([{ type: "moveValues", count: 100 }]);
      steps++;
    } while (partition.machine.head.inlineFrom !== undefined);
    partition.reload();
    partition.checkRows();
    expect(steps).to.equal(7);
    expect(saved()).to.deep.equal(before);
    expect(partition.machine.head.revision).to.equal(6);
    partition.readBytes = 0;
    partition.write([], { checks: keys.map((key, index) => ({ key, revision: index + 1 })) });
    expect(partition.readBytes).to.be.below(1000);
  });
});

describe("a backlog of keys that are due (rule 15)", () => {
  const later = { timeMs: startMs + 1000 };
  const backlog = (version) => filled(keysUpTo(3000), { value: Buffer.from("7"), ttlMs: 1, version });

  it("lets a write through, which sees none of them", () => {
    const partition = backlog(2);
    const { results } = partition.write([get("k2999"), { op: "increment", key: "k2998", by: 1 }], {}, later);
    expect(results).to.deep.equal([
      { op: "get", entry: null },
      { op: "increment", value: 1 },
    ]);
    expect(partition.machine.head.keys).to.be.above(2900);
    const { changes } = partition.machine.changesAfter(partition.machine.head.revision - 2);
    expect(changes.map(([, key, value]) => [key, value && String(value)])).to.deep.equal([
      ["k2999", null],
      ["k2998", null],
      ["k2998", "1"],
    ]);
  });

  it("holds writes up in a slot of version 1, as the released code does", () => {
    const partition = backlog(1);
    const batch = { ...later, version: undefined };
    const types = [1, 2, 3].map(() => partition.write([put("other", "v")], {}, batch).type);
    expect(types).to.deep.equal(["crowded", "crowded", "txn"]);
  });

  it("names the keys that a page would show, and no others", () => {
    const partition = filled(["b", "d"], { value: Buffer.from("v"), ttlMs: 1 });
    partition.write([put("a", "v"), put("c", "v")]);
    const due = (fields) => partition.machine.dueKeys({ start: "", end: "z", reverse: false, ...fields }, later.timeMs);
    expect(due({ limit: 1 })).to.deep.equal(["b"]);
    expect(due({ limit: 9, reverse: true })).to.deep.equal(["d", "b"]);
    expect(due({ limit: 9, start: "c", end: "d" })).to.deep.equal([]);
  });
});

describe("the check of a stored state", () => {
  const kinds = { k: "digest", v: "value is missing", t: "index of expiry", w: "history", c: "results" };
  for (const [prefix, message] of Object.entries(kinds)) {
    it(`finds that a row under "${prefix}" is gone`, () => {
      const partition = new Partition();
      partition.run(write("c", 1, [put("a", "1"), { op: "put", key: "b", value: Buffer.alloc(5000), ttlMs: 1000 }]));
      partition.checkpoint();
      partition.checkRows();
      partition.rows.delete([...partition.rows.keys()].find((key) => key.startsWith(prefix)));
      expect(() => partition.checkRows()).to.throw(DamageError, message);
    });
  }

  it("keeps a retry from being applied twice when its result is gone", () => {
    const partition = new Partition();
    const command = write("c", 1, [{ op: "increment", key: "n", by: 1 }]);
    partition.run(command);
    partition.reload();
    partition.rows.delete("cc");
    expect(() => partition.run(command)).to.throw(DamageError, "results");
  });
});
