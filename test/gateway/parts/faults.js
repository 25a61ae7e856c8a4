import { expect } from "chai";
import { until } from "../../support/cluster.js";
import { expectError } from "../raw-http.js";

export function faults(api) {
  const node = "west-1";
  const base = "/v1/partitions/frail";
  const put = (body, query = "") => api.call("PUT", `${base}/keys/k${query}`, { node, body });

  describe("under faults", () => {
    let killed;

    it("writes and watches go on through the leader's death, which the status shows", async () => {
      await api.client.partition("frail").create();
      const stream = await api.watch(`${base}/watch`, { node });
      await put("1");
      killed = (await api.call("GET", base)).json.leader;
      await api.cluster.testbed.kill(killed);
      const [written, { json: status }] = await Promise.all([put("2"), api.call("GET", "/v1/status", { node })]);
      expect(written.status).to.equal(200);
      expect((await stream.take("changes", 2)).map(({ data }) => data.changes[0].value)).to.deep.equal(["1", "2"]);
      expect(status.nodes.find(({ name }) => name === killed).state).to.equal("down");
      expect(status.problems.flatMap(({ nodes }) => nodes)).to.include(killed);
    });

    it("a write that may have been applied is told apart from one that was not", async () => {
      const { leader } = (await api.call("GET", base, { node })).json;
      api.cluster.testbed.pause(leader);
      expectError(await put("3", "?timeoutMs=100"), 504, "OUTCOME_UNKNOWN", "may have been applied");
      const uncreated = await api.call("PUT", "/v1/partitions/unborn/keys/k?timeoutMs=100", { node });
      expectError(uncreated, 503, "UNAVAILABLE", "gave up after 100 ms");
      expect(uncreated.json.partition).to.equal("unborn");
      const unreached = await api.client
        .partition("frail")
        .get("k", { timeoutMs: 100 })
        .catch((error) => error);
      expect(unreached).to.include({ code: "UNAVAILABLE", partition: "frail" });
      expect(unreached.message).to.match(/^partition "frail": gave up after 100 ms/);
      api.cluster.testbed.resume(leader);
      await until(async () => (await put("4")).status === 200);
    });

    it("a node that stops tells its watchers", async () => {
      const stream = await api.watch(`${base}/watch`, { node });
      await Promise.all([api.cluster.testbed.kill(node, "SIGTERM"), stream.ended]);
      expect(stream.events.at(-1)).to.nested.include({ event: "failure", "data.code": "CLOSED" });
    });
  });
}
