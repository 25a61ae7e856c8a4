import { expect } from "chai";
import { ScrubSchedule } from "#dist/node/integrity/scrub-schedule.js";
import { recordKey } from "#dist/partition/stores/catalog.js";
import { layout } from "#dist/storage/layout.js";
import { increment, Stage } from "./stage.js";

/** The letter that each kind of row of a state begins with. */
const kinds = { "a key": "k", "a client's results": "c", "the expiry index": "t", "the history": "w" };

function setUp(options) {
  const stage = new Stage(options);
  const user = stage.user("a");
  user.put("n", "41");
  user.client.wait("p", { type: "txn", checks: [], ops: [{ op: "put", key: "ttl", value: "v", ttlMs: 3_600_000 }] });
  const { leader, id } = user.describe();
  stage.untilSilent();
  return { stage, user, id, leader: stage.machine(leader), follower: stage.machine(stage.others(leader)[0]) };
}

function rowOf({ disk }, id, letter) {
  const prefix = layout.data(id);
  const row = disk.keys.find((key) => key.startsWith(prefix) && key.startsWith(`s${letter}`, prefix.length + 6));
  expect(row, `a row that begins with ${letter}`).to.be.a("string");
  return row;
}

function removeRow(stage, machine, id, letter) {
  stage.safety.tampered.add(machine.name);
  machine.disk.apply(new Map([[rowOf(machine, id, letter), null]]));
}

const untilRepaired = (stage) =>
  stage.until(() => stage.counts.copy_repaired === 1, "the repair", stage.tuning.scrubPauseMs + 5000);

describe("a row that is gone", () => {
  for (const [kind, letter] of Object.entries(kinds)) {
    it(`from ${kind} is found by verify`, () => {
      const { stage, user, id, follower } = setUp();
      removeRow(stage, follower, id, letter);
      expect(user.verify().copies.find(({ node }) => node === follower.name).state).to.equal("damaged");
    });

    it(`from ${kind} is found and repaired with no request, at an idle leader`, () => {
      const { stage, user, id, leader } = setUp();
      removeRow(stage, leader, id, letter);
      untilRepaired(stage);
      user.runOperation({ kind: "handoff", node: leader.name });
      user.call(increment("n"));
      expect(user.get("n")).to.equal("42");
      expect(user.verify().ok).to.equal(true);
    });
  }
});

