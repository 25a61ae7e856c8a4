import { expect } from "chai";
import { readUpgradeStatus, setUpgradeHold } from "#dist/admin/upgrade.js";
import { swapMembership } from "#dist/directory/records.js";
import { Stage } from "./stage.js";

const formatsOf = (stage) => stage.machines.map(({ disk }) => disk.format);
const versionsOf = (stage) => stage.machines.map(({ node }) => node.member.cluster.clusterVersion);

/** A cluster of version 1, whose version cannot rise while `a3` is down. */
function waitingForA3() {
  const stage = new Stage({ zones: { a: 3, b: 1 }, clusterVersion: 1 });
  stage.machine("a3").kill();
  const operator = stage.connect();
  return {
    stage,
    operator,
    hold: (isHeld) => operator.perform(setUpgradeHold(operator.wire, isHeld, 10_000)),
    status: () => operator.perform(readUpgradeStatus(operator.wire, 10_000)),
  };
}

describe("the cluster's version", () => {
  it("is the latest in a new cluster", () => {
    const stage = new Stage();
    expect(versionsOf(stage)).to.deep.equal([2, 2, 2]);
    expect(formatsOf(stage)).to.deep.equal([2, 2, 2]);
  });

  it("waits for a member that is down, and rises only after every member has synced its format", () => {
    const { stage, status } = waitingForA3();
    const user = stage.user("a");
    user.put("k", "old");
    stage.run(30_000);
    expect(status()).to.deep.include({ version: 1, held: false, risingTo: null });
    expect(status().nodes[2]).to.deep.equal({ name: "a3", zone: "a", versionMax: null, dataFormat: null });
    expect(formatsOf(stage)).to.deep.equal([1, 1, 1, 1]);

    stage.machine("a3").start();
    stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
    expect(formatsOf(stage)).to.deep.equal([2, 2, 2, 2]);
    stage.run(2000);
    expect(versionsOf(stage)).to.deep.equal([2, 2, 2, 2]);
    expect(user.get("k")).to.equal("old");
  });

  it("waits for a member whose disk has not synced the new format", () => {
    const { stage } = waitingForA3();
    const { disk } = stage.machine("b1");
    stage.run(2000);
    disk.state = "stuck";
    stage.machine("a3").start();
    stage.until(() => formatsOf(stage).includes(2), "the first format to rise");
    stage.run(1000);
    expect(disk.format).to.equal(1);
    expect(versionsOf(stage).slice(0, 3)).to.deep.equal([1, 1, 1]);
    disk.state = "healthy";
    if (!stage.machine("b1").isRunning) stage.machine("b1").start();
    stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
  });

  it("stays while it is held, at no cost, and rises when it is released", () => {
    const { stage, hold, status } = waitingForA3();
    expect([hold(true), hold(true)]).to.deep.equal([1, 1]);
    stage.machine("a3").start();
    stage.run(10_000);
    stage.untilSilent();
    expect(status()).to.deep.include({ version: 1, held: true });
    expect(formatsOf(stage)).to.deep.equal([1, 1, 1, 1]);

    hold(false);
    stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
  });

  it("stays held when an earlier release that timed out is chosen late", () => {
    const { stage, operator, hold, status } = waitingForA3();
    hold(true);
    status();
    stage.onMessage = ({ message }) => (message.type === "accept" && message.values.length > 0 ? [1500] : undefined);
    expect(operator.perform(setUpgradeHold(operator.wire, false, 500))).to.include({ code: "OUTCOME_UNKNOWN" });
    expect(hold(true)).to.equal(1);
    stage.run(5000);
    expect(status()).to.deep.include({ version: 1, held: true });
  });

  it("cannot be held once a member may have raised its format", () => {
    const { stage, hold, status } = waitingForA3();
    stage.machine("a3").start();
    stage.until(() => stage.machine("a1").disk.format === 2, "the first format to rise");
    stage.machine("b1").kill();
    expect(hold(true)).to.include({ code: "CONFLICT" });
    expect(status()).to.deep.include({ version: 1, held: false, risingTo: 2 });

    stage.machine("b1").start();
    stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
    expect(hold(true)).to.equal(2);
  });

  it("is not lowered by an older command that writes the membership", () => {
    const stage = new Stage();
    const operator = stage.connect();
    const known = { ...stage.membership, clusterVersion: undefined };
    expect(operator.perform(swapMembership(operator.wire.rpc, known, 10_000))).to.equal(true);
    stage.run(1000);
    expect(stage.membership.version).to.be.above(0);
    expect(versionsOf(stage)).to.deep.equal([2, 2, 2]);
  });

  it("is the format of a joining node's data directory before that node serves", () => {
    const stage = new Stage();
    const machine = stage.addMachine("a");
    stage.run(1000);
    expect(machine.disk.format).to.equal(1);
    expect(stage.beginChange({ kind: "add", node: machine.name, zone: "a" }).message).to.equal(undefined);
    stage.until(() => machine.node.member, "the node to join");
    expect(machine.disk.format).to.equal(2);
  });
});
