import { expect } from "chai";
import { ChangeReader } from "#dist/sdk/change-reader.js";
import { nodesIn, put, Stage, threeZones } from "./stage.js";

const everything = { start: "", end: "\xff" };

/** Reads changes for good. `seen` has their keys, and then the code of the error that has ended the watch. */
function watch({ client }, after, { name = "p", range = everything } = {}) {
  const reader = new ChangeReader(client.wire.rpc, name, range, after);
  const seen = [];
  function* read() {
    for (;;) for (const [, key] of yield* reader.next()) seen.push(key);
  }
  return { reader, seen, stop: client.launch(read(), ({ code }) => seen.push(code)) };
}

function expectSeen(stage, { seen }, keys, withinMs) {
  stage.scheduler.runUntil(() => seen.length >= keys.length, withinMs);
  expect(seen).to.deep.equal(keys);
}

function subscriptionsIn(stage) {
  const running = stage.machines.filter(({ isRunning }) => isRunning);
  return running.reduce((count, { node }) => count + node.member.subscriptions.streams.subscriptionCount, 0);
}

/** The types of the requests that the user's client sends while `action` runs, each once. */
function requestsOf({ client: { wire } }, action) {
  const types = new Set();
  const { send } = wire;
  wire.send = (...parts) => (types.add(parts[2].type), send.apply(wire, parts));
  action();
  wire.send = send;
  return [...types];
}

/** A partition at revision 1, which is unloaded while another client watches it. */
function idleWatch(options) {
  const stage = new Stage(options);
  const [writer, user] = [stage.user("a"), stage.user("a")];
  writer.put("first", "v");
  const { leader } = writer.describe();
  const watcher = watch(user, 1);
  stage.run(100);
  stage.untilSilent();
  expect(subscriptionsIn(stage)).to.equal(1);
  return { stage, writer, user, watcher, leader };
}

describe("an idle watcher", () => {
  it("lets its partition be unloaded, only renews its stream, and is pushed the next changes", () => {
    const { stage, writer, user, watcher } = idleWatch();
    const requests = requestsOf(user, () => {
      expect(stage.record(() => stage.run(30_000))).to.deep.equal([]);
      for (const key of ["a", "b"]) writer.put(key, "v");
      expectSeen(stage, watcher, ["a", "b"], 5);
    });
    expect(requests).to.deep.equal(["renew"]);
  });

  it("renews half as often after a quiet minute, until the next change", () => {
    const { stage, writer, user } = idleWatch();
    const { wire } = user.client;
    const { send } = wire;
    let renewals = 0;
    wire.send = (...parts) => ((renewals += Number(parts[2].type === "renew")), send.apply(wire, parts));
    const renewalsIn = (durationMs) => ((renewals = 0), stage.run(durationMs), renewals);
    stage.run(60_000);
    expect(renewalsIn(10_000)).to.be.within(9, 10);
    writer.put("a", "v");
    expect(renewalsIn(10_000)).to.be.within(18, 20);
  });

  it("keeps its subscription while one replica restarts", () => {
    const { stage, user, leader } = idleWatch();
    const replica = stage.machine(stage.others(leader)[0]);
    const requests = requestsOf(user, () => {
      replica.kill();
      stage.run(7000);
      replica.start();
      stage.run(7000);
    });
    expect(requests).to.deep.equal(["renew"]);
  });

  for (const [what, upset] of Object.entries({
    dies: (machine) => machine.kill(),
    stops: (machine) => machine.stop(),
    restarts: (machine) => (machine.kill(), machine.start()),
  })) {
    it(`resumes when its node ${what}`, () => {
      const { stage, writer, watcher, leader } = idleWatch();
      upset(stage.machine(leader));
      writer.put("a", "v");
      expectSeen(stage, watcher, ["a"], 1500);
    });
  }

  it("follows a handoff at once", () => {
    const { stage, writer, watcher, leader } = idleWatch();
    writer.runOperation({ kind: "handoff", node: stage.others(leader)[0] });
    writer.put("a", "v");
    expectSeen(stage, watcher, ["a"], 100);
  });

  it("ends when its partition is deleted", () => {
    const { stage, writer, watcher } = idleWatch();
    writer.call({ type: "destroy" });
    expectSeen(stage, watcher, ["COMPACTED"], 500);
  });

  it("of a quiet key learns how far other keys have moved the revision", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("first", "v");
    const { reader } = watch(user, 1, { range: { start: "quiet", end: "quiet\0" } });
    stage.run(15_000);
    const { revision } = user.put("busy", "v");
    stage.run(7000);
    expect(reader.revision).to.equal(revision);
  });
});

