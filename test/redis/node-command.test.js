/** The Redis port of `dpaxos node`: its flags, and its stop. */
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";
import { connectRaw, portOf } from "./raw-connection.js";

describe("dpaxos node, with wrong flags for Redis,", () => {
  let dir, taken;
  before(async () => {
    dir = await mkdtemp(join(tmpdir(), "dpaxos-redis-"));
    await once((taken = createServer()).listen(0, "127.0.0.1"), "listening");
  });
  after(async () => {
    taken.close();
    await rm(dir, { recursive: true });
  });

  for (const [flags, cause] of [
    ["--redis localhost", "--redis must be HOST:PORT or PORT"],
    ["--redis 65536", "--redis must be"],
    ["--redis redis://localhost:6379", "--redis must be"],
    ["--redis-advertise a:1", "--redis-advertise needs --redis"],
    ["--redis 0 --redis-advertise 7000", "--redis-advertise must be HOST:PORT,"],
    ["--redis 0 --redis-advertise a:0", "has the port 0"],
    ["--redis 0 --redis-advertise [::]:7000", "give one that clients can reach"],
    ["--redis 0 --client-token-file no-such-file", "the file of --client-token-file"],
    ["--redis 0 --cors https://a.example", "--cors is for HTTP"],
    ["--redis 0 --tls-cert a.pem", "--tls-key"],
    ["--redis TAKEN", "the port is in use; choose another with --redis"],
  ]) {
    it(`refuses "${flags}"`, () => {
      const { port } = taken.address();
      const start = `node --zones zones/three.yaml --name tokyo-1 --nats nats://127.0.0.1:${port} --log-level error`;
      const words = `${start} ${flags.replace("TAKEN", port)}`.split(" ");
      const options = { encoding: "utf8", timeout: 30_000 };
      const { status, stderr } = spawnSync(process.execPath, ["dist/cli/main.js", ...words, "--data", dir], options);
      expect(status).to.be.above(0);
      expect(stderr.trim()).to.include(cause).and.not.include("\n");
    });
  }
});

describe("dpaxos node, at SIGTERM,", () => {
  let cluster;
  before(async () => (cluster = await startCluster({ delay: false })));
  after(() => cluster?.stop());

  it("answers the Redis commands under way, runs no others, and closes its connections", async () => {
    const connect = (node) => connectRaw(portOf(cluster.testbed.redisUrl(node)));
    const [blocked, subscriber, ...writers] = await Promise.all(Array.from({ length: 6 }, () => connect("local-1")));
    await subscriber.call("SUBSCRIBE", "c");
    blocked.write("BLPOP list 0\r\n");
    await until(async () => (await writers[0].call("INFO", "clients")).includes("blocked_clients:1"));
    const counts = writers.map(() => 0);
    const writing = writers.map(async (writer, index) => {
      for (let reply; (reply = await writer.call("INCR", `{t${index}}n`)) !== "closed";)
        if (reply !== `:${++counts[index]}`) return reply;
      return "closed";
    });
    await until(() => counts.every((count) => count > 3));
    await cluster.testbed.kill("local-1", "SIGTERM", 30_000);
    expect(await Promise.all(writing)).to.deep.equal(writers.map(() => "closed"));
    expect(await blocked.take(2)).to.deep.equal(["-TRYAGAIN this node is stopping; use another", "closed"]);
    expect(await subscriber.next()).to.equal("closed");
    const other = await connect("local-2");
    const stored = await other.call("MGET", ...counts.map((_, index) => `{t${index}}n`));
    other.close();
    expect(stored).to.deep.equal(["*", ...counts.map((count) => `$${count}`)]);
  });
});
