import { expect } from "chai";
import { get, Stage } from "./stage.js";

/** Zone a, where `leader` leads the partitions `names` and has written "v" to the key "k" of each. */
function ledByOne({ names = ["p"], tuning = {}, ...options } = {}) {
  const stage = new Stage({ tuning: { idleMs: 2000, ...tuning }, ...options });
  // No node answers a candidate until the leases from before its start would have ended.
  stage.run(1600);
  const users = names.map((name) => stage.user("a", name));
  for (const user of users) user.put("k", "v");
  const { leader } = users[0].describe();
  for (const user of users) {
    if (user.describe().leader !== leader) user.runOperation({ kind: "handoff", node: leader });
    user.put("k", "v");
  }
  stage.run(200);
  return { stage, users, leader, others: stage.others(leader) };
}

/** Reads "k", and returns how many messages about the partition that took. */
function messagesOfRead(stage, user, value = "v") {
  return stage.record(() => expect(user.get("k")).to.equal(value)).length;
}

/** Has `node` elected, and returns how long that took. */
function timeOfElection(stage, user, node) {
  const startedAtMs = stage.scheduler.nowMs;
  const wonBefore = stage.counts.election_won;
  user.client.call("p", { type: "elect", node }, {}, () => undefined);
  stage.until(() => stage.counts.election_won > wonBefore, "the election");
  return stage.scheduler.nowMs - startedAtMs;
}

describe("leases between nodes", () => {
  it("serve the reads of a partition with no message, however long it has been idle or unloaded", () => {
    const { stage, users } = ledByOne();
    stage.run(900);
    expect(messagesOfRead(stage, users[0])).to.equal(0);
    for (let round = 0; round < 2; round++) {
      stage.untilSilent();
      expect(messagesOfRead(stage, users[0])).to.equal(0);
      expect(stage.record(() => stage.untilSilent())).to.deep.equal([]);
    }
  });

  it("cost the holder's other partitions one round each when one of them has an election", () => {
    const { stage, users, others } = ledByOne({ names: ["p", "q"] });
    stage.untilSilent();
    users[0].elect(others[0]);
    stage.run(200);
    expect([1, 2].map(() => messagesOfRead(stage, users[1]) > 0)).to.deep.equal([true, false]);
  });

  it("cost them nothing when one of them is handed off", () => {
    const { stage, users, others } = ledByOne({ names: ["p", "q"] });
    users[0].runOperation({ kind: "handoff", node: others[0] });
    stage.run(1000);
    expect(users.map((user) => messagesOfRead(stage, user))).to.deep.equal([0, 0]);
  });

  it("hold an election against a live leader for one length of support, though the request is resent", () => {
    const { stage, users, leader, others } = ledByOne();
    stage.untilSilent();
    stage.onMessage = ({ to }) => to !== leader;
    const messages = stage.record(() =>
      expect(timeOfElection(stage, users[0], others[0])).to.be.within(300, stage.tuning.downAfterMs + 50),
    );
    expect(messages.filter(({ to, message }) => to === others[1] && message.type === "prepare")).to.have.length.above(
      1,
    );
  });

  it("end for good at an election, even if the support had run out by then", () => {
    const { stage, users, leader, others } = ledByOne();
    stage.untilSilent();
    const reconnect = stage.isolate([leader]);
    stage.run(1000);
    stage.user("a").put("k", "new");
    stage.onMessage = ({ to, message }) => to !== leader || message.type !== "accept";
    reconnect();
    stage.run(500);
    expect(users[0].get("k")).to.equal("new");
    expect(users[0].describe().leader).to.be.oneOf(others);
  });

  it("stay with the successor of a handoff when a proposal of the old leader comes late", () => {
    const { stage, users, leader, others } = ledByOne();
    const [successor, replica] = others;
    const held = [];
    stage.onMessage = ({ from, to, message }) =>
      from !== leader || to !== replica || message.type !== "accept" || ((send) => held.push(send));
    users[0].put("k", "v");
    users[0].runOperation({ kind: "handoff", node: successor });
    stage.run(500);
    stage.onMessage = ({ to }) => to !== successor;
    held[0]();
    stage.run(10);
    expect(timeOfElection(stage, users[0], leader)).to.be.above(300);
  });

  it("are waited out by a replica that has restarted, and then need one round", () => {
    const { stage, users, leader, others } = ledByOne({ names: ["p", "q"] });
    stage.untilSilent();
    for (const name of others) {
      stage.machine(name).kill();
      stage.machine(name).start();
      stage.run(50);
    }
    stage.onMessage = ({ to }) => to !== leader;
    expect(timeOfElection(stage, users[0], others[0])).to.be.above(1300);
    stage.onMessage = () => undefined;
    stage.untilSilent();
    expect([1, 2].map(() => messagesOfRead(stage, users[1]) > 0)).to.deep.equal([true, false]);
  });

  it("do not delay a failover", () => {
    const { stage, users, leader } = ledByOne();
    const heldBefore = stage.counts.promise_held_for_lease;
    stage.machine(leader).kill();
    expect(users[0].get("k")).to.equal("v");
    expect(stage.counts.promise_held_for_lease).to.equal(heldBefore);
  });

  it("are given up by a node that stops", () => {
    const { stage, users, leader, others } = ledByOne();
    stage.untilSilent();
    stage.machine(leader).stop();
    stage.run(5);
    expect(timeOfElection(stage, users[0], others[0])).to.be.below(100);
  });

  it("of a node's earlier start neither delay an election nor end those of its present one", () => {
    const { stage, users, leader, others } = ledByOne({ names: ["p", "q"] });
    stage.untilSilent();
    stage.machine(leader).kill();
    stage.machine(leader).start();
    stage.run(2000);
    users[1].elect(leader);
    users[1].put("k", "v");
    expect(timeOfElection(stage, users[0], others[0])).to.be.below(100);
    stage.run(500);
    expect(messagesOfRead(stage, users[1])).to.equal(0);
  });

  it("are not used between zones, whose grants still run out", () => {
    const { stage, users } = ledByOne({ zones: { a: 3, b: 3, c: 3 }, policy: { zoneFailures: 1 } });
    stage.untilSilent();
    const answers = stage.record(() => users[0].get("k")).filter(({ message }) => message.type === "accepted");
    const kinds = answers.map(({ from, message }) => `${from[0] === "a"} ${!!message.epoch} ${message.leaseMs > 0}`);
    expect([...new Set(kinds)].sort()).to.deep.equal(["false false true", "true true false"]);
    const before = stage.counts.lease_read;
    expect(users[0].call(get("k")).ok).to.equal(true);
    expect(stage.counts.lease_read).to.equal(before + 1);
  });

  it("are not used once the policy reads by quorum", () => {
    const { stage, users } = ledByOne();
    users[0].runOperation({ kind: "update", choices: { reads: "quorum" } });
    stage.run(500);
    expect([1, 2].map(() => messagesOfRead(stage, users[0]) > 0)).to.deep.equal([true, true]);
  });

  it("begin when the cluster's version rises", () => {
    const stage = new Stage({ zones: { a: 3, b: 1 }, clusterVersion: 1, tuning: { idleMs: 2000 } });
    stage.machine("b1").kill();
    const user = stage.user("a");
    user.put("k", "v");
    stage.untilSilent();
    expect(messagesOfRead(stage, user)).to.be.above(0);
    stage.machine("b1").start();
    stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
    stage.untilSilent();
    expect(messagesOfRead(stage, user)).to.be.above(0);
    stage.untilSilent();
    expect(messagesOfRead(stage, user)).to.equal(0);
  });
});
