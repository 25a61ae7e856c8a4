import { expect } from "chai";
import { UnavailableError } from "#dist/base/errors.js";
import { call } from "../raw-http.js";

const base = "/v1/partitions/counted";

export function counting(api) {
  /** The counts of successful requests, summed over all nodes. */
  async function totals() {
    const all = await Promise.all(["east-1", "east-2", "east-3", "west-1"].map((node) => api.cluster.metrics(node)));
    const sum = (name, labels) => all.reduce((count, metrics) => count + metrics.sum(name, labels), 0);
    return [
      sum("dpaxos_requests_total", { request: "write", answer: "txn" }),
      sum("dpaxos_write_duration_seconds_count"),
      sum("dpaxos_requests_total", { request: "read", answer: "txn" }),
      sum("dpaxos_requests_total", { request: "list", answer: "page" }),
      sum("dpaxos_read_duration_seconds_count"),
    ];
  }

  /** A slow attempt is sent again and counted again, so the counts are exact only in a round with none. */
  async function expectIncrease(round, expected) {
    let increase;
    for (let tries = 0; tries < 5 && String(increase) !== String(expected); tries++) {
      const before = await totals();
      await round(tries);
      increase = (await totals()).map((count, index) => count - before[index]);
    }
    expect(increase).to.deep.equal(expected);
  }

  describe("the request metrics", () => {
    it("count each request over HTTP once, at whichever node it comes in", () =>
      expectIncrease(async () => {
        for (const node of ["east-1", "east-2", "east-3", "west-1"]) {
          await api.call("PUT", `${base}/keys/k`, { node, body: "v" });
          await api.call("GET", `${base}/keys/k`, { node });
        }
        await api.call("GET", `${base}/keys`);
      }, [4, 4, 4, 1, 5]));

    it("leave out the nodes' own calls to the directory", () =>
      expectIncrease((round) => api.call("PUT", `${base}-${round}/keys/k`, { body: "v" }), [1, 1, 0, 0, 0]));

    it("count what the port itself rejects, and no bad request", async () => {
      const full = await api.serve({ limits: { callsMax: 0 } });
      const tight = await api.serve({ limits: { heldBytesMax: 10 } });
      const down = await api.serve({}, () => {
        throw new UnavailableError("this node is no member");
      });
      await call(full.url, "GET", `${base}/keys`);
      await call(tight.url, "PUT", `${base}/keys/k`, { body: "x".repeat(100) });
      await call(tight.url, "GET", `${base}/keys?limit=many`);
      await call(down.url, "GET", `${base}/keys/k`);
      expect([full, tight, down].map(({ rejections }) => rejections)).to.deep.equal([
        ["list overloaded"],
        ["write overloaded"],
        ["read unavailable"],
      ]);
    });
  });
}
