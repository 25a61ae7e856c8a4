import { expect } from "chai";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { DamageError } from "#dist/base/encoding.js";
import { layout } from "#dist/storage/layout.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { get, Stage } from "./stage.js";

function setUp({ mirrors = ["b"], nodeFailures = 0, nodeLogMs = 0 } = {}) {
  const tuning = { idleMs: 2000, nodeLogMs };
  const stage = new Stage({ zones: { a: 3, b: 3 }, policy: { nodeFailures, mirrors }, tuning });
  const user = stage.user("a");
  user.put("k", "precious");
  stage.run(1000);
  const { leader, id, copies } = user.describe();
  const mirror = copies.find(({ role }) => role === "mirror")?.node;
  return { stage, user, id, replica: stage.machine(leader), mirror };
}

function damage(stage, machine, id) {
  stage.until(() => !machine.partitions.loaded.has(id), "the partition to leave memory");
  stage.run(10);
  machine.disk.flipBit(machine.disk.keys.find((key) => key.startsWith(layout.data(id)) && key.endsWith("skk")));
}

/** Makes writes that the mirror misses. With `trimsLog`, the replica's log no longer has them all. */
function writePastMirror({ stage, user, mirror }, trimsLog) {
  // While its mirror is away, an idle partition keeps as much log as it has state.
  user.put("padding", "x".repeat(trimsLog ? 1 : 5000));
  stage.run(500);
  const mend = stage.isolate([mirror]);
  stage.run(3000);
  for (let count = 1; count <= (trimsLog ? 20 : 2); count++) user.put("late", String(count));
  return mend;
}

function beyondRepair() {
  const scene = setUp();
  const { stage, user, replica, id } = scene;
  const backup = user.client.perform(inMemory("backup", (writer) => backUp(user.client.wire, writer, "", 10_000)));
  const mend = writePastMirror(scene, true);
  const { revision } = user.describe();
  damage(stage, replica, id);
  user.call(get("k"), { timeoutMs: 500 });
  mend();
  stage.run(3000);
  return { ...scene, revision, backup };
}

const isLastSegment = ({ disk }, key) => key === disk.keys.findLast((each) => each.startsWith(layout.logSegments));

const destroy = (user, options) => user.call({ type: "destroy" }, options);