describe("an idle watcher whose node is deposed without knowing it", () => {
  it("is told once the node reaches no quorum", () => {
    const { stage, writer, watcher, leader } = idleWatch();
    stage.network.cut([leader], stage.others(leader));
    stage.network.cut(stage.others(leader), [leader]);
    stage.run(1000);
    writer.put("a", "v");
    expectSeen(stage, watcher, ["a"], 3000);
  });

  /** Zone b takes the partition over. Every Paxos message to the old leader is lost while that has it unloaded. */
  function takeOver({ stage, leader }) {
    stage.onMessage = ({ to, id }) => to !== leader || id === 0 || stage.machine(leader).partitions.loaded.has(id);
    const rival = stage.user("b");
    rival.elect("b1");
    rival.put("a", "v");
  }

  it("is told though the node still reaches every replica", () => {
    const idle = idleWatch({ zones: threeZones });
    takeOver(idle);
    expectSeen(idle.stage, idle.watcher, ["a"], 3000);
  });

  it("is told when the node is asked to purge the partition", () => {
    const { stage, writer, watcher, leader } = idleWatch();
    const { id } = writer.describe();
    stage.untilSilent();
    stage.machine(leader).partitions.purger.purge(id);
    expect([subscriptionsIn(stage), watcher.seen]).to.deep.equal([0, []]);
  });

  it("is told though the replicas restart before they can report the election", () => {
    const idle = idleWatch({ zones: threeZones });
    const { stage, leader } = idle;
    const replicas = nodesIn("a").filter((name) => name !== leader);
    const { leadership } = stage.machine(leader).node.member.subscriptions;
    leadership.handlePrepares = () => undefined;
    takeOver(idle);
    for (const name of replicas) stage.machine(name).kill();
    for (const name of replicas) stage.machine(name).start();
    stage.run(10);
    delete leadership.handlePrepares;
    expectSeen(stage, idle.watcher, ["a"], 5000);
  });
});

describe("a stream that loses a message", () => {
  function whileCut({ stage, leader, user }, action) {
    const restore = stage.network.cut([leader], [user.client.name]);
    action();
    stage.run(5);
    restore();
  }

  it("makes up for the last push, and leaves its other subscriptions alone", () => {
    const idle = idleWatch();
    const { stage, writer, user, watcher, leader } = idle;
    const other = stage.user("a", "q", writer.client);
    other.put("first", "v");
    other.runOperation({ kind: "handoff", node: leader });
    watch(user, 1, { name: "q" });
    stage.run(3000);
    stage.untilSilent();
    const started = stage.counts.subscription_started;
    whileCut(idle, () => writer.put("a", "v"));
    expectSeen(stage, watcher, ["a"], 1500);
    stage.run(3000);
    expect([stage.counts.subscription_started - started, subscriptionsIn(stage)]).to.deep.equal([1, 2]);
  });

  it("does not skip to the push after it", () => {
    const idle = idleWatch();
    whileCut(idle, () => idle.writer.put("a", "v"));
    idle.writer.put("b", "v");
    expectSeen(idle.stage, idle.watcher, ["a", "b"], 100);
  });

  it("leaves no subscription at the node whose start the client has not heard of", () => {
    const idle = idleWatch();
    const { stage, writer, user } = idle;
    let second;
    whileCut(idle, () => {
      second = watch(user, 1);
      stage.until(() => subscriptionsIn(stage) === 2, "the subscription");
    });
    stage.run(10_000);
    expect(subscriptionsIn(stage)).to.equal(2);
    writer.put("a", "v");
    expectSeen(stage, second, ["a"], 5);
  });

  it("misses no change that has overtaken the start of its subscription", () => {
    const { stage, writer, user } = idleWatch();
    const { rpc } = user.client.wire;
    let deliver;
    rpc.handleAnswer = (...parts) => {
      const handle = () => Object.getPrototypeOf(rpc).handleAnswer.apply(rpc, parts);
      if (parts[2].type === "subscribed" && !deliver) deliver = handle;
      else handle();
    };
    const second = watch(user, 1);
    stage.until(() => deliver, "the subscription");
    writer.put("a", "v");
    stage.run(5);
    user.client.process.after(0, deliver);
    expectSeen(stage, second, ["a"], 100);
  });
});

describe("a stream over a slow link", () => {
  it("does not take a push that is still on its way for lost", () => {
    const stage = new Stage({ zones: { a: 3, b: 1 } });
    const [writer, user] = [stage.user("a"), stage.user("b")];
    writer.put("first", "v");
    const watchers = Array.from({ length: 30 }, () => watch(user, 1));
    stage.run(15_000);
    stage.network.throttle("a", "b", 2);
    const requests = requestsOf(user, () => {
      writer.put("a", "x".repeat(20_000));
      for (const watcher of watchers) expectSeen(stage, watcher, ["a"], 10_000);
    });
    expect(requests).not.to.include("watch");
  });
});

