import { expect } from "chai";
import { expectError } from "../raw-http.js";

export function idempotency(api) {
  describe("Idempotency-Key", () => {
    const base = "/v1/partitions/once";
    const send = (method, path, key, { headers, ...options } = {}) =>
      api.call(method, base + path, { headers: { "idempotency-key": key, ...headers }, ...options });
    const count = { ops: [{ op: "increment", key: "n" }] };

    it("gives copies at any node the first answer, and applies one of them", async () => {
      const nodes = ["east-1", "east-2", "west-1", "east-1"];
      const answers = await Promise.all(nodes.map((node) => send("POST", "/txn", "a", { node, body: count })));
      answers.push(await send("POST", "/txn", '"a"', { body: count }));
      expect(answers.map(({ json }) => json.results[0].value)).to.deep.equal([1, 1, 1, 1, 1]);
      expect((await send("POST", "/txn", "b", { body: count })).json.results[0].value).to.equal(2);
    });

    it("refuses a key that comes with another request", async () => {
      await send("PUT", "/keys/k", "c", { body: "first" });
      const others = [
        send("PUT", "/keys/k", "c", { body: "second" }),
        send("PUT", "/keys/j", "c", { body: "first" }),
        send("PUT", "/keys/k?ttlMs=60000", "c", { body: "first" }),
        send("PUT", "/keys/k", "c", { body: "first", headers: { "if-match": "*" } }),
        send("DELETE", "/keys/k", "c"),
      ];
      for (const answer of await Promise.all(others)) expectError(answer, 422, "INVALID_ARGUMENT", "another request");
      expect((await api.call("GET", `${base}/keys/k`)).text).to.equal("first");
    });

    it("repeats a success whose condition no longer holds, and a failure whose condition holds by now", async () => {
      const create = () => send("PUT", "/keys/c", "d", { headers: { "if-none-match": "*" } });
      const remove = () => send("DELETE", "/keys/c", "e", { headers: { "if-match": "*" } });
      const replace = () => send("PUT", "/keys/c", "f", { headers: { "if-match": "*" } });
      expect((await replace()).status).to.equal(412);
      const created = await create();
      expect((await create()).json).to.deep.equal(created.json);
      expectError(await replace(), 412, "CONFLICT", "first sent");
      const removed = await remove();
      expect((await remove()).json)
        .to.deep.equal(removed.json)
        .and.include({ deleted: true });
    });

    it("is scoped to its user", async () => {
      const [client, operator] = ["client-token-for-a-test", "operator-token-for-a-test"];
      const { url } = await api.serve({ tokens: { client, operator } });
      const values = [];
      for (const token of [client, operator, client]) {
        const headers = { authorization: `Bearer ${token}`, "idempotency-key": "g" };
        const response = await fetch(`${url}${base}-each/txn`, {
          method: "POST",
          headers,
          body: JSON.stringify(count),
        });
        values.push((await response.json()).results[0].value);
      }
      expect(values).to.deep.equal([1, 2, 1]);
    });

    it("is refused if it is empty, too long or given twice, and on a deletion of the partition", async () => {
      for (const key of ["", "k".repeat(256), ["a", "b"], "é"])
        expectError(await send("PUT", "/keys/k", key), 400, "INVALID_ARGUMENT", "Idempotency-Key must be");
      expectError(await send("POST", "/destroy", "h"), 400, "INVALID_ARGUMENT", "can have none");
    });
  });
}
