/** Pipelines, and the bounds on clients that send too much or read too little. */
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { Redis } from "ioredis";
import { parseClusterFile } from "#dist/cluster/file/load.js";
import { EmbeddedCluster } from "#dist/embedded/embedded-cluster.js";
import { startCluster } from "#dist/embedded/index.js";
import { writeCertificate } from "../support/certificates.js";
import { until } from "../support/cluster.js";
import { rejection } from "../testbed/rejection.js";
import { useCluster } from "./fixture.js";
import { connectRaw, encode, portOf } from "./raw-connection.js";

const config = { name: "one", zones: { local: { nodes: 1 } } };
const mebibyte = "v".repeat(2 ** 20);

describe("a Redis connection", () => {
  const fixture = useCluster();

  it("gets the replies of a long pipeline in order, across tags, blocks and the port's own commands", async () => {
    const connection = await fixture.connect();
    const expected = [];
    let bytes = "";
    for (let count = 1; count <= 3000; count++) {
      bytes += encode("INCR", "{order}n");
      expected.push(`:${count}`);
      if (count % 100 > 0) continue;
      bytes += `ECHO ${count}\r\nMULTI\r\nGET {order}n\r\nINCR {other}n\r\nEXEC\r\nNOPE\r\n`;
      expected.push(`$${count}`, "+OK", "+QUEUED", "+QUEUED", ["*", `$${count}`, `:${count / 100}`]);
      expected.push("-ERR unknown command 'NOPE', with args beginning with: ");
    }
    connection.socket.end(bytes);
    expect(await connection.take(expected.length + 1)).to.deep.equal([...expected, "closed"]);
  });

  it("survives a command that is too large, which spoils its block", async () => {
    const connection = await fixture.connect();
    connection.write(encode("MULTI") + encode("SET", "large", mebibyte.repeat(9)) + encode("EXEC"));
    const [, refusal, abort] = await connection.take(3);
    expect(refusal).to.include("larger than the limit");
    expect(abort).to.match(/^-EXECABORT/);
    expect(await connection.call("EXISTS", "large")).to.equal(":0");
  });

  it("stops a block's own commands once their replies are too large", async () => {
    const connection = await fixture.connect();
    const count = Math.ceil((9 * 2 ** 20) / 1024);
    await connection.call("CLIENT", "SETNAME", "n".repeat(1024));
    connection.write(`MULTI\r\n${"CLIENT GETNAME\r\n".repeat(count)}EXEC\r\n`);
    const replies = (await connection.take(count + 2)).at(-1);
    expect([replies.length, replies[1].length]).to.deep.equal([count + 1, 1025]);
    expect(replies.at(-1)).to.include("has not run");
  });

  it("runs nothing of what a browser posts to it", async () => {
    const connection = await fixture.connect();
    connection.write("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET posted 1\r\n");
    expect(await connection.next()).to.equal("closed");
    expect(await (await fixture.connect()).call("EXISTS", "posted")).to.equal(":0");
  });

  it("can be listed and ended by another", async () => {
    const [victim, other] = [await fixture.connect(), await fixture.connect()];
    await victim.call("HELLO", 3, "SETNAME", "victim");
    const [, id] = /id=(\d+) .* name=victim .* resp=3/.exec(await other.call("CLIENT", "LIST"));
    expect(await other.call("CLIENT", "KILL", "ID", id)).to.equal(":1");
    expect(await victim.next()).to.equal("closed");
  });
});

