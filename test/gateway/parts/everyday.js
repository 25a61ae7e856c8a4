import { expect } from "chai";
import { expectError } from "../raw-http.js";

export function everyday(api) {
  describe("ranges and lifetimes", () => {
    const base = "/v1/partitions/ranges";
    const putAll = (keys) =>
      api.client.partition("ranges").txn({ ops: keys.map((key) => ({ op: "put", key, value: "v" })) });

    it("are counted, listed without values, and told", async () => {
      const ops = [{ op: "increment", key: "n", ttlMs: 3_600_000 }];
      const { revision } = (await api.call("POST", `${base}/txn`, { body: { ops } })).json;
      expect((await api.call("GET", `${base}/count?prefix=n`)).json).to.deep.equal({ count: 1, revision });
      const [entry] = (await api.call("GET", `${base}/keys?keysOnly=true`)).json.entries;
      expect(entry).to.have.keys("key", "revision", "ttlMs");
      const { headers } = await api.call("HEAD", `${base}/keys/n`);
      for (const ttlMs of [entry.ttlMs, Number(headers["dpaxos-ttl-ms"])])
        expect(ttlMs).to.be.closeTo(3_600_000, 60_000);
    });

    it("are deleted only with a bound, and with an Idempotency-Key only once in each step", async () => {
      const keys = Array.from({ length: 1002 }, (_, index) => `i/${index}`);
      for (const some of [keys.slice(0, 2), keys.slice(2)]) await putAll(some);
      for (const query of ["", "?prefix="])
        expectError(await api.call("DELETE", `${base}/keys${query}`), 400, "INVALID_ARGUMENT", '"all"');
      const remove = (query, node) =>
        api.call("DELETE", `${base}/keys?${query}`, { node, headers: { "idempotency-key": "a" } });
      const first = await remove("prefix=i/");
      await putAll(["i/0", "i/999"]);
      expect((await remove("prefix=i/", "west-1")).json)
        .to.deep.equal(first.json)
        .and.include({ deleted: 1002 });
      expectError(await remove("all=true"), 422, "INVALID_ARGUMENT", "another request");
      expect((await api.call("GET", `${base}/count`)).json.count).to.equal(3);
    });
  });

  describe("a transaction across partitions", () => {
    const send = (body, key, node) =>
      api.call("POST", "/v1/txn", { body, node, headers: key && { "idempotency-key": key } });
    const ops = ["payer", "payee"].map((partition, index) => ({
      partition,
      op: "increment",
      key: "n",
      by: index ? 1 : -1,
    }));
    const valuesOf = ({ json }) => json.results.map(({ value }) => value);

    it("is applied once with an Idempotency-Key, though its check no longer holds", async () => {
      const body = { checks: [{ partition: "payee", key: "n", exists: false }], ops };
      const answers = await Promise.all(["east-1", "east-2", "west-1"].map((node) => send(body, "a", node)));
      answers.push(await send(body, "a"));
      expect(answers.map(valuesOf)).to.deep.equal(Array(4).fill([-1, 1]));
      expectError(await send({ ops }, "a"), 422, "INVALID_ARGUMENT", "another request");
      expect(valuesOf(await send({ ops }))).to.deep.equal([-2, 2]);
    });

    it("repeats a failure whose check holds by now", async () => {
      const checks = [
        { partition: "payer", key: "n", exists: true },
        { partition: "permits", key: "k", value: "yes" },
      ];
      const failure = { ok: false, failedCheck: 1, results: [] };
      expect((await send({ checks, ops }, "b")).json).to.deep.equal(failure);
      await api.client.partition("permits").put("k", "yes");
      expect((await send({ checks, ops }, "b")).json).to.deep.equal(failure);
      expect(valuesOf(await send({ checks, ops }, "c"))).to.deep.equal([-3, 3]);
    });

    it("must name a partition in each operation, which a partition's own transaction must not", async () => {
      expectError(await send({ ops: [{ op: "get", key: "k" }] }), 400, "INVALID_ARGUMENT", "ops[0].partition");
      const own = await api.call("POST", "/v1/partitions/payer/txn", { body: { ops } });
      expectError(own, 400, "INVALID_ARGUMENT", "only a transaction across partitions");
    });
  });
}
