/** Real processes and NATS servers, with the ping settings of a zone that has several. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect } from "chai";
import { Throttle } from "#dist/testbed/links/throttle.js";
import { NatsBus } from "#dist/nats/bus.js";
import { startCluster, until } from "../support/cluster.js";

const mebibyte = 1 << 20;
const longTimeout = { timeoutMs: 50_000 };

/** Starts a proxy for each of `urls`. All connections share one link of that rate. */
async function startSlowProxies(urls, mbit) {
  const [up, down] = [new Throttle(), new Throttle()];
  for (const throttle of [up, down]) throttle.setRate(mbit);
  const sockets = [];
  const carry = (source, sink, throttle) => {
    const pass = (bytes) => (bytes ? sink.write(bytes) : sink.destroy());
    source.on("data", (bytes) => throttle.push(bytes, pass));
    source.on("close", () => throttle.push(null, pass)).on("error", () => undefined);
    sockets.push(source);
  };
  const servers = urls.map((url) =>
    createServer({ noDelay: true }, (client) => {
      const server = connect({ host: "127.0.0.1", port: Number(new URL(url).port), noDelay: true });
      carry(client, server, up);
      carry(server, client, down);
    }),
  );
  await Promise.all(servers.map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
  return {
    up,
    down,
    servers: servers.map((server) => `nats://127.0.0.1:${server.address().port}`),
    connections: () => sockets.length / 2,
    close() {
      for (const each of sockets) each.destroy();
      for (const each of servers) each.close();
    },
  };
}

describe("slow links, between real processes", () => {
  let cluster;
  const opened = [];

  before(async () => {
    const zones = { name: "slow", zones: { a: { nodes: 1 }, b: { nodes: 3 } }, rttMs: { a: { b: 40 } } };
    cluster = await startCluster({ zones, natsServers: 3 });
  });

  after(async () => {
    for (const each of opened.reverse()) await each.close();
    await cluster?.stop();
  });

  it("moves 4 MiB over 5 Mbit/s in about one copy", async () => {
    const { testbed } = cluster;
    const partition = (await cluster.connect("a")).partition("moved");
    await partition.create({ placement: "manual", nodeFailures: 0, mirrors: [] });
    const values = [0, 1, 2, 3].map(() => randomBytes(mebibyte));
    for (const [index, value] of values.entries()) await partition.put(`k${index}`, value);
    await testbed.throttle("a", "b", 5);
    const before = await testbed.bytesCarried("a", "b");
    await partition.moveTo("b", longTimeout);
    expect((await testbed.bytesCarried("a", "b")) - before).to.be.within(4 * mebibyte, 6 * mebibyte);
    await testbed.heal();
    expect(values[3].equals((await partition.get("k3")).value)).to.equal(true);
  });

  it("lets a client on 3 Mbit/s that lists three servers put and get 1 MiB, once and on one connection", async () => {
    const proxies = await startSlowProxies(cluster.testbed.natsUrls("b"), 3);
    opened.push(proxies);
    const partition = (await cluster.connect("b", { servers: proxies.servers })).partition("large");
    await partition.put("k", "v");
    const connections = proxies.connections();
    const value = randomBytes(mebibyte);
    await partition.put("k", value, longTimeout);
    expect(value.equals((await partition.get("k", longTimeout)).value)).to.equal(true);
    expect(proxies.connections()).to.equal(connections);
    for (const { bytesCarried } of [proxies.up, proxies.down]) expect(bytesCarried).to.be.below(1.5 * mebibyte);
  });

  it("keeps a connection while one message takes seconds to arrive, as an older node's answer does", async () => {
    const proxies = await startSlowProxies(cluster.testbed.natsUrls("b"), 1.5);
    const events = [];
    const note = (event) => events.push(event);
    const options = { name: "slow", timeoutMs: 10_000, onError: note, onDenied: note, onChange: note };
    const bus = await NatsBus.connect({ ...options, servers: proxies.servers });
    const sender = await NatsBus.connect({ ...options, servers: cluster.testbed.natsUrls("b") });
    opened.push(proxies, bus, sender);
    const sizes = [];
    bus.subscribe("slow", (_subject, { length }) => sizes.push(length));
    await until(() => {
      sender.publish("slow", Buffer.alloc(0));
      return sizes.length > 0;
    });
    sender.publish("slow", Buffer.alloc(mebibyte));
    await until(() => sizes.includes(mebibyte) || events.length > 0);
    // If the server has closed the connection, that shows only after the large message, so send one more.
    bus.publish("slow", Buffer.alloc(1));
    await until(() => sizes.includes(1) || events.length > 0);
    expect(events).to.deep.equal([]);
  });
});
