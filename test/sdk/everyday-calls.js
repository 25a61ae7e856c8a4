/** The tests that the SDK and `dpaxos/web` must both pass. `open` gives a client, and a name that no other test uses. */
import { expect } from "chai";
import { z } from "zod";
import { rejection } from "../testbed/rejection.js";

const puts = (keys, value = "v") => keys.map((key) => ({ op: "put", key, value }));

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

async function expectFailure(call, code, cause) {
  const error = await rejection(call);
  expect(error.code, error.message).to.equal(code);
  expect(error.message).to.include(cause);
}

export function itHasEverydayCalls(open) {
  let client, partition, a, b;
  beforeEach(async () => {
    const opened = await open();
    [client, a, b] = [opened.client, `${opened.name}/a`, `${opened.name}/b`];
    partition = client.partition(a);
  });
  const textsOf = (key) => Promise.all([a, b].map(async (name) => (await client.partition(name).get(key))?.text()));

  it("counts, lists and deletes the keys of a range", async () => {
    expect([await partition.count(), (await partition.deleteRange({ all: true })).deleted]).to.deep.equal([0, 0]);
    expect(await partition.describe()).to.equal(undefined);
    const { revision } = await partition.txn({ ops: puts(["a", "i/1", "i/2", "i/é", "j"]) });
    const counts = [{}, { prefix: "i/" }, { start: "i/2" }, { end: "i" }, { limit: 2 }, { consistency: "stale" }];
    expect(await Promise.all(counts.map((range) => partition.count(range)))).to.deep.equal([5, 3, 3, 1, 2, 5]);
    const keys = partition.keys({ prefix: "i/", reverse: true });
    expect([await collect(keys), keys.revision]).to.deep.equal([["i/é", "i/2", "i/1"], revision]);

    expect(await partition.deleteRange({ prefix: "i/" })).to.deep.equal({ deleted: 3, revision: revision + 1 });
    const seen = [];
    for await (const change of partition.watch({ afterRevision: revision }))
      if (seen.push(`${change.type} ${change.key} ${change.revision - revision}`) === 3) break;
    expect(seen).to.deep.equal(["delete i/1 1", "delete i/2 1", "delete i/é 1"]);
    for (const range of [{}, { prefix: "" }, { prefix: undefined, all: false }, { prefix: "a", all: true }])
      await expectFailure(partition.deleteRange(range), "INVALID_ARGUMENT", '"all" for every key');
    await expectFailure(partition.deleteRange({ prefix: "a", limit: 1 }), "INVALID_ARGUMENT", 'no "limit"');
    expect(await collect(partition.keys())).to.deep.equal(["a", "j"]);
  });

  it("goes through a range of several steps", async () => {
    // A page ends at 1 MiB of these, so the count has two.
    const keys = Array.from({ length: 1001 }, (_, index) => `é${index}`.padEnd(500, "k"));
    for (const some of [keys.slice(0, 500), keys.slice(500)]) await partition.txn({ ops: puts(some, "v".repeat(600)) });
    expect([await partition.count(), await partition.count({ limit: 999 })]).to.deep.equal([1001, 999]);
    const { revision } = await partition.put("a", "stays");
    expect(await partition.deleteRange({ start: "b" })).to.deep.equal({ deleted: 1001, revision: revision + 2 });
    expect(await collect(partition.keys())).to.deep.equal(["a"]);
  });

  it("checks values, existence and ranges, and says which check has failed", async () => {
    const bytes = new Uint8Array([255, 0]);
    const { revision } = await partition.txn({ ops: [...puts(["text"], "é"), ...puts(["bytes"], bytes)] });
    const holding = [
      { key: "text", value: "é" },
      { key: "bytes", value: bytes },
      { key: "text", exists: true },
      { key: "none", exists: false },
      { prefix: "t", count: 1, revision },
    ];
    const failing = [
      { key: "text", value: "ee" },
      { key: "none", value: "" },
      { key: "none", exists: true },
      { key: "text", exists: false },
      { count: 1, revision },
      { prefix: "t", count: 1, revision: revision - 1 },
    ];
    for (const check of failing) {
      const result = await partition.txn({ checks: [...holding, check, failing[0]], ops: puts(["k"]) });
      expect(result).to.deep.equal({ ok: false, failedCheck: holding.length, revision, results: [] });
    }
    expect(await partition.txn({ checks: holding, ops: puts(["k"]) })).to.include({ ok: true, revision: revision + 1 });
    const guarded = partition.transact((tx) => tx.put("k", "w"), { checks: [holding[0], failing[0]] });
    await expectFailure(guarded, "CONFLICT", "checks[1]");
    for (const check of [
      { key: "k", exists: 1 },
      { key: "k", value: 1 },
      { key: "k", value: "v", revision },
    ])
      await expectFailure(partition.txn({ checks: [check] }), "INVALID_ARGUMENT", "");
    const absent = client.partition(b);
    expect(await absent.txn({ checks: [failing[2]], ops: puts(["k"]) })).to.include({ ok: false, failedCheck: 0 });
    expect(await absent.describe()).to.equal(undefined);
  });

  it("tells when a key expires, and gives a new counter a lifetime that later increments keep", async () => {
    const [hourMs, beforeMs] = [3_600_000, Date.now()];
    await partition.increment("n", 1, { ttlMs: hourMs });
    await partition.increment("n", 1, { ttlMs: 5 * hourMs });
    await partition.transact((tx) => tx.increment("m", 1, { ttlMs: hourMs }));
    await partition.put("forever", "1");
    await partition.increment("forever", 1, { ttlMs: hourMs });
    const entries = [
      await partition.get("n"),
      ...(await collect(partition.list({ start: "m" }))),
      (await partition.putIfAbsent("n", "")).entry,
      (await partition.putIfAbsent("o", "", { ttlMs: hourMs })).entry,
      await partition.transact((tx) => tx.get("n")),
    ];
    expect(entries).to.have.length(6);
    for (const { expiresAtMs } of entries)
      expect(expiresAtMs - hourMs).to.be.within(beforeMs - 60_000, Date.now() + 60_000);
    expect(await partition.get("forever")).to.not.have.property("expiresAtMs");
  });

  it("reads and writes JSON, with a schema if one is given", async () => {
    const schema = z.object({ name: z.string() });
    await partition.putJson("user", { name: "Aiko" });
    await partition.transact(async (tx) => tx.putJson("copy", [await tx.getJson("user", { schema }), null]));
    expect(await partition.getJson("copy")).to.deep.equal([{ name: "Aiko" }, null]);
    expect((await partition.get("user")).json(({ name }) => name)).to.equal("Aiko");
    expect(await partition.getJson("none", { schema })).to.equal(undefined);
    await expectFailure(partition.getJson("copy", { schema }), "INVALID_ARGUMENT", '"copy" does not fit the schema');
    for (const value of [undefined, 1n, { n: NaN }, [new Map()]])
      await expectFailure(partition.putJson("k", value), "INVALID_ARGUMENT", "cannot be written as JSON");
  });

  it("lists and increments in a transaction, which sees its own writes and runs again after a phantom", async () => {
    await partition.txn({ ops: puts(["a", "b", "c", "\uffff"], "1") });
    const lists = [];
    await partition.transact(async (tx) => {
      tx.delete("a");
      tx.increment("b", 2);
      tx.put("\u{1f600}", "new");
      const shown = async (range) => (await tx.list(range)).map((entry) => `${entry.key}=${entry.text()}`).join(" ");
      lists.push([await shown({ limit: 2 }), await shown({ reverse: true, limit: 2 })]);
      if (lists.length === 1) await partition.put("bb", "1");
    });
    expect(lists).to.deep.equal(["b=3 c=1", "b=3 bb=1"].map((first) => [first, "\u{1f600}=new \uffff=1"]));
    expect((await partition.get("b")).text()).to.equal("3");
  });

  it("runs checks and operations across partitions as one request, all or nothing", async () => {
    const transfer = (from) => ({
      checks: [
        { partition: `${a}/absent`, key: "frozen", exists: false },
        { partition: a, key: "n", value: from },
      ],
      ops: [
        { partition: a, op: "increment", key: "n", by: -3 },
        { partition: b, op: "increment", key: "n", by: 3 },
        { partition: a, op: "get", key: "n" },
      ],
    });
    await partition.put("n", "10");
    const { ok, results } = await client.txn(transfer("10"));
    expect([ok, results[0].value, results[1].value, results[2].entry.text()]).to.deep.equal([true, 7, 3, "7"]);
    expect(results[2].entry.revision).to.equal(0);
    expect(await client.txn(transfer("10"))).to.deep.equal({ ok: false, failedCheck: 1, results: [] });
    const read = await client.txn({
      ops: [b, `${a}/absent`, a].map((name) => ({ partition: name, op: "get", key: "n" })),
    });
    expect(read.results.map(({ entry }) => entry?.text())).to.deep.equal(["3", undefined, "7"]);
    expect(await client.partition(`${a}/absent`).describe()).to.equal(undefined);

    await client.partition(b).put("n", "text");
    await expectFailure(client.txn(transfer("7")), "INVALID_ARGUMENT", `partition "${b}"`);
    expect(await client.txn(transfer("8"))).to.include({ ok: false, failedCheck: 1 });
    await expectFailure(client.txn({ ops: puts(["k"]) }), "INVALID_ARGUMENT", "must name its partition");
    const many = Array.from({ length: 33 }, (_, index) => ({ partition: `${a}/${index}`, op: "delete", key: "k" }));
    await expectFailure(client.txn({ ops: many }), "LIMIT_EXCEEDED", "32 partitions");
    expect(await textsOf("n")).to.deep.equal(["7", "text"]);
  });

  it("keeps the sum under concurrent requests and transactions across partitions", async () => {
    const ops = [a, b].map((name, index) => ({ partition: name, op: "increment", key: "n", by: index ? 1 : -1 }));
    const transact = () =>
      client.transact(async (tx) => {
        const [from, to] = [tx.partition(a), tx.partition(b)];
        from.putJson("n", ((await from.getJson("n")) ?? 0) - 1);
        to.increment("n");
      });
    const results = await Promise.all([client.txn({ ops }), client.txn({ ops }), transact(), transact()]);
    for (const each of results.slice(0, 2)) expect(each.results[0].value + each.results[1].value).to.equal(0);
    expect(await textsOf("n")).to.deep.equal(["-4", "4"]);
  });

  it("gives the caller no error that has come from reads which were never true together", async () => {
    const writeBoth = (value) =>
      client.txn({ ops: [a, b].map((name) => ({ partition: name, op: "put", key: "k", value })) });
    await writeBoth("old");
    let runs = 0;
    const agreed = await client.transact(async (tx) => {
      const first = (await tx.partition(a).get("k")).text();
      if (runs++ === 0) await writeBoth("new");
      if ((await tx.partition(b).get("k")).text() !== first) throw new Error("torn");
      return first;
    });
    expect([agreed, runs]).to.deep.equal(["new", 2]);
  });
}
