import { expect } from "chai";
import { awaitSettled, readChangeProgress } from "#dist/admin/progress.js";
import { removeNode, removeZone } from "#dist/cluster/membership-changes.js";
import { readSweeps, swapMembership } from "#dist/directory/records.js";
import { isDirectoryId } from "#dist/model/descriptor.js";
import { put, Stage } from "./stage.js";

const tuning = { idleMs: 2000 };

/** Gives each of `count` partitions a key, and lets them go idle. */
function populate(stage, count, zone = "a") {
  const client = stage.connect(zone);
  const users = Array.from({ length: count }, (_, index) => stage.user(zone, `${zone}${index}`, client));
  const writes = users.map((user, index) => user.start(put("k", `${zone} value ${index}.`)));
  stage.until(() => writes.every(({ output }) => output), "the partitions to be created");
  stage.untilSilent();
  return users;
}

const replicasOf = (user) => user.describe().intents.flatMap(({ nodes }) => nodes);
const replaceFirst = (stage) => ({ kind: "replace", node: "a1", successor: stage.addMachine("a").name });
const ask = ({ clients: [operator] }, task) => operator.perform(task(operator.wire));
const progressOf = (stage) => ask(stage, (wire) => readChangeProgress(wire, stage.membership.epoch, 5000));
const sweepsOf = (stage) => [...ask(stage, ({ rpc }) => readSweeps(rpc, 5000)).values()];

describe("a node's sweep of its own partitions", () => {
  it("moves those that it leads, in far fewer messages than at version 1", () => {
    const messagesOf = (stage) => {
      const users = populate(stage, 12);
      const messages = stage.record(() => stage.change(replaceFirst(stage)));
      for (const user of users) expect(replicasOf(user)).to.deep.equal(["a2", "a3", "a4"]);
      return messages.filter(({ from, to }) => from !== to).length;
    };
    const old = new Stage({ tuning, clusterVersion: 1, startsOld: true });
    const before = messagesOf(old);
    expect(sweepsOf(old)).to.deep.equal([]);
    const stage = new Stage({ tuning });
    expect(messagesOf(stage)).to.be.below(0.6 * before);
    const moved = sweepsOf(stage).map((sweep) => sweep.moved);
    expect(moved.filter((count) => count > 0)).to.have.length.at.least(3);
    expect(moved.reduce((sum, count) => sum + count)).to.equal(12);
  });

  it("takes the busiest partition first", () => {
    const stage = new Stage({ tuning: { ...tuning, rebalanceConcurrency: 1 } });
    const busy = populate(stage, 18).at(-1);
    const { id, leader } = busy.describe();
    const change = replaceFirst(stage);
    for (let count = 0; count < 5; count++) busy.put("k", "v");
    const begun = new Set();
    stage.onMessage = (sent) => {
      if (sent.from === leader && sent.message.type === "teach" && !isDirectoryId(sent.id)) begun.add(sent.id);
    };
    stage.onMoveStep = ({ from, item }) => {
      if (from === leader && item.step === "accept") for (const entry of item.entries ?? []) begun.add(entry.id);
    };
    stage.change(change);
    expect(begun.size).to.be.above(1);
    expect([...begun][0]).to.equal(id);
  });

  it("goes on past a partition that cannot answer, and names it", () => {
    const stage = new Stage({ tuning, zones: { a: 3, b: 3 } });
    const [stuck] = populate(stage, 1, "b");
    const users = populate(stage, 6);
    const [, ...down] = replicasOf(stuck);
    for (const node of down) stage.machine(node).kill();
    stage.beginChange(replaceFirst(stage));
    stage.run(3000);
    for (const user of users) expect(replicasOf(user)).to.deep.equal(["a2", "a3", "a4"]);
    const { waiting } = progressOf(stage);
    expect(waiting).to.deep.equal([{ partition: "b0", cause: `${down.join(", ")} are down` }]);
    expect(stage.isChanging).to.equal(true);
    for (const node of down) stage.machine(node).start();
    stage.untilChanged();
  });

  it("does not begin again after a write to the membership that changes no member", () => {
    const stage = new Stage({ tuning, zones: { a: 3, b: 3 } });
    const [stuck] = populate(stage, 1, "b");
    for (const node of replicasOf(stuck).slice(1)) stage.machine(node).kill();
    stage.beginChange(replaceFirst(stage));
    stage.run(20_000);
    const finished = sweepsOf(stage);
    expect(finished.map(({ hasFinished }) => hasFinished)).to.deep.equal(Array(5).fill(true));
    expect(ask(stage, ({ rpc }) => swapMembership(rpc, stage.membership, 5000))).to.equal(true);
    stage.run(10_000);
    expect(sweepsOf(stage)).to.deep.equal(finished);
  });

  it("is tried ever less often while its zone is cut off from the directory, and at once when it is back", () => {
    const stage = new Stage({ tuning: { ...tuning, stallMs: 1500, giveUpMs: 1500 }, zones: { a: 3, b: 3 } });
    const [far] = populate(stage, 1, "b");
    stage.beginChange({ kind: "replace", node: "b1", successor: stage.addMachine("b").name });
    const inZone = stage.machines.filter(({ zone }) => zone === "b");
    stage.until(() => inZone[1].node.member.cluster.topology.barred.length > 0, "the zone to hear of the change");
    const reconnect = stage.isolate(stage.namesIn("b"));
    stage.run(3000);
    stage.until(() => inZone.every(({ adapter }) => adapter.loadedCount === 0), "the zone to unload", 30_000);
    reconnect();
    stage.until(() => !stage.isChanging, "the change to end", 15_000);
    expect(replicasOf(far)).to.deep.equal(["b2", "b3", "b4"]);
  });

  it("stands in for a leader that is down", () => {
    const stage = new Stage({ tuning });
    populate(stage, 9);
    stage.machine("a1").powerOff();
    stage.run(1000);
    stage.change(replaceFirst(stage));
    expect(sweepsOf(stage).reduce((sum, { moved }) => sum + moved, 0)).to.be.at.least(9);
  });

  it("is not relied on for a partition of which no node has anything", () => {
    const stage = new Stage({ tuning });
    stage.connect().wait("empty", { type: "create", policy: {} });
    stage.untilSilent();
    stage.change(replaceFirst(stage));
    expect(replicasOf(stage.user("a", "empty"))).to.deep.equal(["a2", "a3", "a4"]);
  });
});