describe("a partition whose only replica is damaged", () => {
  it("is repaired from its mirror", () => {
    const { stage, user, id, replica } = setUp();
    damage(stage, replica, id);
    expect(user.get("k")).to.equal("precious");
    user.put("k", "later");
    expect(user.verify().ok).to.equal(true);
  });

  it("loses nothing whichever of its rows is damaged, in a running node or after a crash", () => {
    for (const crashes of [false, true]) {
      for (let index = 0, rows = 1; index < rows; index++) {
        const { stage, user, id, replica } = setUp({ nodeLogMs: 60_000 });
        user.put("k", "latest");
        if (crashes) replica.kill();
        else stage.until(() => !replica.partitions.loaded.has(id), "the partition to leave memory");
        stage.run(10);
        const keys = replica.disk.keys.filter((key) => key.startsWith(layout.data(id)) || isLastSegment(replica, key));
        rows = keys.length;
        // The mirror is to hear of the last slot before it counts as whole.
        stage.run(200);
        replica.disk.flipBit(keys[index]);
        replica.start();
        user.client.wait("p", { type: "verify" });
        expect(user.get("k"), JSON.stringify(keys[index])).to.equal("latest");
      }
    }
  });

  it("is repaired from a mirror that lags, with the rest from its own log", () => {
    const scene = setUp();
    const { stage, user, id, replica } = scene;
    const mend = writePastMirror(scene, false);
    damage(stage, replica, id);
    expect(user.call(get("k"), { timeoutMs: 2000 }).message).to.match(/damaged, and no other whole copy answers/);
    mend();
    expect([user.get("k"), user.get("late")]).to.deep.equal(["precious", "2"]);
    expect(user.verify().ok).to.equal(true);
  });

  it("is not repaired from a mirror that lacks an acknowledged write, and says so", () => {
    const { stage, user, mirror } = beyondRepair();
    for (const each of [user, stage.user("b")]) {
      const { code, message } = each.call(get("late"), { timeoutMs: 5000 });
      expect(code).to.equal("UNAVAILABLE");
      expect(message).to.include(`the mirror at ${mirror} lacks writes`).and.to.include("--overwrite");
    }
    expect(stage.counts.snapshot_installed).to.equal(undefined);
  });

  it("is not repaired from a mirror that lacks the last slot, if that slot's key is damaged", () => {
    const { stage, user, id, replica, mirror } = setUp();
    const mend = stage.isolate([mirror]);
    user.put("k", "acknowledged");
    stage.until(() => replica.node.store.log.bytes === 0, "the slot to move to a row");
    stage.run(10);
    replica.kill();
    const { disk } = replica;
    const last = disk.keys.findLast((key) => key.startsWith(layout.data(id)) && key.at(-7) === "l");
    disk.apply(
      new Map([
        [last, null],
        [last.slice(0, -1) + "\0", disk.get(last)],
      ]),
    );
    disk.flipBit(
      disk.keys.find((key) => key.startsWith(layout.data(id)) && key.endsWith("sh")) ?? last.slice(0, -1) + "\x01",
    );
    replica.start();
    mend();
    expect(user.call(get("k")).code).to.equal("UNAVAILABLE");
    expect(stage.counts.copy_repaired).to.equal(undefined);
  });

  it("is not deleted while a candidate that holds its promise may still win", () => {
    const { stage, user, id, replica, mirror } = setUp();
    stage.onMessage = ({ message }) => (message.step?.type === "declare" ? false : undefined);
    user.client.call("p", { type: "elect", node: mirror }, {}, () => undefined);
    stage.run(1000);
    const { context } = replica.partitions.loaded.get(id);
    stage.isolate([mirror]);
    context.soon(() => {
      throw new DamageError("a test");
    });
    expect(user.call({ type: "destroy" }, { timeoutMs: 5000 }).message).to.match(/checked for a leader/);
    expect(stage.counts.damaged_partition_deleted).to.equal(undefined);
  });

  it("can then be deleted from any zone, also after a failed election, and no revision is used again", () => {
    const { stage, user, mirror, revision } = beyondRepair();
    user.client.wait("p", { type: "elect", node: mirror }, { timeoutMs: 2000 });
    expect(destroy(stage.user("b"), { timeoutMs: 30_000 })).to.include({ deleted: true });
    expect(user.get("k")).to.equal(undefined);
    expect(user.put("k", "new").revision).to.be.above(revision);
    stage.until(() => stage.holdersOf("precious").length === 0, "every copy to be removed");
  });

  it("can then be restored, but only by a restore that overwrites", () => {
    const { user, backup } = beyondRepair();
    const restoreIn = (mode) =>
      user.client.perform(restore(user.client.wire, backup, { ...restoreOptions, timeoutMs: 10_000, mode }));
    expect(restoreIn("keep").message).to.include("--overwrite");
    expect(restoreIn("overwrite")).to.deep.equal({ done: 1, before: 0, exists: 0 });
    expect([user.get("k"), user.get("late")]).to.deep.equal(["precious", undefined]);
  });

  it("can be deleted if it has no mirror", () => {
    const { stage, user, id, replica } = setUp({ mirrors: [] });
    damage(stage, replica, id);
    user.call(get("k"), { timeoutMs: 500 });
    expect(destroy(user)).to.include({ deleted: true });
    expect(user.get("k")).to.equal(undefined);
  });

  it("stays deleted if its node crashes before the directory knows, and a mirror could repair it", () => {
    const { stage, user, id, replica, mirror } = setUp();
    const mend = stage.isolate([mirror]);
    damage(stage, replica, id);
    user.call(get("k"), { timeoutMs: 500 });
    user.start({ type: "destroy" }, { timeoutMs: 3000 });
    stage.until(() => stage.counts.damaged_partition_deleted === 1, "the decision");
    stage.run(10);
    replica.kill();
    stage.run(4000);
    mend();
    replica.start();
    stage.until(() => stage.holdersOf("precious").length === 0, "every copy to be removed");
    expect(stage.counts.copy_repaired).to.equal(undefined);
  });

  it("is deleted through its log if its mirror repairs it", () => {
    const { stage, user, id, replica } = setUp();
    damage(stage, replica, id);
    user.call(get("k"), { timeoutMs: 20 });
    expect(destroy(user)).to.include({ deleted: true });
    expect(stage.counts.damaged_partition_deleted).to.equal(undefined);
  });
});

describe("a partition whose three replicas are all damaged", () => {
  it("is repaired from its mirror", () => {
    const { stage, user, id } = setUp({ nodeFailures: 1 });
    stage.untilSilent();
    for (const name of ["a1", "a2", "a3"]) damage(stage, stage.machine(name), id);
    expect(user.get("k", { timeoutMs: 30_000 })).to.equal("precious");
  });
});