describe("the scrub", () => {
  const tuning = { scrubPauseMs: 3000, idleMs: 1000 };

  function fill(stage, user, keys, bytes) {
    stage.safety.factsById.get(user.describe().id).reference = undefined;
    for (let first = 0; first < keys; first += 100) {
      const ops = Array.from({ length: 100 }, (_, i) => ({
        op: "put",
        key: `x${first + i}`,
        value: "v".repeat(bytes),
      }));
      expect(user.client.wait("p", { type: "txn", checks: [], ops }).code).to.equal(undefined);
    }
  }

  it("finds a damaged value of a large partition that is in use, and no call fails", () => {
    const { stage, user, follower } = setUp({ tuning: { ...tuning, checkpointBytes: 2000 } });
    fill(stage, user, 600, 10);
    const load = stage.load(user, { everyMs: 50 });
    stage.run(500);
    stage.safety.tampered.add(follower.name);
    follower.disk.flipBit(follower.disk.keys.find((key) => key.endsWith("skx599")));
    untilRepaired(stage);
    expect(load.stop().filter(({ code }) => code)).to.deep.equal([]);
    expect(stage.counts.copy_damaged).to.equal(1);
    expect(user.verify().ok).to.equal(true);
  });

  it("reports a damaged value of an only copy, which serves its other keys, and stops one that lacks a row", () => {
    const { stage, user, id, leader } = setUp({ zones: { a: 1 }, tuning });
    const row = leader.disk.keys.find((key) => key.endsWith("skttl"));
    stage.safety.tampered.add(leader.name);
    leader.disk.flipBit(row);
    stage.until(() => stage.counts.only_copy_damaged === 1, "the report");
    expect(leader.node.status.damaged).to.equal(1);
    expect(user.get("n")).to.equal("41");
    leader.disk.apply(new Map([[row, null]]));
    removeRow(stage, leader, id, "k");
    stage.until(() => stage.counts.copy_damaged === 1, "the copy to be given up");
    expect(user.call(increment("n")).code).to.equal("UNAVAILABLE");
  });

  it("rewrites a damaged record from its second copy", () => {
    const { stage, id, follower } = setUp({ tuning });
    follower.disk.flipBit(recordKey(id, "replica"));
    stage.until(() => stage.counts.record_repaired === 1, "the repair");
  });

  it("loads no intact partition, writes nothing, and leaves no snapshot open", () => {
    const { stage, user } = setUp({ tuning });
    fill(stage, user, 600, 10);
    stage.untilSilent();
    stage.until(() => stage.machines.every(({ node }) => node.store.log.bytes === 0), "the shared logs to empty");
    stage.run(100);
    const work = () => [stage.counts.partition_woke, ...stage.machines.map(({ node }) => node.store.position)];
    const [before, passes] = [work(), stage.counts.scrub_finished ?? 0];
    stage.until(() => stage.counts.scrub_finished >= passes + 6, "two passes at each node");
    expect(work()).to.deep.equal(before);
    expect(stage.counts.copy_damaged).to.equal(undefined);
    stage.until(() => stage.machines.every(({ disk }) => disk.openSnapshots === 0), "the snapshots to close");
  });

  it("closes its snapshot soon on a node that is written to, and rests afterwards", () => {
    const timesWith = (writeCount) => {
      const stage = new Stage({ zones: { a: 1 }, tuning: { scrubPauseMs: 1e9 } });
      const user = stage.user("a");
      user.put("k", "v");
      for (let round = 0; round < 4; round++) {
        const ops = Array.from({ length: 1000 }, (_, index) => ({ op: "put", key: `${round}/${index}`, value: "v" }));
        user.client.wait("p", { type: "txn", checks: [], ops });
      }
      stage.untilSilent();
      const [{ node, partitions, process, disk }] = stage.machines;
      // Simulated work takes no time, so this clock advances each time that it is read.
      let readMs = 0;
      const clock = { monotonicMs: () => (readMs += 0.2), after: (delayMs, action) => process.after(delayMs, action) };
      const ports = { cluster: { clusterVersion: 1 }, health: {}, stopped: { causeOf: () => undefined }, clock };
      const { store } = node;
      const options = { ...ports, store, catalog: partitions.catalog, observer: { count: () => undefined } };
      const scrub = new ScrubSchedule({ ...options, tuning: { scrubPauseMs: 1 } });
      stage.until(() => disk.openSnapshots === 1, "the snapshot");
      const openedAtMs = stage.scheduler.nowMs;
      process.after(0, () => {
        for (let count = 0; count < writeCount; count++) store.remove(layout.scrubCursor);
      });
      stage.until(() => disk.openSnapshots === 0, "the snapshot to close");
      const openMs = stage.scheduler.nowMs - openedAtMs;
      stage.until(() => scrub.lastPassMs !== undefined, "the pass");
      return { openMs, passMs: stage.scheduler.nowMs - openedAtMs };
    };
    const [idle, written] = [timesWith(0), timesWith(5000)];
    expect(written.openMs).to.be.below(idle.openMs / 5);
    expect(written.passMs).to.be.above(idle.passMs / 3);
  });

  it("reads no faster than its pace", () => {
    const stage = new Stage({ zones: { a: 1 }, tuning });
    const user = stage.user("a");
    user.put("k", "v");
    fill(stage, user, 800, 10_000);
    stage.untilSilent();
    const passes = stage.counts.scrub_finished ?? 0;
    stage.until(() => stage.counts.scrub_finished === passes + 2, "a whole pass");
    // The last slice of 1 MiB has no pause after it.
    expect(stage.machines[0].partitions.scrubber.lastPassMs).to.be.above((1000 * (8e6 - 2 ** 20)) / 2 ** 23);
  });

  it("resumes the repair of a copy that found no intact replica before it was unloaded", () => {
    const { stage, id, leader, follower } = setUp({ tuning });
    const mend = stage.isolate([follower.name]);
    removeRow(stage, follower, id, "k");
    stage.until(() => stage.counts.copy_damaged === 1, "the damage to be found");
    stage.run(100);
    follower.kill();
    follower.start();
    mend();
    untilRepaired(stage);
    expect(leader.node.status.damaged).to.equal(0);
  });
});
