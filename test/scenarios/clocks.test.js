import { expect } from "chai";
import { setUpgradeHold } from "#dist/admin/upgrade.js";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { isPlainSlot } from "#dist/kv/slot-codec.js";
import { acquireLock } from "#dist/sdk/recipes/lock-queue.js";
import { keepAlive } from "#dist/sdk/recipes/lease.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { Stage } from "./stage.js";

const hourMs = 3_600_000;

/** Steps a machine's wall clock, for this process and for later ones. */
function step(machine, byMs) {
  machine.clock.offsetMs = machine.process.offsetMs += byMs;
}

function restart(...machines) {
  for (const machine of machines) machine.kill();
  for (const machine of machines) machine.start();
}

/** A user of the partition `t`, whose revisions the checker does not follow. */
function userOf(stage, name = "t") {
  const user = stage.user("a", name);
  const putFor = (key, ttlMs) => {
    const output = user.call({ type: "txn", checks: [], ops: [{ op: "put", key, value: "v", ttlMs }] });
    expect(output.code, output.message).to.equal(undefined);
  };
  /** Writes a key, does `meanwhile`, and gives how long the key has lived in true time. */
  const lifetime = (ttlMs, meanwhile = () => undefined) => {
    const startMs = stage.scheduler.nowMs;
    putFor("key", ttlMs);
    meanwhile();
    while (user.get("key") !== undefined && stage.scheduler.nowMs < startMs + 3 * ttlMs) stage.run(100);
    return stage.scheduler.nowMs - startMs;
  };
  user.put("first", "v");
  return { ...user, putFor, lifetime, leader: () => stage.machine(user.describe().leader) };
}

