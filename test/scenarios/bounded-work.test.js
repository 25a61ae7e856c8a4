import { expect } from "chai";
import { setUpgradeHold } from "#dist/admin/upgrade.js";
import { acquireLock } from "#dist/sdk/recipes/lock-queue.js";
import { txn } from "#dist/rpc/call-tasks.js";
import { get, put, Stage } from "./stage.js";

const kibibyte = 1024;

/** Runs transactions of the shipped form, past the history, which would keep every value. */
function writerOf(stage, name = "t") {
  const client = stage.connect();
  return (ops) => {
    const result = client.perform(txn(client.wire.rpc, name, { checks: [], ops }, 60_000));
    expect(result.code, result.message).to.equal(undefined);
  };
}

/** Gives an object whose `bytes` and `rows` are those of the largest commit at any node from now on. */
function watchCommits(stage) {
  const largest = { bytes: 0, rows: 0 };
  for (const { disk } of stage.machines) {
    const commit = disk.commit.bind(disk);
    disk.commit = (writes, done) => {
      const bytes = [...writes.values()].reduce((sum, row) => sum + (row?.length ?? 0), 0);
      largest.bytes = Math.max(largest.bytes, bytes);
      largest.rows = Math.max(largest.rows, writes.size);
      commit(writes, done);
    };
  }
  return largest;
}

describe("touching many large values", () => {
  const keys = Array.from({ length: 200 }, (_, index) => `k${index}`);
  const value = Buffer.alloc(32 * kibibyte);
  const tuning = { checkpointBytes: 128 * kibibyte, turnCostMax: 256 * kibibyte, historyBytes: 0 };

  function filled(clusterVersion) {
    const stage = new Stage({ zones: { a: 1 }, clusterVersion, tuning });
    const operator = stage.connect();
    expect(operator.perform(setUpgradeHold(operator.wire, true, 5000))).to.equal(clusterVersion);
    const write = writerOf(stage);
    for (const key of keys) write([{ op: "put", key, value, ttlMs: 3_600_000 }]);
    stage.untilSilent();
    const touchAll = () => keys.forEach((key) => write([{ op: "touch", key, ttlMs: 7_200_000 }]));
    return { stage, touchAll, release: () => operator.perform(setUpgradeHold(operator.wire, false, 5000)) };
  }

  for (const clusterVersion of [1, 2]) {
    it(`makes no large commit at version ${clusterVersion}`, () => {
      const { stage, touchAll } = filled(clusterVersion);
      const largest = watchCommits(stage);
      touchAll();
      stage.untilSilent();
      expect(largest.bytes).to.be.within(1, (clusterVersion === 1 ? 512 : 64) * kibibyte);
    });
  }

  it("is applied again in steps from a log that was never checkpointed", () => {
    const { stage, touchAll } = filled(1);
    const [machine] = stage.machines;
    Object.assign(stage.tuning, { checkpointBytes: Infinity, nodeCheckpointBytes: Infinity });
    touchAll();
    machine.kill();
    Object.assign(stage.tuning, tuning);
    const largest = watchCommits(stage);
    machine.start();
    const user = stage.user("a", "t");
    expect(user.describe()).to.include({ keys: keys.length });
    expect(user.verify().ok).to.equal(true);
    stage.untilSilent();
    expect(largest.bytes).to.be.within(1, 512 * kibibyte);
  });

  it("writes none of them again once the version has risen and they have been moved", () => {
    const { stage, touchAll, release } = filled(1);
    release();
    stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
    stage.user("a", "t").get("k0");
    stage.untilSilent();
    const largest = watchCommits(stage);
    touchAll();
    stage.untilSilent();
    expect(largest.bytes).to.be.within(1, 64 * kibibyte);
  });
});

