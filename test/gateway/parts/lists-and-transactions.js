import { randomBytes } from "node:crypto";
import { expect } from "chai";

export function listsAndTransactions(api) {
  const txn = (partition, body) => api.call("POST", `/v1/partitions/${partition}/txn`, { body });

  async function pagesOf(partition, query) {
    const pages = [];
    for (let after = ""; after !== null; after = pages.at(-1).next)
      pages.push(
        (await api.call("GET", `/v1/partitions/${partition}/keys?${new URLSearchParams({ ...query, after })}`)).json,
      );
    return pages;
  }
  const keysOf = async (query) => (await pagesOf("list", query)).map(({ entries }) => entries.map(({ key }) => key));

  describe("a list", () => {
    const longest = "b".padEnd(1024, "z");
    let revision;
    before(async () => {
      const ops = ["a", "b/1", "b/2", longest, "c"].map((key) => ({ op: "put", key, value: "v" }));
      ({ revision } = (await txn("list", { ops })).json);
    });

    it("comes in pages, either way round, with the revision", async () => {
      expect(await keysOf({ limit: 2 })).to.deep.equal([["a", "b/1"], ["b/2", longest], ["c"]]);
      expect(await keysOf({ limit: 2, prefix: "b", reverse: true })).to.deep.equal([[longest, "b/2"], ["b/1"]]);
      expect(await keysOf({ start: "b", end: "b/2", consistency: "stale" })).to.deep.equal([["b/1"]]);
      expect(await pagesOf("list", { prefix: "c" })).to.deep.equal([
        { revision, entries: [{ key: "c", value: "v", revision }], next: null },
      ]);
    });

    it("is empty where there is no partition", async () => {
      expect(await pagesOf("nowhere", {})).to.deep.equal([{ revision: 0, entries: [], next: null }]);
    });
  });

  describe("a transaction", () => {
    it("takes and gives the JSON of the command", async () => {
      const ops = [
        { op: "put", key: "a", valueBase64: "/wA=" },
        { op: "increment", key: "n", by: 5 },
        { op: "putIfAbsent", key: "n", value: "x" },
        { op: "get", key: "a" },
        { op: "get", key: "b" },
        { op: "touch", key: "a", ttlMs: 60_000 },
        { op: "delete", key: "b" },
      ];
      const { ok, revision, results } = (await txn("txn", { checks: [{ key: "a", revision: 0 }], ops })).json;
      expect(ok).to.equal(true);
      expect(results).to.deep.equal([
        { op: "put" },
        { op: "increment", value: 5 },
        { op: "putIfAbsent", created: false, entry: { key: "n", value: "5", revision } },
        { op: "get", entry: { key: "a", valueBase64: "/wA=", revision } },
        { op: "get", entry: null },
        { op: "touch", found: true },
        { op: "delete", deleted: false },
      ]);
    });

    it("is guarded by a lock's token", async () => {
      const lock = await api.client.partition("txn").lock("job");
      const guarded = { checks: [{ lock: "job", token: lock.token }], ops: [{ op: "increment", key: "runs" }] };
      expect((await txn("txn", guarded)).json.ok).to.equal(true);
      await lock.release();
      expect((await txn("txn", guarded)).json).to.deep.include({ ok: false, results: [] });
      expect((await api.client.partition("txn").get("runs")).text()).to.equal("1");
    });

    it("may have 4 MiB in base64, which a list then gives a page at a time", async () => {
      const valueBase64 = randomBytes(1024 * 1024).toString("base64");
      await txn("large", { ops: ["a", "b", "c", "d"].map((key) => ({ op: "put", key, valueBase64 })) });
      const pages = await pagesOf("large", {});
      expect(pages.map(({ entries }) => entries.map((entry) => entry.valueBase64 === valueBase64))).to.deep.equal(
        Array(4).fill([true]),
      );
    });

    it("may have 1,000 operations, and any text in its values", async () => {
      const value = '\\",[{'.repeat(20);
      const ops = Array.from({ length: 1000 }, (_, index) => ({ op: "put", key: `k${index}`, value, ttlMs: 60_000 }));
      expect((await txn("many", { ops })).json.results).to.have.length(1000);
    });
  });
}
