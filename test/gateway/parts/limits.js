import { expect } from "chai";
import { until } from "../../support/cluster.js";
import { call, dial, expectError, open, readEvents } from "../raw-http.js";

const base = "/v1/partitions/bounded";

export function limits(api) {
  const upload = (url, length, sent) =>
    dial(url, `PUT ${base}/keys/k HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${length}\r\n\r\n${"x".repeat(sent)}`);

  /** Expects that `attempt` gets 429 until `release` is called, while the probes still succeed. */
  async function expectBound(url, attempt, cause, release) {
    const refused = await until(async () => {
      const answer = await attempt();
      return answer.status === 429 && answer;
    });
    expectError(refused, 429, "OVERLOADED", cause);
    expect(refused.headers["retry-after"]).to.equal("1");
    expect((await call(url, "GET", "/readyz")).status).to.equal(200);
    release();
    await until(async () => (await attempt()).status !== 429);
  }

  describe("a bound holds", () => {
    it("on calls", async () => {
      const { url } = await api.serve({ limits: { callsMax: 2 } });
      const connections = [upload(url, 9, 1), upload(url, 9, 1)];
      await call(url, "GET", "/v1/openapi.json");
      const release = () => connections[0].socket.destroy();
      await expectBound(url, () => call(url, "GET", `${base}/keys`), "more calls", release);
    });

    it("on the bytes of bodies and of answers", async () => {
      await api.client.partition("bounded").put("wide", Buffer.alloc(50_000));
      const { url } = await api.serve({ limits: { heldBytesMax: 100_000 } });
      const attempts = [
        () => call(url, "PUT", `${base}/keys/k`, { body: Buffer.alloc(50_000) }),
        () => call(url, "GET", `${base}/keys/wide`),
      ];
      for (const attempt of attempts) {
        const { socket } = upload(url, 70_000, 60_000);
        await call(url, "GET", `${base}/keys/absent`);
        await expectBound(url, attempt, "too many bytes", () => socket.destroy());
      }
    });

    it("on a transaction's results, whose loss is no proof that nothing was applied", async () => {
      const { url } = await api.serve({ limits: { heldBytesMax: 20_000 } });
      const body = {
        ops: [
          { op: "increment", key: "runs" },
          { op: "get", key: "wide" },
        ],
      };
      expectError(await call(url, "POST", `${base}/txn`, { body }), 504, "OUTCOME_UNKNOWN", "has run");
      expect((await api.client.partition("bounded").get("runs")).text()).to.equal("1");
    });

    it("on the bytes of events", async () => {
      const { url } = await api.serve({ limits: { eventBytesMax: 100_000 } });
      const stream = await api.watch(`${base}/watch`, { url });
      for (const bytes of [70_000, 70_000, 110_000]) await api.client.partition("bounded").put("k", "x".repeat(bytes));
      await stream.ended;
      const told = stream.events.map(({ event, data }) => data.code ?? event);
      expect(told).to.deep.equal(["ready", "changes", "changes", "OVERLOADED"]);
    });

    it("on watchers", async () => {
      const { url } = await api.serve({ limits: { watchersMax: 1 } });
      const { close } = await api.watch(`${base}/watch`, { url });
      await expectBound(url, () => call(url, "GET", `${base}/watch?key=`), "more watchers", close);
    });

    it("on slow headers, on silence, and on a slow or a refused body", async () => {
      const { url } = await api.serve({ limits: { headersMs: 100, requestMs: 200, lingerMs: 20 } });
      const connections = [
        dial(url, "GET / HTTP/1.1\r\nHo"),
        dial(url, ""),
        upload(url, 9, 1),
        upload(url, 10 ** 9, 1),
      ];
      await Promise.all(connections.map(({ closed }) => closed));
      expect(connections.map(({ received }) => received.slice(9, 12))).to.deep.equal(["408", "408", "408", "413"]);
    });

    it("on connections, and on the requests that wait on one", async () => {
      const { url } = await api.serve({ limits: { connectionsMax: 1, pipelinedMax: 2 } });
      const watch = `GET ${base}/watch HTTP/1.1\r\nHost: localhost\r\n\r\n`;
      const first = dial(url, watch);
      await until(() => first.received.includes("event: ready"));
      const second = dial(url, watch);
      await second.closed;
      expect(second.received).to.equal("");
      first.socket.write(watch.repeat(3));
      await first.closed;
    });

    it("on idle connections, which outlast a load balancer's minute unless a new one needs their place", async () => {
      const { url } = await api.serve({ limits: { connectionsMax: 2 } });
      const probe = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";
      const connections = [];
      for (let count = 0; count < 3; count++) {
        connections.push(dial(url, probe));
        await until(() => connections[count].received.endsWith("ok\n"));
      }
      expect(Number(/keep-alive: timeout=(\d+)/i.exec(connections[0].received)[1])).to.be.above(65);
      await connections[0].closed;
      connections[1].socket.write(probe);
      await until(() => connections[1].received.split("200 OK").length === 3);
    });

    describe("for a watcher that does not read:", () => {
      // In JSON each of these bytes takes six, so the history is more than the system's buffers take.
      const [value, count] = [Buffer.alloc(200_000), 12];
      let path;
      before(async () => {
        const partition = api.client.partition("flood");
        const { revision } = await partition.put("k", "");
        await partition.txn({ ops: Array.from({ length: count }, (_, key) => ({ op: "put", key: `${key}`, value })) });
        await partition.put("last", "");
        path = `/v1/partitions/flood/watch?afterRevision=${revision}`;
      });

      it("it is waited for, and then gets everything", async () => {
        const { url } = await api.serve({ limits: { slowAfterMs: 1 } });
        const response = await open(url, "GET", path);
        await until(() => response.readableLength >= response.readableHighWaterMark);
        await api.client.partition("flood").put("meanwhile", "");
        const events = await readEvents(response).take("changes", 3);
        expect(events.map(({ data }) => data.changes.length)).to.deep.equal([count, 1, 1]);
      });

      for (const [when, tight] of [
        ["once it has stalled", { stallMs: 20 }],
        ["if too many others are slow", { slowWatchersMax: 0 }],
      ]) {
        it(`it is cut off ${when}, with no part of an event to show`, async () => {
          const { url } = await api.serve({ limits: { watchersMax: 1, slowAfterMs: 10, ...tight } });
          const response = await open(url, "GET", path);
          await until(async () => (await call(url, "GET", `${base}/watch?key=`)).status !== 429);
          const stream = readEvents(response);
          await stream.ended;
          expect(stream.events.map(({ event }) => event)).to.not.include("changes");
        });
      }
    });
  });
}