describe("a wall clock that steps (rule 15)", () => {
  for (const [where, zones] of Object.entries({ "of three": { a: 3 }, alone: { a: 1 } })) {
    for (const byMs of [8 * hourMs, -8 * hourMs]) {
      it(`by ${byMs / hourMs} hours for a second at a leader ${where} changes no lifetime, also after restarts`, () => {
        const stage = new Stage({ zones });
        const user = userOf(stage);
        const leader = user.leader();
        const acrossTheStep = user.lifetime(5000, () => {
          step(leader, byMs);
          user.put("during", "v");
          stage.run(1000);
          step(leader, -byMs);
        });
        expect(acrossTheStep).to.be.within(5000, 5800);
        stage.run(500);
        restart(...stage.machines);
        stage.run(3000);
        expect(user.lifetime(2000)).to.be.within(2000, 3000);
        expect(user.call({ type: "destroy" }).code).to.equal(undefined);
        user.put("first", "again");
        expect(user.lifetime(2000)).to.be.within(2000, 3000);
      });
    }
  }

  for (const byMs of [hourMs, -hourMs]) {
    it(`by ${byMs / hourMs} hour for good changes no lifetime when that leader dies`, () => {
      const stage = new Stage();
      const user = userOf(stage);
      const lifetime = user.lifetime(10_000, () => {
        const leader = user.leader();
        step(leader, byMs);
        user.put("during", "v");
        leader.kill();
      });
      expect(lifetime).to.be.within(10_000, 10_800);
    });

    it(`by ${byMs / hourMs} hour while its node is down is outvoted before that node leads`, () => {
      const stage = new Stage();
      const user = userOf(stage);
      const machine = stage.machines.find((each) => each !== user.leader());
      const lifetime = user.lifetime(10_000, () => {
        step(machine, byMs);
        restart(machine);
        stage.run(50);
        user.runOperation({ kind: "handoff", node: machine.name });
      });
      expect(user.leader()).to.equal(machine);
      expect(lifetime).to.be.within(10_000, 10_800);
      expect(stage.counts.clock_outvoted).to.equal(1);
    });
  }

  it("at the first node to start is outvoted by those that start later, before that node leads", () => {
    const stage = new Stage();
    const user = userOf(stage);
    const lifetime = user.lifetime(60_000, () => {
      const first = user.leader();
      for (const machine of stage.machines) machine.kill();
      step(first, 8 * hourMs);
      first.start();
      stage.run(4000);
      for (const machine of stage.machines) machine.start();
      user.runOperation({ kind: "handoff", node: first.name });
    });
    expect(lifetime).to.be.within(60_000, 60_800);
  });

  for (const byMs of [hourMs, -hourMs]) {
    it(`by ${byMs / hourMs} hour at one of two nodes, while it is down, ends no lifetime early as they take turns`, () => {
      const stage = new Stage({ zones: { a: 2 } });
      const user = userOf(stage);
      const lifetime = user.lifetime(60_000, () => {
        const [first, second] = [user.leader(), stage.machines.find((each) => each !== user.leader())];
        step(second, byMs);
        restart(second);
        stage.run(500);
        for (const { name } of [second, first, second, first]) {
          user.runOperation({ kind: "handoff", node: name });
          user.put("turn", name);
          stage.run(6000);
        }
      });
      expect(lifetime).to.be.within(60_000, 70_000);
    });
  }

  it("at every node keeps the lifetimes of an idle partition's keys, across a restart and a backup", () => {
    const stage = new Stage();
    const user = userOf(stage, "r");
    const lifetime = user.lifetime(120_000, () => {
      stage.untilSilent();
      for (const machine of stage.machines) {
        step(machine, hourMs);
        stage.run(300);
      }
      stage.run(1000);
      restart(...stage.machines);
      stage.run(3000);
      const { wire } = user.client;
      const backup = user.client.perform(inMemory("backup", (writer) => backUp(wire, writer, "r", 5000)));
      const [saved] = backup.partitions();
      const [, , expiresAtMs] = [...saved.pieces()][0].entries.find(([key]) => key === "key");
      expect(expiresAtMs - stage.machines[0].process.wallMs()).to.be.within(60_000, 120_000);
      const result = user.client.perform(restore(wire, backup, { ...restoreOptions, mode: "overwrite" }));
      expect(result.code, result.message).to.equal(undefined);
    });
    expect(lifetime).to.be.within(120_000, 120_800);
  });

  it("at the only node gives a held lock to no one else", () => {
    const stage = new Stage({ zones: { a: 1 } });
    const [holder, rival] = [stage.connect(), stage.connect()];
    const contender = (id, timeoutMs) => ({ lock: "l", id, ttlMs: 10_000, timeoutMs });
    const held = holder.perform(acquireLock(holder.wire.rpc, "t", contender("holder", 5000)));
    keepAlive(holder.wire.rpc, "t", held, (error) => expect.fail(error.message));
    step(stage.machines[0], 15_000);
    expect(rival.perform(acquireLock(rival.wire.rpc, "t", contender("rival", 20_000))).code).to.equal("CONFLICT");
  });

  describe("that has put a partition's time hours ahead", () => {
    /** Nothing can tell a lone node that its clock is wrong at its start, or right again at the next. */
    function leftAhead(stage) {
      const [machine] = stage.machines;
      step(machine, 8 * hourMs);
      restart(machine);
      const user = userOf(stage);
      step(machine, -8 * hourMs);
      restart(machine);
      stage.run(2000);
      return user;
    }

    it("does not stop that time, in this partition or the next of its name", () => {
      const stage = new Stage({ zones: { a: 1 } });
      const user = leftAhead(stage);
      expect(user.lifetime(2000)).to.be.within(2000, 3000);
      user.putFor("unread", 60_000);
      stage.run(61_000);
      expect(stage.machines[0].partitions.loaded.size, "the partition is loaded for its expiry").to.equal(1);
      expect(user.describe().keys).to.equal(1);

      expect(user.call({ type: "destroy" }).code).to.equal(undefined);
      user.put("first", "again");
      expect(user.lifetime(2000)).to.be.within(2000, 3000);
      const { retry_refused: refusals } = stage.counts;
      for (let count = 0; count < 5; count++) user.put("more", "v");
      expect(stage.counts.retry_refused, "second tries").to.equal(refusals);
    });

    it("leaves slots plain once its correction has been applied", () => {
      const stage = new Stage({ zones: { a: 1 } });
      const user = leftAhead(stage);
      const isPutPlain = () => {
        user.put("k", "v");
        const { log } = stage.machines[0].partitions.loaded.get(user.describe().id).paxos;
        return log.chosenAfter(log.applied - 1).every(isPlainSlot);
      };
      const arePlain = Array.from({ length: 4 }, isPutPlain);
      expect(arePlain).to.include(false);
      expect(arePlain.at(-1)).to.equal(true);
    });

    it("is corrected once the cluster's version has risen", () => {
      const stage = new Stage({ zones: { a: 1 }, clusterVersion: 1 });
      const operator = stage.connect();
      expect(operator.perform(setUpgradeHold(operator.wire, true, 5000))).to.equal(1);
      const user = leftAhead(stage);
      const lifetime = user.lifetime(5000, () => operator.perform(setUpgradeHold(operator.wire, false, 5000)));
      expect(lifetime).to.be.within(5000, 9000);
    });
  });
});
