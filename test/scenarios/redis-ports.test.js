/** What the nodes' Redis ports tell each other. The ports themselves need sockets, so a test stands in for each. */
import { expect } from "chai";
import { Stage, threeZones } from "./stage.js";

function openPort(stage, name) {
  const state = { host: name, port: 6379, isServing: true, hasSubscribers: false };
  const received = [];
  const { node } = stage.machine(name);
  node.redisPort = {
    get state() {
      return { ...state };
    },
    deliver: ({ channel }) => received.push(channel),
    handleBlocked() {},
  };
  return {
    received,
    publish: (channel, bytes = 1) =>
      node.member.redis.publish({ channel, payload: Buffer.alloc(bytes), isSharded: false }),
    subscribe: (done) => ((state.hasSubscribers = true), node.member.redis.ports.share(done)),
  };
}

function start(stage = new Stage({ zones: threeZones })) {
  const ports = Object.fromEntries(
    stage.machines.filter(({ isRunning }) => isRunning).map(({ name }) => [name, openPort(stage, name)]),
  );
  stage.run(2000);
  return { stage, ports };
}

describe("the Redis ports of a cluster", () => {
  it("confirm a subscription only once every zone sends its messages", () => {
    const { stage, ports } = start();
    stage.finish((done) => ports["b3"].subscribe(() => done({})));
    ports["a2"].publish("first");
    stage.run(1000);
    expect(ports["b3"].received).to.deep.equal(["first"]);
    expect(ports["c1"].received).to.deep.equal([]);
  });

  it("deliver large and small messages once and in order, in every zone", () => {
    const { stage, ports } = start();
    for (const port of Object.values(ports)) port.subscribe(() => undefined);
    stage.run(1000);
    const channels = Array.from({ length: 20 }, (_, index) => String(index));
    for (const channel of channels) {
      ports["a1"].publish(channel, channel % 5 === 0 ? 200_000 : 1);
      stage.run(5);
    }
    stage.run(5000);
    for (const [name, { received }] of Object.entries(ports))
      expect(received, name).to.deep.equal(name === "a1" ? [] : channels);
  });

  it("learn of a subscriber that came while its zone was cut off", () => {
    const { stage, ports } = start();
    const heal = stage.isolate(stage.namesIn("b"));
    stage.finish((done) => ports["b2"].subscribe(() => done({})));
    heal();
    stage.run(5000);
    ports["c3"].publish("later");
    stage.run(1000);
    expect(ports["b2"].received).to.deep.equal(["later"]);
  });

  it("send nothing while the cluster's version is 1", () => {
    const stage = new Stage({ clusterVersion: 1 });
    // A member that is down keeps the version from rising.
    stage.machine("a3").kill();
    const { ports } = start(stage);
    stage.finish((done) => ports["a2"].subscribe(() => done({})));
    ports["a1"].publish("unsent");
    stage.run(1000);
    expect(stage.machine("a1").node.member.cluster.clusterVersion).to.equal(1);
    expect(ports["a2"].received).to.deep.equal([]);
  });
});
