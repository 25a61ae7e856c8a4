import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect } from "chai";
import { WebSocket } from "ws";
import { limits } from "dpaxos";
import { connect as connectWeb } from "dpaxos/web";
import { claimPorts } from "../support/cluster.js";
import { needs } from "../support/needs.js";
import { useApi } from "./fixture.js";
import { nginxProgram, startNginx } from "./nginx.js";
import { call, expectError, open, readEvents } from "./raw-http.js";

const token = "a-token-for-this-test";
const base = "/v1/partitions/proxied";

needs("nginx", Boolean(nginxProgram)).describe("the HTTP API behind nginx, set up as the manual says,", () => {
  const api = useApi();
  let ports, nginx, links, partition;
  /** What has gone between nginx and the nodes, and how many of the next answers are lost on the way. */
  let traffic;

  /** A proxy between nginx and a node's port, which records the traffic and can lose answers. */
  async function startLink(port, nodeUrl) {
    const server = createServer((near) => {
      const far = connect(Number(new URL(nodeUrl).port), "127.0.0.1");
      const cut = () => [near, far].forEach((socket) => socket.destroy());
      for (const socket of [near, far]) socket.on("error", cut).on("close", cut);
      traffic.connections++;
      near.on("data", (chunk) => traffic.methods.push(...(/^[A-Z]+(?= \/)/.exec(chunk) ?? []))).pipe(far);
      far.on("data", (chunk) => (traffic.toLose > 0 ? (traffic.toLose--, cut()) : near.write(chunk)));
    });
    await once(server.listen(port, "127.0.0.1"), "listening");
    return server;
  }

  const optionsOf = ({ headers, ...options } = {}) => ({
    ...options,
    ca: nginx.ca,
    headers: { authorization: `Bearer ${token}`, ...headers },
  });
  const send = (method, path, options) => call(nginx.url, method, path, optionsOf(options));

  before(async () => {
    ports = await claimPorts();
    partition = api.client.partition("proxied");
    await partition.put("k", "v");
  });
  beforeEach(async () => {
    traffic = { connections: 0, methods: [], toLose: 0 };
    const upstreams = [1, 2, 3].map((offset) => ports.first + offset);
    const serve = async (port) => startLink(port, (await api.serve({ tokens: { operator: token } })).url);
    links = await Promise.all(upstreams.map(serve));
    nginx = await startNginx(ports.first, upstreams);
  });
  afterEach(async () => {
    await nginx?.stop();
    await Promise.all(links.map((link) => new Promise((resolve) => link.close(resolve))));
  });
  after(() => ports?.release());

  it("passes on the web client's socket, which repeats a write whose answer is lost", async () => {
    class TrustingSocket extends WebSocket {
      constructor(url) {
        super(url, { ca: nginx.ca });
      }
    }
    const client = await connectWeb({ url: nginx.url, token, WebSocket: TrustingSocket });
    traffic.toLose = 1;
    const { value } = await client
      .partition("proxied")
      .increment("socket")
      .finally(() => client.close());
    expect([value, traffic.connections, (await partition.get("socket")).text()]).to.deep.equal([1, 2, "1"]);
  });

  for (const isReused of [false, true]) {
    it(`sends no write twice when its answer is lost on a ${isReused ? "kept" : "new"} connection`, async () => {
      for (let count = 0; isReused && count < 3; count++) await send("GET", `${base}/keys/k`);
      const key = `lost-${isReused}`;
      const writes = [
        ["PUT", `keys/${key}`, { headers: { "if-none-match": "*" }, body: "1" }, "1"],
        ["POST", "txn", { body: { ops: [{ op: "increment", key }] } }, "2"],
        ["DELETE", `keys/${key}`, {}, undefined],
      ];
      for (const [method, path, options, value] of writes) {
        Object.assign(traffic, { methods: [], toLose: 1 });
        expectError(await send(method, `${base}/${path}`, options), 504, "OUTCOME_UNKNOWN", "may have been applied");
        expect([traffic.methods, (await partition.get(key))?.text()]).to.deep.equal([[method], value]);
      }
      expect(traffic.connections).to.equal(3);
    });
  }

  it("asks another node when the answer to a read is lost", async () => {
    traffic.toLose = 1;
    expect(await send("GET", `${base}/keys/k`)).to.include({ status: 200, text: "v" });
    expect(traffic.methods).to.deep.equal(["GET", "GET"]);
  });

  it("takes a write to another node, with its key and body unchanged, if the first is down", async () => {
    await new Promise((resolve) => links[0].close(resolve));
    const body = Buffer.alloc(limits.valueBytes, "down");
    for (const key of ["down://1", "down://2", "down://3"]) {
      expect((await send("PUT", `${base}/keys/${encodeURIComponent(key)}`, { body })).status).to.equal(200);
      expect(body.equals((await partition.get(key)).value)).to.equal(true);
    }
    expect(traffic.methods).to.deep.equal(["PUT", "PUT", "PUT"]);
  });

  it("stores each key as it was given", async () => {
    const keys = ["http://x/y", "a/../b", "a/./b", "/lead", "trail/", "100%", "%2F", "a b+c", "a?b#c", "é;\\\n"];
    for (const key of keys) await send("PUT", `/v1/partitions/a%2F%2Fb/keys/${encodeURIComponent(key)}`, { body: key });
    await send("PUT", "/v1/partitions/a%2F%2Fb/keys/raw//slashes", { body: "raw//slashes" });
    await send("PUT", "/v1/partitions/a%2F%2Fb/keys/-?key=nul%00", { body: "nul\0" });
    const stored = [];
    for await (const entry of api.client.partition("a//b").list()) stored.push([entry.key, entry.text()]);
    expect(stored).to.have.deep.members([...keys, "raw//slashes", "nul\0"].map((key) => [key, key]));
  });

  it("passes the largest transaction and the longest query", async () => {
    const valueBase64 = Buffer.alloc(limits.valueBytes, 255).toString("base64");
    const ops = ["w", "x", "y", "z"].map((key) => ({ op: "put", key, valueBase64 }));
    expect((await send("POST", `${base}/txn`, { body: { ops } })).json.ok).to.equal(true);
    const key = encodeURIComponent("é".repeat(limits.keyBytes / 2));
    const query = ["prefix", "start", "end", "after"].map((name) => `${name}=${key}`).join("&");
    expect((await send("GET", `${base}/keys?${query}`)).status).to.equal(200);
  });

  it("passes conditions, the node's own errors and the console's origin on, and hides the metrics", async () => {
    const { etag } = (await send("GET", `${base}/keys/k`, { headers: { "accept-encoding": "gzip" } })).headers;
    const put = () => send("PUT", `${base}/keys/k`, { body: "v", headers: { "if-match": etag, origin: nginx.url } });
    expect((await put()).status).to.equal(200);
    expectError(await put(), 412, "CONFLICT", "If-Match");
    expectError(await send("GET", `${base}/keys/k`, { headers: { authorization: "" } }), 401, "DENIED", "token");
    expect((await send("GET", "/metrics")).status).to.equal(404);
    expect(traffic.connections).to.equal(3);
  });

  it("holds no event of a watch back", async () => {
    const stream = readEvents(await open(nginx.url, "GET", `${base}/watch`, optionsOf()));
    await stream.take("ready");
    const { revision } = await partition.put("watched", "v");
    expect((await stream.take("changes"))[0].id).to.equal(String(revision));
    stream.close();
  });
});