describe("many keys that fall due together", () => {
  const count = 12_000;

  function falling() {
    const stage = new Stage({ syncMs: 20 });
    const user = stage.user("a", "t");
    user.put("lasting", "v");
    const { wire } = user.client;
    const lock = (id, ttlMs) =>
      user.client.perform(acquireLock(wire.rpc, "t", { lock: "l", id, ttlMs, timeoutMs: 60_000 }));
    const write = writerOf(stage);
    const dueAtMs = stage.scheduler.nowMs + 5000;
    for (let first = 0; first < count; first += 1000) {
      const ttlMs = Math.round(dueAtMs - stage.scheduler.nowMs);
      const keys = Array.from({ length: 1000 }, (_, index) => `e${100_000 + first + index}`);
      write(keys.map((key) => ({ op: "put", key, value: Buffer.from("v"), ttlMs })));
    }
    lock("dead", Math.round(dueAtMs + 100 - stage.scheduler.nowMs));
    stage.run(dueAtMs + 600 - stage.scheduler.nowMs);
    return { stage, user, lock };
  }

  it("delay only the calls that touch them, and go in the background", () => {
    const { stage, user, lock } = falling();
    expect(user.get("lasting")).to.equal("v");
    expect(user.call(put("other", "v")).ok).to.equal(true);
    expect(user.call(get(`e${100_000 + count - 1}`)).results[0].entry).to.equal(undefined);
    expect(user.call({ type: "list", prefix: "e1110" }).entries).to.deep.equal([]);
    expect(lock("next", 600_000).code).to.equal(undefined);
    expect(user.describe().keys, "the keys that are left after those calls").to.be.above(count / 2);

    stage.untilSilent();
    expect(user.describe().keys).to.equal(3);
    expect(user.verify().ok).to.equal(true);
  });
});

describe("expiring many small keys", () => {
  it("writes the state in pieces, though the slots are tiny", () => {
    const stage = new Stage({ zones: { a: 1 }, tuning: { checkpointBytes: 64 * kibibyte } });
    const write = writerOf(stage);
    const value = Buffer.from("v");
    for (const group of "abcd")
      write(Array.from({ length: 1000 }, (_, index) => ({ op: "put", key: group + index, value, ttlMs: 60_000 })));
    stage.untilSilent();
    const largest = watchCommits(stage);
    stage.run(60_000);
    stage.untilSilent();
    expect(stage.user("a", "t").describe().keys).to.equal(0);
    expect(largest.rows).to.be.within(1, 2000);
  });
});

describe("a node whose memory is full of partitions", () => {
  /** Keeps as many partitions loaded as there is room for. */
  function crowd(stage) {
    const client = stage.connect();
    for (let index = 0; index < stage.tuning.loadedPartitionsMax; index++) {
      const next = () => client.call(`busy${index}`, put("k", "v"), {}, () => client.process.after(200, next));
      next();
    }
    stage.run(3000);
    expect(stage.machine("a1").partitions.loaded.size).to.be.at.least(stage.tuning.loadedPartitionsMax);
  }

  it("still expires the keys of idle partitions", () => {
    const stage = new Stage({ zones: { a: 1 }, tuning: { loadedPartitionsMax: 8 } });
    const names = ["t1", "t2", "t3"];
    for (const name of names) writerOf(stage, name)([{ op: "put", key: "k", value: Buffer.from("v"), ttlMs: 60_000 }]);
    stage.untilSilent();
    crowd(stage);
    const emptied = new Set();
    stage.safety.onApplied = ({ descriptor, head }) => head.keys === 0 && emptied.add(descriptor.name);
    stage.until(() => names.every((name) => emptied.has(name)), "the keys to expire", 60_000);
  });

  it("still runs the deferred catch-up of a node that was down", () => {
    const stage = new Stage({ tuning: { loadedPartitionsMax: 16 } });
    const user = stage.user("a");
    user.put("k", "old");
    const late = stage.machine(stage.others(user.describe().leader)[0]);
    late.kill();
    user.put("k", "missed by the late node");
    stage.untilSilent();
    const client = stage.connect();
    for (let index = 0; index < 10; index++) {
      const next = () => client.call(`busy${index}`, put("k", "v"), {}, () => client.process.after(200, next));
      next();
    }
    stage.run(3000);
    late.start();
    stage.run(10_000);
    expect(stage.holdersOf("missed by the late node")).to.include(late.name);
  });
});
