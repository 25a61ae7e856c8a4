import { expect } from "chai";
import { call, expectError } from "../raw-http.js";

const name = `named/é${"n".repeat(100)}`;
const base = `/v1/partitions/${encodeURIComponent(name)}`;

export function errors(api) {
  describe("an error", () => {
    before(() => api.client.partition(name).put("text", "no number"));

    it("names its partition once in its message, and as a field", async () => {
      const answers = await Promise.all([
        api.call("GET", `${base}/keys/absent`),
        api.call("GET", `${base}/keys?limit=many`),
        api.call("GET", `${base}/watch?afterRevision=99`),
        api.call("PUT", `${base}/keys/text`, { headers: { "if-none-match": "*" } }),
        api.call("POST", `${base}/txn`, { body: { ops: [{ op: "increment", key: "text" }] } }),
        api.call("POST", `${base}/move`, { body: { to: "atlantis" } }),
      ]);
      expect(answers.map(({ status }) => status)).to.deep.equal([404, 400, 410, 412, 400, 400]);
      for (const { json } of answers)
        expect([json.partition, json.message.split(`partition "${name}"`).length]).to.deep.equal([name, 2]);
      expect((await api.call("GET", "/v1/status?x=1")).json).to.have.keys("code", "message");
    });

    it("of a failed condition does not deny that an earlier copy of the write was applied", async () => {
      const again = await api.call("PUT", `${base}/keys/text`, { headers: { "if-none-match": "*" } });
      expectError(again, 412, "CONFLICT", "that one may have been applied");
    });

    it("is 410 for a watch after a revision that the partition has not reached, or of no partition", async () => {
      const headers = { "last-event-id": "2" };
      expectError(await api.call("GET", `${base}/watch`, { headers }), 410, "COMPACTED", "is at revision 1");
      expectError(await api.call("GET", "/v1/partitions/never/watch", { headers }), 410, "COMPACTED", "not exist");
    });

    it("repeats little of a huge input", async () => {
      const huge = "x".repeat(7_000_000);
      const bodies = [
        { [huge]: 1 },
        { ops: [{ op: "get", key: "k", [huge]: 1 }] },
        { ops: [{ op: huge }] },
        { ops: [{ op: "get", key: huge }] },
        { ops: [{ op: "put", key: "k", valueBase64: huge }] },
        { checks: [{ lock: huge, token: 1 }] },
        { checks: [Object.fromEntries(Array.from({ length: 10_000 }, (_, index) => [`field${index}`, 1]))] },
      ];
      for (const body of bodies) {
        const { status, text } = await api.call("POST", `${base}/txn`, { body });
        expect(status).to.be.oneOf([400, 413]);
        expect(text).to.have.lengthOf.below(600);
      }
    });

    it("is not raised for a word from a fixed list in another letter case", async () => {
      expect((await api.call("GET", `${base}/keys?consistency=Stale&reverse=TRUE`)).status).to.equal(200);
      const { json } = await call(api.url(), "POST", `${base}/txn`, { body: { ops: [{ op: "GET", key: "text" }] } });
      expect(json.results[0].entry.value).to.equal("no number");
    });
  });
}