describe("a Redis port", () => {
  let dir, cluster;
  beforeEach(async () => (dir = await mkdtemp(join(tmpdir(), "dpaxos-redis-"))));
  afterEach(async () => {
    await cluster?.close();
    await rm(dir, { recursive: true });
  });

  /** Returns a function that connects. */
  async function start(options) {
    const logger = { debug() {}, info() {}, warn() {}, error() {} };
    const redis = { host: "127.0.0.1", port: 0, ...options };
    cluster = new EmbeddedCluster({
      config: parseClusterFile(Buffer.from(JSON.stringify(config)), "config"),
      delay: false,
      optionsOfNode: (node) => ({ dataDir: join(dir, node), logger, redis }),
    });
    await cluster.form();
    return () => connectRaw(portOf(cluster.node("local-1").redisUrl));
  }
  const unsentTo = async (observer, name) =>
    Number(new RegExp(`name=${name} .* omem=(\\d+)`).exec(await observer.call("CLIENT", "LIST"))?.[1]);

  it("holds back a pipeline whose replies are not read, and goes on once they are", async () => {
    const connect = await start({ limits: { unsentBytesMax: 2 ** 20 } });
    const [idle, observer] = [await connect(), await connect()];
    await idle.call("SET", "k", "v".repeat(2 ** 16));
    await idle.call("CLIENT", "SETNAME", "idle");
    idle.socket.pause();
    idle.write(`${"GET k\r\n".repeat(1000)}INCR done\r\n`);
    await until(async () => (await unsentTo(observer, "idle")) >= 2 ** 20);
    expect(await observer.call("EXISTS", "done")).to.equal(":0");
    expect(await unsentTo(observer, "idle")).to.be.below(3 * 2 ** 20);
    idle.socket.resume();
    expect((await idle.take(1001)).at(-1)).to.equal(":1");
  });

  it("drops a client that never reads, and one that stops within a large command", async () => {
    const connect = await start({ limits: { unsentBytesMax: 2 ** 20, stallMs: 200 } });
    const [deaf, stuck, observer] = [await connect(), await connect(), await connect()];
    deaf.socket.pause();
    deaf.write(encode("ECHO", mebibyte).repeat(32));
    stuck.write(encode("ECHO", mebibyte).slice(0, -100));
    expect(await stuck.next()).to.equal("closed");
    await until(async () => (await observer.call("INFO", "clients")).includes("connected_clients:1\r"));
  });

  it("drops a subscriber that does not keep up, and serves the one that does", async () => {
    const connect = await start({ limits: { subscriberBytesMax: 2 ** 21 } });
    const [slow, quick, publisher] = [await connect(), await connect(), await connect()];
    for (const each of [slow, quick]) await each.call("SUBSCRIBE", "news");
    slow.socket.pause();
    let reply;
    for (let count = 0; count < 200 && reply !== ":1"; count++) {
      reply = await publisher.call("PUBLISH", "news", mebibyte.slice(0, 2 ** 18));
      expect((await quick.next())[3]).to.have.lengthOf(2 ** 18 + 1);
    }
    expect(reply).to.equal(":1");
  });

  it("refuses an unfinished command for which it has no room, and then has room again", async () => {
    const connect = await start({ limits: { inputBytesMax: 2 ** 20 } });
    const [greedy, modest] = [await connect(), await connect()];
    expect(await greedy.call("ECHO", mebibyte.repeat(2))).to.match(/^-OOM/);
    expect(await greedy.next()).to.equal("closed");
    expect(await modest.call("ECHO", mebibyte.slice(0, 2 ** 19))).to.have.lengthOf(2 ** 19 + 1);
  });

  it("asks for its token, and when full makes room only at the cost of those without", async () => {
    const token = "a-token-of-some-length";
    const connect = await start({ tokens: { client: token }, limits: { connectionsMax: 2 } });
    const [known, stranger] = [await connect(), await connect()];
    expect(await stranger.call("GET", "k")).to.equal("-NOAUTH Authentication required.");
    expect(await stranger.call("HELLO", 3)).to.match(/^-NOAUTH HELLO/);
    for (const words of [["wrong"], ["operator", token]])
      expect(await stranger.call("AUTH", ...words)).to.match(/^-WRONGPASS/);
    known.write(encode("AUTH", token) + encode("SET", "k", mebibyte));
    expect(await known.take(2)).to.deep.equal(["+OK", "+OK"]);
    const third = await connect();
    expect(await third.call("HELLO", 3, "AUTH", "client", token)).to.include(":3");
    expect(await stranger.next()).to.equal("closed");
    expect(await (await connect()).next()).to.equal("-ERR max number of clients reached");
    await known.call("RESET");
    expect(await known.call("GET", "k")).to.match(/^-NOAUTH/);
  });

  it("listens beyond loopback only with a token and an address to advertise", async () => {
    expect((await rejection(start({ host: "0.0.0.0" }))).message).to.include("beyond loopback");
    await cluster.close();
    const tokens = { client: "a-token-of-some-length" };
    expect((await rejection(start({ host: "0.0.0.0", tokens }))).message).to.include("--redis-advertise");
  });

  it("gives cluster clients the address that it advertises", async () => {
    const connection = await (await start({ advertise: { host: "redis.example", port: 7000 } }))();
    expect(await connection.call("CLUSTER", "NODES")).to.match(/ redis.example:7000@0 myself,master .* 0-16383\n$/);
  });

  it("slows a publisher to its rate, and refuses a message that would wait too long", async () => {
    const connect = await start({ limits: { publishedBytesPerSecond: 100_000, publishWaitMsMax: 1000 } });
    const [subscriber, publisher] = [await connect(), await connect()];
    await subscriber.call("SUBSCRIBE", "c");
    const startMs = performance.now();
    publisher.write(encode("PUBLISH", "c", "v".repeat(9999)).repeat(6));
    expect(await publisher.take(6)).to.deep.equal(Array(6).fill(":1"));
    // The last waits for five messages of 100 ms each, less the burst of 100 ms.
    expect(performance.now() - startMs).to.be.at.least(390);
    expect(await publisher.call("PUBLISH", "c", `${mebibyte}v`)).to.include("the limit is 1048576");
    expect(await publisher.call("PUBLISH", "c", mebibyte)).to.equal(":1");
    expect(await (await connect()).call("PUBLISH", "c", "v")).to.match(/^-TRYAGAIN .* nothing was sent/);
    await subscriber.take(7);
    expect(await subscriber.call("PING")).to.deep.equal(["*", "$pong", "$"]);
  });

  it("speaks TLS", async () => {
    const { tls, ca } = await writeCertificate(dir);
    cluster = await startCluster({ config, redis: { tls } });
    const redis = new Redis(cluster.redisUrl("local-1"), { tls: { ca } });
    try {
      expect([await redis.set("k", "v"), await redis.get("k")]).to.deep.equal(["OK", "v"]);
    } finally {
      redis.disconnect();
    }
  });
});
