import { randomBytes } from "node:crypto";
import { expect } from "chai";
import { connect } from "nats";
import { planPorts } from "#dist/testbed/ports.js";
import { subjects } from "#dist/wire/subjects.js";
import { startCluster, until } from "../support/cluster.js";
import { rejection } from "./rejection.js";

const zones = {
  name: "links",
  zones: { a: { nodes: 2 }, b: { nodes: 1 }, c: { nodes: 1 } },
  rttMs: { a: { b: 20, c: 60 }, b: { c: 30 } },
  localRttMs: 10,
};
const names = ["a-1", "a-2", "b-1", "c-1"];

describe("the testbed's links, between real NATS servers", () => {
  let cluster;
  let testbed;
  /** Plain NATS connections in the place of the nodes' peer connections. */
  const peers = new Map();
  const arrivals = new Map();
  let sent = 0;

  function send(from, to, data) {
    const id = String(++sent);
    peers.get(from).publish(subjects.peer(to, from), data, { reply: id });
    return id;
  }

  async function deliver(from, to, data) {
    const sentAt = performance.now();
    const id = send(from, to, data);
    const arrival = await until(() => arrivals.get(id), { what: `a message from ${from} to ${to}` });
    return { ...arrival, tookMs: arrival.at - sentAt };
  }

  /** Sends until something arrives, as gateways drop messages until a subscription has spread. */
  async function reach(from, to) {
    const ids = [];
    await until(() => ids.push(send(from, to)) && ids.some((id) => arrivals.has(id)), { what: `${from} to ${to}` });
  }

  const pairs = names.flatMap((from) => names.filter((to) => to !== from).map((to) => [from, to]));
  const reachAll = () => Promise.all(pairs.map(([from, to]) => reach(from, to)));

  /** The pairs that lose a message under `fault`. Links keep order, so a message is lost if a later one arrives first. */
  async function lostUnder(fault) {
    await fault();
    const ids = pairs.map(([from, to]) => send(from, to));
    // No cut drops a ping, and each takes 5 ms or more: these outlast the 30 ms that a message needs to its last proxy.
    for (let round = 0; round < 30; round++) await Promise.all([...peers.values()].map((peer) => peer.flush()));
    await testbed.heal();
    await Promise.all(pairs.map(([from, to]) => deliver(from, to)));
    return pairs.filter((_, index) => !arrivals.has(ids[index])).map((pair) => pair.join(">"));
  }

  before(async () => {
    cluster = await startCluster({ zones, init: false, nodes: Object.fromEntries(names.map((name) => [name, null])) });
    ({ testbed } = cluster);
    for (const { name, links } of planPorts(testbed.config, Number(new URL(testbed.natsUrl("a")).port)).nodes) {
      const peer = await connect({
        servers: `127.0.0.1:${links[0].peerProxy}`,
        reconnectTimeWait: 50,
        maxReconnectAttempts: -1,
      });
      const callback = (_error, { reply, data }) => arrivals.set(reply, { at: performance.now(), data });
      peer.subscribe(subjects.peer(name, "*"), { callback });
      peers.set(name, peer);
    }
    await reachAll();
  });

  after(async () => {
    await Promise.all([...peers.values()].map((peer) => peer.close()));
    await cluster?.stop();
  });

  async function expectDelays() {
    const oneWayMs = { "a-1 a-2": 5, "a-1 b-1": 15, "a-1 c-1": 35, "c-1 a-2": 35, "c-1 b-1": 20 };
    for (const [pair, leastMs] of Object.entries(oneWayMs)) {
      expect((await deliver(...pair.split(" "))).tookMs, pair).to.be.at.least(leastMs);
    }
  }

  it("holds a message for half the zones' round trip and half the nodes'", expectDelays);

  it("carries the largest messages whole and in order", async () => {
    const payloads = Array.from({ length: 8 }, () => randomBytes(1 << 20));
    const delivered = await Promise.all(payloads.map((payload) => deliver("a-1", "c-1", payload)));
    expect(delivered.map(({ data }, index) => payloads[index].equals(data))).to.not.include(false);
    const times = delivered.map(({ at }) => at);
    expect(times).to.deep.equal(times.toSorted((x, y) => x - y));
  });

  it("carries no more than a throttled link's rate, counts the bytes, and lets the rest go when healed", async () => {
    const before = await testbed.bytesCarried("a", "b");
    await testbed.apply({ action: "throttle", from: "b", to: "a", mbit: 4 });
    const payload = randomBytes(100_000);
    const { tookMs, data } = await deliver("a-1", "b-1", payload);
    expect(tookMs).to.be.at.least(200);
    expect(payload.equals(data)).to.equal(true);
    expect((await testbed.bytesCarried("a", "b")) - before).to.be.within(100_000, 110_000);

    await testbed.throttle("a", "b", 0.01);
    const held = send("a-1", "b-1", randomBytes(1 << 20));
    await deliver("a-1", "c-1");
    expect(arrivals.has(held)).to.equal(false);
    await testbed.heal();
    await until(() => arrivals.has(held));
    expect((await rejection(testbed.throttle("a", "b-1", 1))).message).to.include('"b-1" is none of a, b, c');
    expect((await rejection(testbed.throttle("a", "a", 1))).message).to.include("no link to itself");
  });

  const cases = [
    ["two nodes", () => testbed.cut("a-1", "a-2"), "a-1>a-2 a-2>a-1"],
    ["two nodes, one way", () => testbed.cut("a-1", "b-1", { oneWay: true }), "a-1>b-1"],
    ["two zones", () => testbed.cut("b", "c"), "b-1>c-1 c-1>b-1"],
    ["two zones, one way", () => testbed.cut("a", "c", { oneWay: true }), "a-1>c-1 a-2>c-1"],
    ["a node and a zone", () => testbed.cut("b-1", "a"), "a-1>b-1 a-2>b-1 b-1>a-1 b-1>a-2"],
    ["a node and all others", () => testbed.isolate("a-2"), "a-1>a-2 a-2>a-1 a-2>b-1 a-2>c-1 b-1>a-2 c-1>a-2"],
    ["a zone and all others", () => testbed.isolate("b"), "a-1>b-1 a-2>b-1 b-1>a-1 b-1>a-2 b-1>c-1 c-1>b-1"],
    [
      "several pairs at once",
      () => Promise.all([testbed.cut("a-1", "a-2", { oneWay: true }), testbed.cut("c", "b", { oneWay: true })]),
      "a-1>a-2 c-1>b-1",
    ],
  ];
  for (const [what, fault, lost] of cases) {
    it(`loses just the messages between ${what}, until healed`, async () => {
      expect(await lostUnder(fault)).to.have.members(lost.split(" "));
    });
  }

  it("keeps delays and cuts after a server is killed and started", async () => {
    await testbed.kill("nats:c");
    expect(testbed.manifest().zones.c).to.include({ pid: null, state: "stopped" });
    await deliver("a-1", "b-1");
    await testbed.start("nats:c");
    await reachAll();
    await expectDelays();
    expect(await lostUnder(() => testbed.cut("b", "c"))).to.have.members(["b-1>c-1", "c-1>b-1"]);
  });

  it("delivers what a paused server held back once it is resumed", async () => {
    testbed.pause("nats:b");
    const id = send("a-1", "b-1");
    await deliver("a-1", "c-1");
    expect(arrivals.has(id)).to.equal(false);
    testbed.resume("nats:b");
    await until(() => arrivals.has(id));
  });

  it("lists the valid targets when a fault names an unknown one", async () => {
    expect((await rejection(testbed.cut("a", "mars"))).message).to.include('no zone or node "mars"; name one of a (');
    expect((await rejection(testbed.cut("a", "a"))).message).to.include("cannot be cut from itself");
    expect((await rejection(testbed.kill("a"))).message).to.include("its server as nats:a");
    expect((await rejection(testbed.kill("nats:mars"))).message).to.include("the zones are a, b, c");
    expect((await rejection(testbed.start("nats:a"))).message).to.include("running already");
    expect(() => testbed.pause("a-1")).to.throw("a-1 is not running");
  });
});
