import { expect } from "chai";
import { InvalidArgumentError, LimitExceededError, limits } from "dpaxos";
import { clockOffsetMsMax } from "#dist/kv/transaction.js";
import { until } from "../support/cluster.js";
import { describeOnBoth, eachOnItsPartition, failure, iteratorOf, keysOf, take, textOf } from "./sdk.js";

const hourMs = 3_600_000;

/** Waits, without a read that might load the partition, for `count` deletes, and gives their keys. */
async function deletions(partition, count) {
  const keys = [];
  for await (const { type, key } of partition.watch({ afterRevision: 0 })) {
    if (type === "delete" && keys.push(key) === count) break;
  }
  return keys;
}

/** Resolves when every key that was given `ttlMs` before now would have expired. */
async function outlast(partition, ttlMs) {
  await partition.put("timer", "", { ttlMs });
  await until(async () => (await partition.get("timer")) === undefined);
}

describeOnBoth("a key with a lifetime", (sdk) => {
  eachOnItsPartition(sdk, {
    async "is never gone early, is gone for every read once it is due, and stays gone"({ partition }) {
      await partition.create();
      const sentAtMs = Date.now();
      await partition.put("k", "v", { ttlMs: 200 });
      const dueAtMs = Date.now() + 200 + clockOffsetMsMax;
      await until(async () => {
        const askedAtMs = Date.now();
        return (await partition.get("k")) === undefined || askedAtMs > dueAtMs;
      });
      expect(Date.now() - sentAtMs).to.be.at.least(200);
      expect([await partition.get("k"), await keysOf(partition)]).to.deep.equal([undefined, []]);
      expect(await partition.putIfAbsent("k", "again")).to.include({ created: true });
    },

    async "is deleted without any read, with a revision that watchers see"({ partition }) {
      const { revision } = await partition.put("k", "v", { ttlMs: 1 });
      const [change] = await take(iteratorOf(partition.watch({ afterRevision: revision })), 1);
      expect(change).to.deep.equal({ type: "delete", key: "k", revision: revision + 1 });
      expect(await partition.describe()).to.include({ keys: 0 });
    },

    async "can come from putIfAbsent, txn and transact, and is kept by increment"({ partition }) {
      await partition.putIfAbsent("a", "v", { ttlMs: 1 });
      await partition.transact((tx) => tx.put("b", "v", { ttlMs: 1 }));
      await partition.txn({
        ops: [
          { op: "put", key: "c", value: "1", ttlMs: 1 },
          { op: "increment", key: "c" },
        ],
      });
      expect(await deletions(partition, 3)).to.have.members(["a", "b", "c"]);
    },

    async "loses its lifetime by a plain put, and gets none from a putIfAbsent that finds it"({ partition }) {
      await partition.put("k", "1", { ttlMs: 1 });
      await partition.put("k", "2");
      await partition.putIfAbsent("k", "3", { ttlMs: 1 });
      await outlast(partition, 1);
      expect(await textOf(partition, "k")).to.equal("2");
    },

    async "gets a new lifetime from touch, which keeps its revision and is not seen by watches"({ partition }) {
      const ops = [
        { op: "put", key: "longer", value: "v", ttlMs: 1 },
        { op: "touch", key: "longer", ttlMs: hourMs },
      ];
      await partition.txn({ ops });
      const { revision } = await partition.put("shorter", "v", { ttlMs: hourMs });
      expect(await partition.touch("longer", hourMs)).to.deep.equal({ found: true });
      expect(await partition.touch("shorter", 1)).to.deep.equal({ found: true });
      const [change] = await take(iteratorOf(partition.watch({ afterRevision: revision })), 1);
      expect(change).to.deep.equal({ type: "delete", key: "shorter", revision: revision + 1 });
      expect((await partition.get("longer")).revision).to.equal(revision - 1);
      expect(await partition.touch("shorter", hourMs)).to.deep.equal({ found: false });
    },

    async "expires after its partition has moved"({ partition }) {
      await partition.put("k", "v", { ttlMs: 300 });
      await partition.moveTo("virginia");
      expect(await deletions(partition, 1)).to.deep.equal(["k"]);
    },

    async "is refused with an invalid time, and touch creates nothing"({ partition }) {
      for (const ttlMs of [0, -1, 1.5, "5", NaN, Infinity, null]) {
        await failure(partition.put("k", "v", { ttlMs }), InvalidArgumentError, "ttlMs");
        await failure(partition.touch("k", ttlMs), InvalidArgumentError, "ttlMs");
      }
      await failure(partition.put("k", "v", { ttl: 5 }), InvalidArgumentError, '"ttl"');
      await failure(partition.put("k", "v", { ttlMs: limits.ttlMs + 1 }), LimitExceededError, "ten years");
      expect(await partition.touch("k", 1)).to.deep.equal({ found: false });
      expect(await partition.describe()).to.equal(undefined);
      await partition.put("k", "v", { ttlMs: limits.ttlMs });
      expect(await textOf(partition, "k")).to.equal("v");
    },
  });
});
