import { expect } from "chai";
import { ClosedError, ConflictError, InvalidArgumentError, UnavailableError } from "dpaxos";
import { zoneNames } from "./shared-cluster.js";
import { collect, describeOnBoth, failure, keysOf, numbered, puts, textOf } from "./sdk.js";

describeOnBoth("the SDK's transactions", (sdk) => {
  describe("with txn", () => {
    it("run their operations in order, at one revision", async () => {
      const { ok, revision, results } = await sdk.partition.txn({
        ops: [
          { op: "put", key: "a", value: "1" },
          { op: "increment", key: "a", by: 2 },
          { op: "get", key: "a" },
          { op: "putIfAbsent", key: "b", value: "x" },
          { op: "delete", key: "b" },
          { op: "get", key: "b" },
        ],
      });
      expect(ok).to.equal(true);
      expect(results.map(({ entry, ...result }) => [result, entry?.text(), entry?.revision])).to.deep.equal([
        [{ op: "put" }, undefined, undefined],
        [{ op: "increment", value: 3 }, undefined, undefined],
        [{ op: "get" }, "3", revision],
        [{ op: "putIfAbsent", created: true }, "x", revision],
        [{ op: "delete", deleted: true }, undefined, undefined],
        [{ op: "get" }, undefined, undefined],
      ]);
    });

    it("apply only if every check holds", async () => {
      const { partition } = sdk;
      const { revision } = await partition.put("a", "1");
      const holding = [
        { key: "a", revision },
        { key: "b", revision: 0 },
      ];
      for (const failing of [
        { key: "a", revision: 0 },
        { key: "a", revision: revision + 1 },
        { key: "b", revision },
      ]) {
        const result = await partition.txn({ checks: [...holding, failing], ops: puts(["c"]) });
        expect(result).to.deep.include({ ok: false, results: [] });
      }
      expect(await keysOf(partition)).to.deep.equal(["a"]);
      expect((await partition.txn({ checks: holding, ops: puts(["c"]) })).ok).to.equal(true);
    });

    it("refuse a field that they do not know, in an operation or in the options", async () => {
      const { partition } = sdk;
      const guarded = { op: "put", key: "a", value: "1", revision: 9 };
      await failure(partition.txn({ ops: [guarded] }), InvalidArgumentError, 'no "revision"');
      await failure(partition.put("a", "1", { timeout: 5 }), InvalidArgumentError, 'no "timeout"');
      await failure(collect(partition.list({ prefx: "a" })), InvalidArgumentError, 'no "prefx"');
      expect(await partition.describe()).to.equal(undefined);
    });

    it("apply nothing if a later operation fails", async () => {
      const ops = [...puts(["a"], "text"), { op: "increment", key: "a" }];
      await failure(sdk.partition.txn({ ops }), InvalidArgumentError);
      expect(await keysOf(sdk.partition)).to.deep.equal([]);
    });

    it("refuse what is not a transaction, and so never drop a misspelt check", async () => {
      const faulty = [
        undefined,
        { ops: "put" },
        { ops: [null] },
        { ops: [{ op: "set", key: "a", value: "1" }] },
        { ops: [{ op: "put", key: "a" }] },
        { checks: [{ key: "a" }] },
        { checks: [{ key: "a", revision: -1 }] },
        { check: [{ key: "a", revision: 7 }], ops: puts(["a"]) },
      ];
      for (const txn of faulty) await failure(sdk.partition.txn(txn), InvalidArgumentError);
    });
  });

  describe("with transact", () => {
    it("name the partition when a check that they were given fails at a read", async () => {
      const { partition } = sdk;
      await partition.put("k", "v");
      const checks = [{ key: "k", revision: 0 }];
      const error = await partition.transact((txn) => txn.get("a"), { checks }).catch((thrown) => thrown);
      expect(error).to.include({ code: "CONFLICT", partition: partition.name });
      expect(error.message.split(partition.name)).to.have.length(2);
    });

    it("see their own writes, buffer them until the end, and return the function's result", async () => {
      const { partition } = sdk;
      await partition.put("old", "1");
      const seen = await partition.transact(async (tx) => {
        tx.put("new", "2");
        tx.delete("old");
        return [(await tx.get("new")).text(), await tx.get("old"), await keysOf(partition)];
      });
      expect(seen).to.deep.equal(["2", undefined, ["old"]]);
      expect(await keysOf(partition)).to.deep.equal(["new"]);
    });

    it("write nothing if the function throws", async () => {
      const thrown = new Error("out of stock");
      const call = sdk.partition.transact(async (tx) => {
        tx.put("a", "1");
        throw thrown;
      });
      expect(await call.catch((error) => error)).to.equal(thrown);
      expect(await keysOf(sdk.partition)).to.deep.equal([]);
    });

    it("run again when a key that they read, or found absent, has changed", async () => {
      const { partition } = sdk;
      const seen = [];
      await partition.transact(async (tx) => {
        seen.push((await tx.get("a"))?.text());
        if (seen.length < 3) await partition.increment("a");
        tx.put("b", seen.at(-1) ?? "");
      });
      expect(seen).to.deep.equal([undefined, "1", "2"]);
      expect(await textOf(partition, "b")).to.equal("2");
    });

    it("return only reads that held at one moment", async () => {
      const { partition } = sdk;
      await partition.txn({ ops: puts(["a", "b"], "old") });
      let runs = 0;
      const seen = await partition.transact(async (tx) => {
        const a = await tx.get("a");
        if (++runs === 1) await partition.txn({ ops: puts(["a", "b"], "new") });
        return [a.text(), (await tx.get("b")).text()];
      });
      expect(seen).to.deep.equal(["new", "new"]);
    });

    it("end at their deadline or signal while the function hangs, and then commit nothing", async () => {
      let release;
      const released = new Promise((resolve) => (release = resolve));
      const body = async (transaction) => {
        transaction.put("late", "1");
        await released;
      };
      await failure(sdk.partition.transact(body, { timeoutMs: 20 }), UnavailableError, "did not return in time");
      await failure(sdk.partition.transact(body, { signal: AbortSignal.timeout(20) }), ClosedError, "aborted");
      release();
      await sdk.partition.put("other", "1");
      expect(await sdk.partition.get("late")).to.equal(undefined);
    });

    it("end in CONFLICT if every run meets a conflict", async () => {
      const { partition } = sdk;
      await partition.put("a", "0");
      const loser = async (tx) => {
        await tx.get("a");
        await partition.increment("a");
        tx.put("b", "1");
      };
      const error = await failure(partition.transact(loser, { timeoutMs: 500 }), ConflictError);
      expect(error.code).to.equal("CONFLICT");
      expect(await partition.get("b")).to.equal(undefined);
    });

    it("keep the sum of accounts under transfers from three zones", async () => {
      await sdk.partition.txn({ ops: puts(["0", "1", "2"], "100") });
      const transfer = (partition, from, amount) =>
        partition.transact(
          async (tx) => {
            const [source, target] = await Promise.all([from, (from + 1) % 3].map((key) => tx.get(String(key))));
            tx.put(source.key, String(source.json() - amount));
            tx.put(target.key, String(target.json() + amount));
          },
          { timeoutMs: 30_000 },
        );
      await Promise.all(
        zoneNames.flatMap((zone, from) =>
          numbered(5).map(() => transfer(sdk[zone].partition(sdk.name), from, 2 ** from)),
        ),
      );
      const balances = (await collect(sdk.partition.list())).map((entry) => entry.json());
      expect(balances).to.deep.equal([100 - 5 + 20, 100 - 10 + 5, 100 - 20 + 10]);
    });
  });
});
