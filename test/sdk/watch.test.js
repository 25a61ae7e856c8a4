import { getEventListeners } from "node:events";
import { expect } from "chai";
import { ClosedError, CompactedError, InvalidArgumentError, LimitExceededError, limits } from "dpaxos";
import { defaultTuning } from "#dist/model/tuning.js";
import { subscriptionCreditBytes } from "#dist/wire/streams.js";
import { collect, describeOnBoth, eachOnItsPartition, failure, iteratorOf, numbered, puts, take } from "./sdk.js";

const brief = ({ type, key, entry }) => (type === "put" ? `${key}=${entry.text()}` : `-${key}`);
const next = async (iterator, count) => (await take(iterator, count)).map(brief);

async function begin(partition, options) {
  const watch = partition.watch(options);
  await watch.ready;
  return iteratorOf(watch);
}

describeOnBoth("a watch", (sdk) => {
  it("gives each later change once and in order, with its revision and entry", async () => {
    const { partition } = sdk;
    const before = await partition.put("a", "0");
    const watch = sdk.tokyo.partition(sdk.name).watch();
    expect(await watch.ready).to.equal(before.revision);
    const put = await partition.put("é", Uint8Array.of(0, 255));
    await partition.delete("never there");
    await partition.txn({ checks: [{ key: "a", revision: 0 }], ops: puts(["refused"]) });
    const deleted = await partition.delete("a");
    const [first, second] = await take(iteratorOf(watch), 2);
    expect(first).to.deep.equal({ type: "put", key: "é", revision: put.revision, entry: await partition.get("é") });
    expect(second).to.deep.equal({ type: "delete", key: "a", revision: deleted.revision });
  });

  it("keeps to its key or its prefix", async () => {
    const { partition } = sdk;
    await partition.create();
    const [byKey, byPrefix] = await Promise.all([begin(partition, { key: "a" }), begin(partition, { prefix: "a/" })]);
    for (const key of ["a", "a\0", "a.", "a/", "a/\u{10ffff}", "a0", "b"]) await partition.put(key, "v");
    await partition.txn({ ops: puts(["a", "a/z"], "last") });
    expect(await next(byKey, 2)).to.deep.equal(["a=v", "a=last"]);
    expect(await next(byPrefix, 3)).to.deep.equal(["a/=v", "a/\u{10ffff}=v", "a/z=last"]);
  });

  it("starts after any revision up to the latest", async () => {
    const { partition } = sdk;
    for (const value of ["1", "2", "3"]) await partition.put("k", value);
    const watches = await Promise.all([0, 2, 3].map((afterRevision) => begin(partition, { afterRevision })));
    const reading = Promise.all([next(watches[0], 5), next(watches[1], 3), next(watches[2], 2)]);
    for (const value of ["4", "5"]) await partition.put("k", value);
    expect((await reading).map(String)).to.deep.equal(["k=1,k=2,k=3,k=4,k=5", "k=3,k=4,k=5", "k=4,k=5"]);
  });

  it("ends with COMPACTED after a revision that the partition has not reached, also if there is no partition", async () => {
    const { partition } = sdk;
    const after = (afterRevision) => iteratorOf(partition.watch({ afterRevision })).next();
    await failure(after(1), CompactedError, "does not exist");
    const { revision } = await partition.put("k", "v");
    await failure(after(revision + 1), CompactedError, `is at revision ${revision}`);
    await partition.destroy();
    await failure(after(revision + 100), CompactedError, "does not exist");
  });

  it("misses nothing after a list of several pages that is read while keys change", async () => {
    const { partition } = sdk;
    const keys = numbered(limits.pageEntries + 200);
    await Promise.all([keys.slice(0, 600), keys.slice(600)].map((half) => partition.txn({ ops: puts(half) })));
    const list = partition.list();
    expect(() => list.revision).to.throw(InvalidArgumentError, "loop has begun");
    const copy = new Map();
    for await (const entry of list) {
      if (copy.size === 0) {
        const deletes = [keys[1], keys.at(-2)].map((key) => ({ op: "delete", key }));
        await partition.txn({ ops: [...puts([keys[0], keys.at(-1)], "changed"), ...deletes] });
      }
      copy.set(entry.key, entry.text());
    }
    const { revision: last } = await partition.put("end", "v");
    for await (const { key, entry, revision } of partition.watch({ afterRevision: list.revision })) {
      if (entry) copy.set(key, entry.text());
      else copy.delete(key);
      if (revision === last) break;
    }
    expect([...copy]).to.deep.equal((await collect(partition.list())).map((entry) => [entry.key, entry.text()]));
  });

  it("has a revision to start from after a list that is empty", async () => {
    const { partition } = sdk;
    const revisionOf = async (list) => (expect(await collect(list)).to.deep.equal([]), list.revision);
    expect(await revisionOf(partition.list())).to.equal(0);
    const { revision } = await partition.put("k", "v");
    expect(await revisionOf(partition.list({ prefix: "none" }))).to.equal(revision);
    expect(await revisionOf(partition.list({ limit: 0 }))).to.equal(revision);
  });

  it("gives a transaction's changes as one batch, with the last value of each key", async () => {
    const { partition } = sdk;
    await partition.put("a", "1");
    await partition.txn({ ops: [...puts(["b", "c"], "2"), ...puts(["b"], "3"), { op: "delete", key: "a" }] });
    await partition.txn({ ops: puts(["w", "x", "y", "z"], Buffer.alloc(limits.valueBytes)) });
    const [first, second, third] = await take(partition.watch({ afterRevision: 0 }).batches(), 3);
    expect(first.map(brief)).to.deep.equal(["a=1"]);
    expect(second.map(brief)).to.have.members(["b=3", "c=2", "-a"]);
    expect(third.map(({ revision, entry }) => [revision, entry.value.length])).to.deep.equal(
      Array(4).fill([3, limits.valueBytes]),
    );
  });

  it("goes on through a handoff and a move", async () => {
    const { partition } = sdk;
    await partition.put("k", "0");
    const reading = next(await begin(partition), 2);
    const { leader } = await partition.describe();
    await partition.handoff(leader === "california-1" ? "california-2" : "california-1");
    await partition.put("k", "1");
    await partition.moveTo("tokyo");
    await partition.put("k", "2");
    expect(await reading).to.deep.equal(["k=1", "k=2"]);
    expect(await next(await begin(partition, { afterRevision: 0 }), 3)).to.deep.equal(["k=0", "k=1", "k=2"]);
  });

  it("holds up no write while it is not read, and then ends with COMPACTED after an unbroken run", async () => {
    const { partition } = sdk;
    await partition.create();
    const stalled = await begin(partition);
    const value = Buffer.alloc(limits.valueBytes / 2);
    await partition.put("k", "first");
    expect(await next(stalled, 1)).to.deep.equal(["k=first"]);
    const count = defaultTuning.historyBytes / value.length + 3;
    for (let index = 0; index < count; index++) await partition.put("k", value);
    await failure(stalled.next(), CompactedError, "list the keys again");
    expect(await stalled.next()).to.include({ done: true });

    const kept = defaultTuning.historyBytes / value.length;
    const changes = await take(await begin(partition, { afterRevision: 1 + count - kept }), kept);
    expect(changes.at(-1).revision).to.equal(1 + count);
  });

  it("serves 300 watchers beside concurrent writes, each with every change", async () => {
    const { partition } = sdk;
    await partition.put("n", "0");
    const clients = [sdk.california, sdk.virginia, sdk.tokyo];
    const watches = await Promise.all(numbered(300).map((_, index) => begin(clients[index % 3].partition(sdk.name))));
    const reading = Promise.all(watches.map((watch) => next(watch, 20)));
    const write = async () => {
      for (let round = 0; round < 5; round++) await partition.increment("n");
    };
    await Promise.all([write(), write(), write(), write()]);
    const expected = numbered(20).map((_, index) => `n=${index + 1}`);
    expect(new Set((await reading).map(String))).to.deep.equal(new Set([String(expected)]));
  });

  it("gives every change while pushes and fetches alternate, as changes exceed a subscription's credit", async () => {
    const { partition } = sdk;
    await partition.create();
    const sizes = [1, 30, 1, 30, 30, 1, 200, 1, 1].map((sixtyFourths) => (sixtyFourths * subscriptionCreditBytes) / 64);
    const reading = take(await begin(partition), sizes.length);
    for (const size of sizes) await partition.put("k", Buffer.alloc(size));
    expect((await reading).map(({ entry }) => entry.value.length)).to.deep.equal(sizes);
  });

  it("tells each of one client's watchers of its own partition, which did not exist at first", async () => {
    const partitions = numbered(20).map((_, index) => sdk.california.partition(`${sdk.name}/${index}`));
    const watches = await Promise.all(partitions.map((partition) => begin(partition)));
    for (const key of ["first", "second"]) {
      const reading = Promise.all(watches.map((watch) => next(watch, 1)));
      await Promise.all(partitions.map((partition, index) => partition.put(key, String(index))));
      expect((await reading).flat()).to.deep.equal(partitions.map((_, index) => `${key}=${index}`));
    }
    await Promise.all(watches.map((watch) => watch.return()));
  });

  it("ends quietly when it is closed, disposed of or left, even while it waits", async () => {
    await sdk.partition.txn({ ops: puts(["a", "b"]) });
    for (const end of [(watch) => watch.close(), (watch) => watch[Symbol.asyncDispose](), (_, loop) => loop.return()]) {
      for (const taken of [0, 1, 2]) {
        const { signal } = new AbortController();
        const watch = sdk.partition.watch({ afterRevision: 0, signal });
        const loop = iteratorOf(watch);
        await take(loop, taken);
        const waiting = taken === 2 ? loop.next() : undefined;
        await end(watch, loop);
        expect(await (waiting ?? loop.next())).to.include({ done: true });
        expect(getEventListeners(signal, "abort")).to.deep.equal([]);
      }
    }
  });

  it("ends with CLOSED when its signal aborts or its client is closed", async () => {
    await sdk.partition.put("k", "v");
    const client = await sdk.cluster.connect();
    const controller = new AbortController();
    const loops = await Promise.all([
      begin(sdk.partition, { signal: controller.signal }),
      begin(client.partition(sdk.name)),
    ]);
    await Promise.all([...loops.map((loop) => failure(loop.next(), ClosedError)), controller.abort(), client.close()]);
    await failure(client.partition(sdk.name).watch().ready, ClosedError);
    await failure(collect(sdk.partition.watch({ afterRevision: 0, signal: controller.signal })), ClosedError);
  });

  it("refuses bad arguments at once, and a second reader", async () => {
    const bad = [null, { key: "" }, { key: "a", prefix: "a" }, { prefix: 7 }, { after: 1 }, { signal: 1 }];
    for (const options of [...bad, { timeoutMs: 0 }, ...[-1, 1.5, "1"].map((afterRevision) => ({ afterRevision }))])
      expect(() => sdk.partition.watch(options), JSON.stringify(options)).to.throw(InvalidArgumentError);
    expect(() => sdk.partition.watch({ key: "k".repeat(limits.keyBytes + 1) })).to.throw(LimitExceededError);

    await sdk.partition.txn({ ops: puts(["a", "b"]) });
    const watch = sdk.partition.watch({ afterRevision: 0 });
    const loop = iteratorOf(watch);
    await take(loop, 1);
    await failure(collect(watch), InvalidArgumentError, "only once");
    expect(await next(loop, 1)).to.deep.equal(["b=v"]);
  });

  eachOnItsPartition(sdk, {
    async "waits for a partition that does not exist, and does not create it"({ name, partition }) {
      const reading = next(await begin(partition), 2);
      expect(await partition.describe()).to.equal(undefined);
      for (const value of ["1", "2"]) await sdk.tokyo.partition(name).put("k", value);
      expect(await reading).to.deep.equal(["k=1", "k=2"]);
    },

    async "ends with COMPACTED when its partition is deleted, also if it is created again before the next read"({
      partition,
    }) {
      await partition.put("k", "old");
      const [waiting, idle] = await Promise.all([begin(partition), begin(partition)]);
      await Promise.all([failure(waiting.next(), CompactedError), partition.destroy()]);
      const fresh = await begin(partition);
      await partition.put("k", "new");
      await failure(idle.next(), CompactedError);
      expect(await next(fresh, 1)).to.deep.equal(["k=new"]);
    },
  });
});
