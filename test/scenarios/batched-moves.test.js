import { expect } from "chai";
import { isDirectoryId } from "#dist/model/descriptor.js";
import { createFeed } from "#dist/sdk/feeds/definitions.js";
import { Mirror, startReader } from "../simulator/feed-reader.js";
import { nodesIn, put, Stage } from "./stage.js";

/** A stage whose partitions each have a key and are idle. */
function setUp(count, options) {
  const stage = new Stage({ tuning: { idleMs: 2000 }, ...options });
  const client = stage.connect("a");
  const users = Array.from({ length: count }, (_, index) => stage.user("a", `p${index}`, client));
  for (const [index, user] of users.entries()) user.put("k", `value ${index}.`);
  const { id, leader } = users[0].describe();
  stage.untilSilent();
  const followers = stage.others(leader);
  return { stage, users, user: users[0], id, leader, followers };
}

const replace = (stage, node) => ({ kind: "replace", node, successor: stage.addMachine("a").name });
const replicasOf = (user) => user.describe().intents.flatMap(({ nodes }) => nodes);

function expectWhole(users, replicas) {
  for (const [index, user] of users.entries()) {
    expect(user.get("k")).to.equal(`value ${index}.`);
    expect(replicasOf(user)).to.have.members(replicas);
    expect(user.verify().copies.map(({ state }) => state)).to.deep.equal(["equal", "equal", "equal"]);
  }
}

/** Gives `item` to a node as if `from` had sent it. */
function deliver(stage, from, to, item) {
  const { partitions, process } = stage.machine(to);
  process.after(0, () => partitions.idleCopies.handleStep(stage.machine(from).id, item));
  stage.run(50);
}