describe("calling off a change of the members", () => {
  it("keeps every node, waits for no partition, and fails the command that waits", () => {
    const stage = new Stage({ tuning, zones: { a: 3, b: 1 }, policy: { nodeFailures: 0 } });
    const [far] = populate(stage, 1, "b");
    stage.machine("b1").kill();
    const { epoch } = stage.beginChange(replaceFirst(stage));
    stage.until(() => progressOf(stage).waiting.length > 0, "the change to be held up");
    expect(stage.beginChange({ kind: "cancel" })).to.deep.include({ leaving: ["a1"], joining: ["a4"] });
    stage.untilChanged();
    expect(stage.removed.size).to.equal(0);
    expect(progressOf(stage).waiting).to.deep.equal([]);
    expect(ask(stage, (wire) => awaitSettled(wire, epoch, 5000))?.code).to.equal("CONFLICT");
    stage.machine("b1").start();
    expect(far.get("k")).to.equal("b value 0.");
    stage.change({ kind: "remove", node: "a4" });
    expect(stage.removed.size).to.equal(1);
  });

  for (const [how, paddingBytes] of [
    ["in a batch", 0],
    ["one by one", 70_000],
  ])
    it(`has a node that was down meanwhile drop the copies that have moved away ${how}`, () => {
      const stage = new Stage({ tuning, zones: { a: 3, b: 1 }, partitions: [{ match: "b*", nodeFailures: 0 }] });
      const [user] = populate(stage, 1);
      if (paddingBytes > 0) user.put("padding", "v".repeat(paddingBytes));
      populate(stage, 1, "b");
      for (const node of ["a1", "b1"]) stage.machine(node).kill();
      stage.beginChange(replaceFirst(stage));
      stage.until(() => stage.counts.partition_conformed >= 2, "the directory and the partition to move");
      stage.run(4000);
      stage.change({ kind: "cancel" });
      stage.machine("a1").start();
      stage.run(6000);
      expect(stage.holdersOf("a value 0.")).to.have.members(["a2", "a3", "a4"]);
      expect(user.get("k")).to.equal("a value 0.");
    });

  it("gives the directory its zones back", () => {
    const stage = new Stage({ tuning, zones: { a: 3, b: 3, c: 3 }, policy: { nodeFailures: 0 } });
    const only = stage.machine(replicasOf(populate(stage, 1, "b")[0])[0]);
    only.kill();
    stage.beginChange({ kind: "removeZone", zone: "c" });
    stage.until(() => stage.membership.directory.rules.policy.zoneFailures === 0, "the directory to move");
    stage.beginChange({ kind: "cancel" });
    only.start();
    stage.untilChanged();
    expect(stage.membership.zones.map(({ name }) => name)).to.deep.equal(["a", "b", "c"]);
    expect(stage.membership.directory.rules.policy).to.include({ nodeFailures: 1, zoneFailures: 1 });
  });

  it("is refused once an older command has added to the change", () => {
    const stage = new Stage({ tuning, zones: { a: 3, b: 1, c: 1 }, policy: { nodeFailures: 0 } });
    populate(stage, 1, "b");
    stage.machine("b1").kill();
    stage.beginChange({ kind: "drain", zone: "c" });
    stage.run(3000);
    const { version, epoch, settled, zones, closing, directory } = removeZone(stage.membership, "c");
    const older = { version, epoch, settled, zones, closing, directory };
    expect(ask(stage, ({ rpc }) => swapMembership(rpc, older, 5000))).to.equal(true);
    expect(stage.beginChange({ kind: "cancel" }).message).to.include("c1 is leaving in a change that a command");
  });

  it("is refused with the cause where it cannot be done, or an older command may be waiting", () => {
    const causeOf = (stage) => stage.beginChange({ kind: "cancel" }).message;
    const heldUp = (options) => {
      const stage = new Stage({ tuning, zones: { a: 4, b: 1 }, policy: { nodeFailures: 0 }, ...options });
      populate(stage, 1, "b");
      stage.machine("b1").kill();
      return stage;
    };
    expect(causeOf(heldUp({ clusterVersion: 1, startsOld: true }))).to.include("dpaxos upgrade");
    const stage = heldUp();
    expect(causeOf(stage)).to.include("no change");
    ask(stage, ({ rpc }) => swapMembership(rpc, removeNode(stage.membership, "a4"), 5000));
    expect(causeOf(stage)).to.include("a4 is leaving in a change that a command of version 1 began");
    stage.machine("a2").wipe();
    stage.machine("a2").start();
    stage.beginChange({ kind: "replace", node: "a2", successor: "a2" });
    expect(causeOf(stage)).to.include("a2 runs on a new disk");
  });
});
