import { expect } from "chai";
import { expectError } from "../raw-http.js";

export function queues(api) {
  describe("messages", () => {
    const base = "/v1/partitions/outbox/messages";
    const post = async (path, options) => (await api.call("POST", path, options)).json;
    const receive = async (query = "", node = "west-1") =>
      (await post(`/v1/messages/receive?queue=mail${query}`, { node })).messages;
    const end = (action, { delivery }, query = "") =>
      post(`${base}/${action}?delivery=${encodeURIComponent(delivery)}${query}`);

    it("are enqueued once, received at another node, retried, failed, listed, requeued and acknowledged", async () => {
      const request = { body: "hello", headers: { "idempotency-key": "m" } };
      const { id } = await post(`${base}?queue=mail`, request);
      expect(await post(`${base}?queue=mail`, request)).to.deep.equal({ id, created: true });
      const [first, ...others] = await receive("&limit=8");
      expect([first, others]).to.deep.equal([{ ...first, partition: "outbox", id, attempt: 1, value: "hello" }, []]);
      expect(await receive("&waitMs=100")).to.deep.equal([]);
      expect([await end("extend", first), await end("retry", first, "&delayMs=0")]).to.deep.equal([
        { found: true },
        { found: true },
      ]);
      expect(await end("fail", (await receive())[0], "&error=no%20address")).to.deep.equal({ found: true });
      const { messages } = (await api.call("GET", "/v1/messages?queue=mail&status=failed")).json;
      expect(messages).to.deep.equal([{ ...messages[0], id, attempts: 2, error: "no address", value: "hello" }]);
      expect(await post(`${base}/requeue?id=${id}`)).to.deep.equal({ requeued: true });
      const [last] = await receive();
      expect(await end("ack", last)).to.deep.equal({ acknowledged: true });
      const body = { ops: [{ op: "ack", delivery: last.delivery }] };
      expectError(await api.call("POST", "/v1/partitions/outbox/txn", { body }), 409, "CONFLICT", "already been");
    });

    it("are enqueued by a transaction, and cancelled", async () => {
      const ops = [
        { partition: "outbox", op: "enqueue", queue: "mail", id: "a b", valueBase64: "/w==", delayMs: 60_000 },
        { partition: "outbox2", op: "put", key: "k", value: "v" },
      ];
      expect((await post("/v1/txn", { body: { ops } })).results[0]).to.deep.equal({
        op: "enqueue",
        id: "a b",
        created: true,
      });
      expect((await api.call("DELETE", `${base}?id=a%20b`)).json).to.deep.equal({ cancelled: true });
      expectError(await api.call("POST", `${base}/ack?delivery=a`), 400, "INVALID_ARGUMENT", "not a delivery");
    });
  });
}