describe("a batched move of idle partitions", () => {
  const losses = {
    "a node that serves": (stage) => replace(stage, "a1"),
    "a dead node": (stage) => {
      stage.machine("a1").powerOff();
      stage.run(1000);
      return replace(stage, "a1");
    },
    "a lost disk": (stage) => {
      stage.machine("a1").wipe();
      stage.machine("a1").start();
      stage.run(1000);
      return { kind: "replace", node: "a1", successor: "a1" };
    },
    "a node after all have restarted": (stage) => {
      for (const machine of stage.machines) machine.kill();
      for (const machine of stage.machines) machine.start();
      stage.run(3000);
      return replace(stage, "a1");
    },
  };
  for (const [what, prepare] of Object.entries(losses)) {
    it(`replaces ${what} without loading a partition, and leaves each with a leader`, () => {
      const { stage, users } = setUp(12);
      const change = prepare(stage);
      const messages = stage.record(() => {
        stage.change(change);
        stage.run(3000);
      });
      expect(messages).to.deep.equal([]);
      expect(stage.counts.partition_moved_in_batch).to.be.at.least(12);
      const later = stage.record(() => expectWhole(users, ["a2", "a3", change.successor]));
      expect(later.filter(({ message }) => message.type === "prepare")).to.deep.equal([]);
    });
  }

  it("moves the same partitions again, also to another zone", () => {
    const { stage, users } = setUp(4, { zones: { a: 3, b: 3 } });
    stage.change(replace(stage, "a1"));
    // A node promises nothing just after its start.
    stage.run(2000);
    stage.change({ kind: "removeZone", zone: "a" });
    expect(stage.counts.partition_moved_in_batch).to.be.at.least(8);
    const client = stage.connect("b");
    expectWhole(
      users.map((_, index) => stage.user("b", `p${index}`, client)),
      ["b1", "b2", "b3"],
    );
  });

  it("lets a key expire on time at its new replicas", () => {
    const { stage, user } = setUp(1, { zones: { a: 3, b: 3 } });
    user.call({ type: "txn", checks: [], ops: [{ op: "put", key: "brief", value: "v", ttlMs: 20_000 }] });
    stage.untilSilent();
    stage.change({ kind: "removeZone", zone: "a" });
    expect(stage.counts.partition_moved_in_batch).to.be.at.least(1);
    expect(stage.record(() => stage.run(25_000)).some(({ message }) => message.values?.length > 0)).to.equal(true);
    expect(stage.user("b", "p0").describe().keys).to.equal(1);
  });

  for (const step of ["prepare", "accept", "collect", "install", "announce"]) {
    it(`is finished by a leader if the step "${step}" is lost, or its mover dies there`, () => {
      for (const dies of [false, true]) {
        const { stage, users, leader, followers } = setUp(1);
        let hasFailed = false;
        stage.onMoveStep = ({ from, to, item }) => {
          if ((hasFailed && dies) || item.step !== step || to !== followers[0]) return true;
          hasFailed = true;
          if (dies) stage.scheduler.after(1, () => stage.machine(from).powerOff());
          return false;
        };
        stage.change(replace(stage, leader));
        expect(hasFailed).to.equal(true);
        expectWhole(users, [...followers, "a4"]);
      }
    });
  }

  it("repeats a step that a node has missed", () => {
    const { stage, leader } = setUp(1);
    let missed = 0;
    stage.onMoveStep = ({ to }) => to !== "a4" || missed++ > 0;
    stage.change(replace(stage, leader));
    expect(stage.counts.partition_moved_in_batch).to.be.at.least(1);
    expect(stage.counts.batched_move_given_up).to.equal(undefined);
  });

  it("does not pass over a write that its mover has missed", () => {
    const { stage, user, id, leader, followers } = setUp(1);
    // Of the two that are left, this one stands in for a leader that is down.
    const mover = followers[id % 2];
    stage.onMessage = (sent) => sent.id !== id || sent.to !== mover;
    user.put("k", "later");
    stage.machine(leader).powerOff();
    stage.untilSilent();
    stage.onMessage = () => true;
    stage.change(replace(stage, leader));
    expect(stage.counts.batched_move_given_up).to.be.at.least(1);
    expect(user.get("k")).to.equal("later");
  });

  it("does not pass over an intent that its mover has not heard of", () => {
    const { stage, user, id, leader } = setUp(1, { zones: { a: 3, b: 3 } });
    // The leader's next ballot is then above the one that it misses.
    const other = stage.user("a", "other");
    other.put("k", "v");
    for (let count = 0; count < 4; count++) other.elect(leader);
    stage.untilSilent();
    // The old replicas hear of the election, but not of its winner.
    const isLost = ({ to, message }) =>
      to === leader ||
      (to.startsWith("a") && !["prepare", "declare", "fetch"].includes((message.step ?? message).type));
    stage.onMessage = (sent) => sent.id !== id || !isLost(sent);
    user.elect("b1");
    stage.user("b", "p0").put("k", "later");
    const far = stage.machines.filter(({ zone }) => zone === "b");
    for (const machine of far) machine.kill();
    stage.untilSilent();
    // An elector with such an intent is often loaded, to report it. The move finds each at a moment when it is not.
    stage.onMoveStep = ({ to }) => {
      const { table } = stage.machine(to).partitions;
      if (to !== leader && table.loaded.has(id)) table.remove(table.loaded.get(id));
    };
    stage.beginChange(replace(stage, leader));
    stage.until(() => stage.counts.batched_move_given_up, "the move to be given up");
    stage.onMessage = stage.onMoveStep = () => true;
    for (const machine of far) machine.start();
    stage.untilChanged();
    expect(user.get("k")).to.equal("later");
  });

  it("is answered only with what a crash leaves", () => {
    const { stage, id, leader, followers } = setUp(1);
    const follower = stage.machine(followers[0]);
    let promised;
    stage.onMoveStep = ({ from, item }) => {
      if (from !== follower.name || promised) return;
      promised = item.ballot;
      follower.kill();
    };
    stage.beginChange(replace(stage, leader));
    stage.until(() => promised, "the answer");
    stage.onMessage = () => false;
    stage.onMoveStep = () => false;
    follower.start();
    stage.until(() => follower.partitions, "the node to start");
    expect(follower.partitions.table.load(id).paxos.acceptor.promise).to.deep.equal(promised);
  });

  it("gets no promise during the lease of a leader that only seems to be gone", () => {
    const { stage, id, leader, followers } = setUp(1);
    const [mover, replica] = followers;
    // The replica takes the leader for down, though it still supports it.
    const { detector, cluster } = stage.machine(replica).node.member;
    const leaderId = stage.machine(leader).id;
    const { office, electorate } = stage.machine(replica).adapter.storedInfo(id).view;
    const route = { from: office.intent, to: office.intent, electorate, successor: null };
    const entries = [{ id, route: 0, chosen: 1 }];
    const ballot = [5, `${stage.machine(mover).id}/1`, 0];
    cluster.isUp = (node, boot) => node !== leaderId && detector.isUp(node, boot);
    deliver(stage, mover, replica, { kind: "moveStep", ballot, boot: 1, step: "prepare", routes: [route], entries });
    const unasked = stage.machine(replica).partitions.table.load(id).paxos.acceptor.promise;
    expect(unasked).to.deep.equal(office.ballot);
  });

  it("hands its term over once, though the last step is repeated", () => {
    const { stage, user, id, leader } = setUp(1);
    let last;
    stage.onMoveStep = (sent) => {
      if (sent.item.entries?.[0].leader?.[0] === stage.machine(sent.to).id) last = sent;
    };
    stage.change(replace(stage, stage.others(leader)[0]));
    const successor = stage.machine(last.to);
    successor.process.after(0, () => successor.partitions.table.load(id).paxos.stepDown());
    stage.run(1);
    stage.untilSilent();
    deliver(stage, last.from, last.to, last.item);
    const messages = stage.record(() => user.put("k", "later"));
    expect(messages.some(({ message }) => message.type === "prepare")).to.equal(true);
  });

  it("gives way to a write in the middle of it", () => {
    const { stage, user, leader, followers } = setUp(1);
    let write;
    stage.onMoveStep = ({ item }) => {
      if (item.step === "accept") stage.scheduler.after(0, () => (write ??= user.start(put("k", "later"))));
    };
    stage.change(replace(stage, leader));
    expect(write.output).to.have.property("revision");
    expect(user.get("k")).to.equal("later");
    expect(replicasOf(user)).to.have.members([...followers, "a4"]);
  });

  it("has a node that was down drop its copy when it is back, if the change is called off", () => {
    const { stage, user, followers } = setUp(1, {
      zones: { a: 3, b: 1 },
      partitions: [{ match: "b", nodeFailures: 0 }],
    });
    const [down] = followers;
    stage.user("b", "b").put("k", "holds up the change");
    stage.untilSilent();
    for (const node of [down, "b1"]) stage.machine(node).kill();
    stage.run(1000);
    stage.beginChange(replace(stage, down));
    stage.until(() => stage.counts.partition_moved_in_batch, "the partition to move");
    stage.run(4000);
    stage.change({ kind: "cancel" });
    stage.machine(down).start();
    stage.run(8000);
    expect(stage.holdersOf("value 0.")).to.have.members(stage.others(down, "b1"));
    expect(user.get("k")).to.equal("value 0.");
  });

  it("leaves a large partition to its leader", () => {
    const { stage, user } = setUp(1);
    user.put("large", "v".repeat(70_000));
    stage.untilSilent();
    const messages = stage.record(() => stage.change(replace(stage, "a1")));
    expect(messages.some(({ id, message }) => !isDirectoryId(id) && message.type === "teach")).to.equal(true);
    expect(stage.counts.partition_moved_in_batch).to.equal(undefined);
  });
});

