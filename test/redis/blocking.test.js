import { expect } from "chai";
import { until } from "../support/cluster.js";
import { useCluster } from "./fixture.js";
import { encode } from "./raw-connection.js";

describe("blocking pops", () => {
  const fixture = useCluster();
  beforeEach(() => Promise.all(fixture.cluster.nodes.map((node) => fixture.untilBlocked(0, node))));

  async function block(node, ...argv) {
    const [before, connection] = [await fixture.info("blocked_clients", node), await fixture.connect(node)];
    const reply = connection.call(...argv);
    await fixture.untilBlocked(before + 1, node);
    return { ...connection, reply };
  }

  it("serve the clients of a zone in the order of their arrival, whichever node each is at", async () => {
    const waiters = [];
    for (const number of [3, 1, 1, 2, 3, 2])
      waiters.push(await block(`local-${number}`, "BLPOP", "{fair}none", "{fair}l", 0));
    await (await fixture.connect()).call("RPUSH", "{fair}l", 0, 1, 2, 3, 4, 5);
    for (const [index, { reply }] of waiters.entries())
      expect(await reply).to.deep.equal(["*", "${fair}l", `$${index}`]);
  });

  it("let no newcomer take an element from a client that waits", async () => {
    for (const node of ["local-1", "local-2"]) {
      const [waiter, pusher] = [await block("local-1", "BRPOP", "first", 0), await fixture.connect(node)];
      pusher.write("RPUSH first a\r\nBRPOP first 0.01\r\n");
      expect(await pusher.take(2)).to.deep.equal([":1", "_*"]);
      expect(await waiter.reply).to.deep.equal(["*", "$first", "$a"]);
    }
  });

  it("wake for their own type only, on any tag, and along a chain of moves", async () => {
    const pusher = await fixture.connect();
    const list = await block("local-1", "BLMPOP", 0, 2, "{a}k", "{c}k", "LEFT", "COUNT", 9);
    const sorted = await block("local-1", "BZPOPMIN", "{a}k", 0);
    const move = await block("local-2", "BLMOVE", "{b}k", "{c}k", "LEFT", "LEFT", 0);
    await pusher.call("ZADD", "{a}k", 1, "m");
    expect(await sorted.reply).to.deep.equal(["*", "${a}k", "$m", "$1"]);
    await pusher.call("RPUSH", "{b}k", "e");
    expect([await move.reply, await list.reply]).to.deep.equal(["$e", ["*", "${c}k", ["*", "$e"]]]);
  });

  it("report a move's destination of another type, and can be ended by another client", async () => {
    const other = await fixture.connect();
    const move = await block("local-1", "BRPOPLPUSH", "from", "to", 0);
    await other.call("SET", "to", "text");
    await other.call("RPUSH", "from", "e");
    expect(await move.reply).to.match(/^-WRONGTYPE/);
    const { reply } = await block("local-1", "BLPOP", "never", 9_000_000);
    const [, id] = /id=(\d+) .* flags=b/.exec(await other.call("CLIENT", "LIST"));
    expect(await other.call("CLIENT", "UNBLOCK", id, "ERROR")).to.equal(":1");
    expect(await reply).to.match(/^-UNBLOCKED/);
  });

  it("take nothing for a client that has gone, nor run what it has sent behind them", async () => {
    const [other, gone] = [await fixture.connect(), await block("local-1", "BLPOP", "left", 0)];
    gone.socket.end("SET behind 1\r\n");
    expect(await gone.reply).to.equal("closed");
    await other.call("RPUSH", "left", "e");
    expect(await other.call("BLPOP", "left", 0)).to.deep.equal(["*", "$left", "$e"]);
    expect(await other.call("EXISTS", "behind")).to.equal(":0");
  });

  it("lose no element to a timeout", async () => {
    const [taken, pusher] = [[], await fixture.connect()];
    const consumers = fixture.cluster.nodes.map(async (node) => {
      for (const connection = await fixture.connect(node); taken.length < 60;) {
        const reply = await connection.call("BLPOP", "{race}l", 0.004);
        if (reply !== "_*") taken.push(Number(reply[2].slice(1)));
      }
    });
    for (let element = 0; element < 60; element++) await pusher.call("RPUSH", "{race}l", element);
    await Promise.all(consumers);
    expect(taken.sort((a, b) => a - b)).to.deep.equal([...Array(60).keys()]);
  });

  it("go on through the loss of the key's leader", async () => {
    const { cluster } = fixture;
    await (await fixture.connect()).call("SET", "{lead}k", "v");
    const { leader } = await (await cluster.connect()).partition("lead").describe();
    const node = cluster.nodes.find((name) => name !== leader);
    const { reply } = await block(node, "BLPOP", "{lead}l", 0);
    await cluster.stopNode(leader);
    expect(await (await fixture.connect(node)).call("RPUSH", "{lead}l", "e")).to.equal(":1");
    expect(await reply).to.deep.equal(["*", "${lead}l", "$e"]);
    await cluster.startNode(leader);
  });
});

describe("a blocked client that disconnects while its pop is on its way", () => {
  const config = { name: "far", zones: { home: { nodes: 1 }, away: { nodes: 1 } }, rttMs: { home: { away: 600 } } };
  const fixture = useCluster({ config, delay: true });

  it("has its elements put back", async () => {
    const home = await fixture.connect("home-1");
    await home.call("RPUSH", "{p}l", "a", "b", "c");
    await home.call("ZADD", "{p}z", 1.5, "a", 2, "b");
    const cases = [
      [
        ["BLMPOP", 0, 1, "{p}l", "RIGHT", "COUNT", 2],
        ["LRANGE", "{p}l", 0, -1],
      ],
      [
        ["BZMPOP", 0, 1, "{p}z", "MIN", "COUNT", 2],
        ["ZRANGE", "{p}z", 0, -1, "WITHSCORES"],
      ],
    ];
    const check = async ([pop, read]) => {
      const [before, away] = [await home.call(...read), await fixture.connect("away-1")];
      away.write(encode(...pop));
      await until(async () => (await home.call(...read)).length < before.length);
      away.close();
      await until(async () => (await home.call(...read)).length === before.length);
      expect(await home.call(...read)).to.deep.equal(before);
    };
    await Promise.all(cases.map(check));
  });
});