describe("a node's subscriptions", () => {
  it("are dropped when their client has died", () => {
    const { stage, user } = idleWatch();
    user.client.process.dead = true;
    stage.run(17_000);
    expect(subscriptionsIn(stage)).to.equal(0);
  });

  it("are cancelled when their watch is closed, or is no longer read", () => {
    const { stage, user, watcher } = idleWatch();
    watcher.stop();
    stage.run(600);
    expect(subscriptionsIn(stage)).to.equal(0);
    user.client.perform(new ChangeReader(user.client.wire.rpc, "p", everything, 1).poll(1000));
    expect(subscriptionsIn(stage)).to.equal(1);
    stage.run(9000);
    expect(subscriptionsIn(stage)).to.equal(0);
  });

  it("send a reader that has stalled only a little, and it gets the rest later", () => {
    const { writer, user, watcher } = idleWatch();
    watcher.stop();
    const reader = new ChangeReader(user.client.wire.rpc, "p", everything, 1);
    user.client.perform(reader.poll(1000));
    for (let index = 0; index < 20; index++) writer.put("k", "x".repeat(10_000));
    const revisions = [1, 2].map(() => user.client.perform(reader.next()).map(([revision]) => revision));
    expect(revisions[0]).to.have.length(6);
    expect(revisions.flat()).to.deep.equal(Array.from({ length: 20 }, (_, index) => index + 2));
  });

  it("queue no changes for a client that has never renewed its stream", () => {
    const stage = new Stage();
    const [writer, user] = [stage.user("a"), stage.user("a")];
    writer.put("first", "v");
    watch(user, 1);
    stage.until(() => subscriptionsIn(stage) === 1, "the subscription");
    user.client.process.dead = true;
    writer.put("a", "v");
    expect(subscriptionsIn(stage)).to.equal(0);
  });

  it("leave further watches to wait as requests when there is no room", () => {
    const { stage, writer, user, watcher, leader } = idleWatch({ tuning: { subscriptionBytesMax: 1100 } });
    const second = watch(user, 1);
    stage.run(100);
    expect([subscriptionsIn(stage), stage.machine(leader).node.member.admission.held.calls]).to.deep.equal([1, 1]);
    writer.put("a", "v");
    for (const each of [watcher, second]) expectSeen(stage, each, ["a"], 5);
  });

  it("keep a stale read from showing less than the client has been pushed", () => {
    const { stage, writer, user, watcher } = idleWatch();
    const { revision } = writer.put("a", "v");
    expectSeen(stage, watcher, ["a"], 5);
    const { wire } = user.client;
    const floors = [];
    const { send } = wire;
    wire.send = (...parts) => (parts[2].type === "read" && floors.push(parts[2].atLeast), send.apply(wire, parts));
    user.get("a", { stale: true });
    expect(floors[0]).to.equal(revision);
  });
});

describe("a watcher of a name that has no partition", () => {
  function awaited(options, zone = "a") {
    const stage = new Stage(options);
    const [writer, user] = [stage.user("a"), stage.user(zone)];
    const watcher = watch(user, 0);
    stage.run(5000);
    stage.untilSilent();
    return { stage, writer, user, watcher };
  }

  it("lets the directory be unloaded, only renews its stream, and gets the first change at once", () => {
    const { stage, writer, user, watcher } = awaited();
    expect(requestsOf(user, () => stage.run(30_000))).to.deep.equal(["renew"]);
    writer.put("a", "v");
    expectSeen(stage, watcher, ["a"], 100);
    stage.run(3000);
    expect(subscriptionsIn(stage)).to.equal(1);
  });

  it("gets it too if its node is cut off from the directory", () => {
    const { stage, writer, watcher } = awaited({ zones: { a: 3, b: 1 } }, "b");
    stage.network.cut(["b1"], nodesIn("a"));
    stage.network.cut(nodesIn("a"), ["b1"]);
    writer.put("a", "v");
    expectSeen(stage, watcher, ["a"], 20_000);
  });

  it("gets no subscription if the partition was created, or deleted again, since it looked", () => {
    const stage = new Stage();
    const user = stage.user("a");
    const awaitName = (deletedAt) => user.client.perform(user.client.wire.rpc.streams.awaitName("p", deletedAt, 0));
    user.call(put("a", "v"));
    expect(awaitName(0)).to.equal(undefined);
    user.call({ type: "destroy" });
    stage.run(1000);
    expect(awaitName(0)).to.equal(undefined);
    expect(awaitName(2)).to.include({ revision: 2 });
  });
});

describe("a watcher at cluster version 1", () => {
  it("polls, for a partition and for a name", () => {
    const stage = new Stage({ clusterVersion: 1, startsOld: true });
    const user = stage.user("a");
    const watcher = watch(user, 0);
    stage.run(1000);
    for (const key of ["a", "b"]) {
      user.put(key, "v");
      stage.run(1000);
    }
    expect(watcher.seen).to.deep.equal(["a", "b"]);
    expect(stage.counts.subscription_started).to.equal(undefined);
  });
});
