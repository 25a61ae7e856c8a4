/** Unchanged clients and tools, on a cluster of real processes. */
import { execFile, spawnSync } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect } from "chai";
import { RedisStore } from "connect-redis";
import express from "express";
import session from "express-session";
import { Cluster, Redis } from "ioredis";
import { createClient, createCluster } from "redis";
import { startCluster, until } from "../support/cluster.js";
import { needs, needsPrograms } from "../support/needs.js";
import { portOf } from "./raw-connection.js";

const run = async (program, ...words) => (await promisify(execFile)(program, words.map(String))).stdout;
const python = "/usr/bin/python3";
const keys = Array.from({ length: 12 }, (_, index) => `{spread:${index}}n`);

describe("Redis clients", () => {
  let cluster, url, port;
  const closers = [];
  const cli = (...words) => run("redis-cli", "-p", port, ...words);
  const untilAllServe = (count = 3) => until(async () => (await ioredis().cluster("SLOTS")).length === count);
  function ioredis(client = new Redis(url)) {
    closers.push(() => client.disconnect());
    return client.on("error", () => undefined);
  }
  async function nodeRedis(client) {
    await client.on("error", () => undefined).connect();
    closers.push(() => client.destroy());
    return client;
  }
  const ioredisCluster = () => ioredis(new Cluster([{ host: "127.0.0.1", port }]));
  const nodeRedisCluster = () => nodeRedis(createCluster({ rootNodes: [{ url }] }));

  before(async () => {
    cluster = await startCluster({ delay: false });
    url = cluster.testbed.manifest().nodes["local-1"].redis;
    port = portOf(url);
    await untilAllServe();
  });
  afterEach(() => Promise.all(closers.splice(0).map((close) => close())));
  after(() => cluster?.stop());

  needsPrograms("redis-cli").it("redis-cli shares its keys with the SDK, in every mode", async () => {
    expect(await cli("SET", "{user:42}name", "Aiko")).to.equal("OK\n");
    expect((await (await cluster.connect()).partition("user:42").get("name")).text()).to.equal("Aiko");
    for (const flag of ["-c", "-3"]) expect(await cli(flag, "GET", "{user:42}name")).to.equal("Aiko\n");
    expect(await cli("--scan", "--pattern", "{user:42}*")).to.equal("{user:42}name\n");
    expect(await cli("CLUSTER", "KEYSLOT", "123456789")).to.equal(`${0x31c3}\n`);
    expect(await cli("--cluster", "check", `127.0.0.1:${port}`)).to.include("All 16384 slots covered");
    const input = "INCR piped\r\n".repeat(1000);
    expect(String(spawnSync("redis-cli", ["-p", port, "--pipe"], { input }).stdout)).to.include(
      "errors: 0, replies: 1000",
    );
  });

  needsPrograms("redis-benchmark").it("redis-benchmark runs its tests, also as a cluster client", async () => {
    const benchmark = (...words) => run("redis-benchmark", "-p", port, "-n", 200, "-c", 6, "-P", 4, "--csv", ...words);
    expect((await benchmark()).match(/^"[A-Z]/gm)).to.have.length.of.at.least(20);
    expect(await benchmark("--cluster", "-t", "set,get")).to.match(/"SET".*\n"GET"/);
  });

  needs("Debian's python3-redis", spawnSync(python, ["-c", "import redis"]).status === 0).it(
    "redis-py works",
    async () => {
      expect(await run(python, fileURLToPath(new URL("with-redis-py.py", import.meta.url)), port)).to.equal("done\n");
    },
  );

  for (const [name, open] of Object.entries({ ioredis: () => ioredis(), "ioredis's Cluster": ioredisCluster })) {
    it(`${name} works`, async () => {
      const [client, other, key] = [open(), open(), `{${name}}`];
      const block = await client.multi().hset(`${key}h`, { a: 1 }).hgetall(`${key}h`).exec();
      expect(block).to.deep.equal([
        [null, 1],
        [null, { a: "1" }],
      ]);
      const popped = other.blpop(`${key}l`, 0);
      await client.rpush(`${key}l`, "job");
      expect(await popped).to.deep.equal([`${key}l`, "job"]);
      await other.psubscribe(`${key}*`);
      const [message] = await Promise.all([once(other, "pmessage"), client.publish(`${key}c`, "hello")]);
      expect(message).to.deep.equal([`${key}*`, `${key}c`, "hello"]);
    });
  }

  const nodeRedisClients = {
    "node-redis with RESP2": () => nodeRedis(createClient({ url, RESP: 2 })),
    "node-redis with RESP3": () => nodeRedis(createClient({ url, RESP: 3 })),
    "node-redis's cluster client": nodeRedisCluster,
  };
  for (const [name, open] of Object.entries(nodeRedisClients)) {
    it(`${name} works`, async () => {
      const [client, other, key] = [await open(), await open(), `{${name}}z`];
      const block = await client.multi().zAdd(key, { value: "m", score: 1.5 }).zRangeWithScores(key, 0, -1).exec();
      expect(block).to.deep.equal([1, [{ value: "m", score: 1.5 }]]);
      const messages = [];
      await other.sSubscribe(key, (message) => messages.push(message));
      await client.sPublish(key, "hello");
      await until(() => messages.join() === "hello");
    });
  }

  it("Express keeps its sessions through connect-redis", async () => {
    const store = new RedisStore({ client: await nodeRedis(createClient({ url })) });
    const app = express().use(session({ store, secret: "test", resave: false, saveUninitialized: false }));
    app.get("/", ({ session: state }, response) => response.json((state.views = (state.views ?? 0) + 1)));
    app.get("/leave", (request, response) => request.session.destroy(() => response.json(0)));
    const server = app.listen(0, "127.0.0.1");
    closers.push(() => server.close().closeAllConnections());
    await once(server, "listening");
    const visit = (path, cookie = "") =>
      fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers: { cookie } });
    const first = await visit("/");
    const [cookie] = first.headers.get("set-cookie").split(";");
    expect([await first.json(), await (await visit("/", cookie)).json(), await store.length()]).to.deep.equal([
      1, 2, 1,
    ]);
    await visit("/leave", cookie);
    expect(await store.length()).to.equal(0);
  });

  it("are counted in the metrics", async () => {
    await ioredis().echo("counted");
    const metrics = await cluster.metrics("local-1");
    expect(metrics.sum("dpaxos_redis_commands_total", { command: "echo" })).to.be.at.least(1);
    expect(metrics.sum("dpaxos_redis_clients", { state: "connected" })).to.be.at.least(1);
  });

  it("fail over as cluster clients when a node dies", async () => {
    const clients = [ioredisCluster(), await nodeRedisCluster()];
    for (const client of clients) await Promise.all(keys.map((key) => client.incr(key)));
    await cluster.testbed.kill("local-2");
    await untilAllServe(2);
    for (const client of clients) {
      for (const key of keys) {
        let value;
        await until(
          () => (
            client.get(key).then(
              (got) => (value = got),
              () => undefined,
            ),
            value
          ),
          { what: key },
        );
        expect(value).to.equal("2");
      }
    }
  });
});
