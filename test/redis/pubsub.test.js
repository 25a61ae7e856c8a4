import { expect } from "chai";
import { until } from "../support/cluster.js";
import { useCluster } from "./fixture.js";
import { encode } from "./raw-connection.js";

const config = { name: "two", zones: { east: { nodes: 2 }, west: { nodes: 2 } }, rttMs: { east: { west: 20 } } };

describe("publish and subscribe", () => {
  const fixture = useCluster({ config, delay: true });
  async function subscriber(node, ...argv) {
    const connection = await fixture.connect(node);
    await connection.call(...argv);
    return connection;
  }
  async function logIn(node, token) {
    const connection = await fixture.connect(node);
    await until(async () => (await connection.call("AUTH", token)) === "+OK");
    return connection;
  }

  it("reach every node once and in order, from the moment of the confirmation, with any bytes", async () => {
    const [channel, publisher] = ["a b.>*\r\n\xff", await fixture.connect("east-1")];
    const subscribers = await Promise.all(fixture.cluster.nodes.map((node) => subscriber(node, "SUBSCRIBE", channel)));
    const texts = Array.from({ length: 500 }, (_, index) => `${index}\0\xfe`.repeat(index % 100 === 7 ? 50_000 : 1));
    publisher.write(texts.map((text) => encode("PUBLISH", channel, text)).join(""));
    expect(new Set(await publisher.take(texts.length))).to.deep.equal(new Set([":1"]));
    for (const each of subscribers) {
      expect(await each.take(texts.length)).to.deep.equal(
        texts.map((text) => ["*", "$message", `$${channel}`, `$${text}`]),
      );
      expect(await each.call("PING")).to.deep.equal(["*", "$pong", "$"]);
    }
  });

  it("keep sharded channels apart from channels and patterns", async () => {
    const [pattern, shard] = [
      await subscriber("west-2", "PSUBSCRIBE", "n[a-e]*"),
      await subscriber("west-1", "SSUBSCRIBE", "news"),
    ];
    (await fixture.connect("east-2")).write("SPUBLISH news 1\r\nPUBLISH no 2\r\nPUBLISH news 3\r\nSPUBLISH news 4\r\n");
    expect(await pattern.next()).to.deep.equal(["*", "$pmessage", "$n[a-e]*", "$news", "$3"]);
    expect((await shard.take(2)).map((frame) => frame.join(""))).to.deep.equal([
      "*$smessage$news$1",
      "*$smessage$news$4",
    ]);
  });

  it("drop a subscriber whose pattern takes too long to match", async () => {
    const [contrived, plain] = [
      await subscriber("east-1", "PSUBSCRIBE", `*${"a".repeat(200)}b`),
      await subscriber("east-1", "PSUBSCRIBE", "*a*a"),
    ];
    expect(await (await fixture.connect("east-1")).call("PUBLISH", "a".repeat(1024), "x")).to.equal(":1");
    expect([await contrived.next(), (await plain.next()).at(-1)]).to.deep.equal(["closed", "$x"]);
  });

  it("stay within a user's rights, also once those shrink", async () => {
    const { users } = fixture.cluster;
    for (const pattern of ["shop:*", "offers"]) await users.grant("shop", ["read"], pattern);
    const token = await users.token("shop", { ttlMs: 600_000 });
    const [shop, listener, publisher] = [
      await logIn("west-2", token),
      await logIn("west-2", token),
      await fixture.connect("east-1"),
    ];
    await until(async () => (await listener.call("SUBSCRIBE", "{offers}c"))[0] === "*");
    for (const words of [
      ["SUBSCRIBE", "{bank}c"],
      ["SSUBSCRIBE", "c"],
      ["PUBLISH", "{shop:1}c", "x"],
    ])
      expect(await shop.call(...words)).to.match(/^-NOPERM/);
    await subscriber("west-2", "SUBSCRIBE", "{bank}c");
    expect(await shop.call("PUBSUB", "CHANNELS")).to.deep.equal(["*", "${offers}c"]);
    await listener.call("PSUBSCRIBE", "*");
    await users.revoke("shop", "offers");
    await until(async () => (await shop.call("PUBSUB", "CHANNELS")).length === 1);
    publisher.write("PUBLISH {bank}c 1\r\nPUBLISH {offers}c 2\r\nPUBLISH {shop:1}c 3\r\n");
    expect((await listener.next()).at(-1)).to.equal("$3");
  });

  it("hold a user to its rate, and no other", async () => {
    const { users } = fixture.cluster;
    await users.grant("slow", ["write"], "*");
    await users.limit("slow", { requestsPerSecond: 1 });
    const slow = await logIn("east-1", await users.token("slow", { ttlMs: 600_000 }));
    await until(async () => (await slow.call("PUBLISH", "rate", "v".repeat(2 ** 20))).startsWith("-TRYAGAIN"));
    expect(await (await fixture.connect("east-1")).call("PUBLISH", "rate", "v")).to.match(/^:/);
  });

  it("hold a device to its prefix, and end with its token", async () => {
    const { cluster } = fixture;
    const grant = { partition: "car", access: "write", keyPrefix: "door/", ttlMs: 600_000 };
    const token = await (await cluster.connect({ user: "fleet" })).grant(grant);
    const [device, listener] = [await logIn("east-1", token), await logIn("east-1", token)];
    expect(await device.call("PUBLISH", "{car}engine", "x")).to.match(/^-NOPERM/);
    await listener.call("SUBSCRIBE", "{car}door/1");
    expect(await device.call("PUBLISH", "{car}door/1", "x")).to.equal(":1");
    await cluster.users.rotateKeys({ dropOld: true });
    expect((await listener.take(2)).at(-1)).to.equal("closed");
    expect(await device.call("GET", "{car}door/1")).to.match(/^-NOAUTH .* retired/);
  });

  it("reach a zone whose first node is down, and a node that has restarted", async () => {
    const [publisher, observer] = [await fixture.connect("east-1"), await fixture.connect("west-2")];
    async function expectMessageAt(node) {
      const listener = await until(async () => {
        const connection = await fixture.connect(node);
        return (await connection.call("SUBSCRIBE", node))[0] === "*" && connection;
      });
      let frame;
      void listener.next().then((next) => (frame = next));
      await until(async () => (await publisher.call("PUBLISH", node, "x"), frame));
      expect(frame).to.deep.equal(["*", "$message", `$${node}`, "$x"]);
    }
    await fixture.cluster.stopNode("west-1");
    await expectMessageAt("west-2");
    expect(await observer.call("CLUSTER", "NODES")).to.match(/^\$\w{40} \S+ myself,master .* 0-16383\n$/);
    await fixture.cluster.startNode("west-1");
    await expectMessageAt("west-1");
  });
});