describe("the leader that a batched move names", () => {
  it("has a node drop its copy that returns after the mover has left", () => {
    const { stage, user, followers } = setUp(1, { zones: { a: 3, b: 3 } });
    const absent = stage.machine(followers.find((name) => nodesIn("a").includes(name)));
    absent.kill();
    stage.run(4000);
    const { leader } = user.runOperation({ kind: "update", choices: { zones: ["b"] } });
    stage.run(8000);
    stage.untilSilent();
    // The other nodes' sweeps end before this move, so none of them loads the partition afterwards.
    stage.onMoveStep = ({ from, to, item }) => {
      if (item.step !== "prepare" || !item.entries) return true;
      const { partitions, process } = stage.machine(to);
      process.after(300, () => partitions.idleCopies.handleStep(stage.machine(from).id, item));
      return false;
    };
    stage.change({ kind: "replace", node: leader, successor: stage.addMachine("b").name });
    expect(stage.counts.partition_moved_in_batch).to.equal(1);
    stage.untilSilent();
    expect(stage.holdersOf("value 0.")).to.include(absent.name);
    absent.start();
    stage.run(30_000);
    expect(stage.holdersOf("value 0.")).not.to.include(absent.name);
  });

  it("attaches a feed that was created while the last step was on its way", () => {
    const { stage, user, leader } = setUp(1);
    let held;
    stage.onMoveStep = (sent) => {
      const isLast = !held && sent.item.entries?.[0].leader?.[0] === stage.machine(sent.to).id;
      if (isLast) held = sent;
      return !isLast;
    };
    stage.beginChange(replace(stage, leader));
    stage.until(() => held, "the last step");
    const { client } = user;
    client.perform(createFeed(client.wire, { name: "f", prefix: "", from: "state", backlogBytes: 2 ** 26 }, 10_000));
    stage.run(300);
    deliver(stage, held.from, held.to, held.item);
    stage.untilChanged();
    const mirror = new Mirror();
    startReader(stage, client, "f", (batch) => (mirror.apply(batch), true), {});
    stage.run(10_000);
    expect(mirror.linesOf("p0")).to.deep.equal(["copy k=value 0."]);
  });
});
