import { expect } from "chai";
import { defaultTuning } from "#dist/model/tuning.js";
import { put, Stage } from "./stage.js";

function setUp(tuning = {}) {
  // Releasing a slot of the shared log is a full step.
  const stage = new Stage({ tuning: { nodeLogMs: defaultTuning.nodeLogMs, ...tuning } });
  const user = stage.user("a");
  user.put("k", "first");
  const { id, leader } = user.describe();
  stage.run(2000);
  const replicas = stage.machines.map(({ partitions }) => partitions.loaded.get(id));
  return { stage, user, id, leader, replicas };
}

/** Counts the calls of a method on each of `objects`. */
function countCalls(objects, method) {
  const counter = { calls: 0 };
  for (const object of objects) {
    const original = object[method].bind(object);
    object[method] = (...given) => (counter.calls++, original(...given));
  }
  return counter;
}

describe("a loaded partition", () => {
  it("serves puts and gets with no full step at any replica", () => {
    const { stage, user, replicas } = setUp();
    user.put("k", "warm");
    const steps = countCalls(replicas, "step");
    const ticks = countCalls(replicas, "tick");
    for (let index = 0; index < 50; index++) {
      user.put("k", `value ${index}`);
      expect(user.get("k")).to.equal(`value ${index}`);
    }
    stage.run(1000);
    // A tick that meets a put in flight is a full step.
    expect(steps.calls).to.equal(ticks.calls).and.to.be.below(10);
  });

  it("is steady again after an operator's calls, and after a key has expired", () => {
    const { stage, user, replicas } = setUp();
    user.runOperation({ kind: "collect" });
    user.verify();
    stage.run(2 * stage.tuning.giveUpMs);
    user.call({ type: "txn", checks: [], ops: [{ op: "put", key: "brief", value: "v", ttlMs: 1000 }] });
    stage.run(4000);
    expect(user.describe().keys).to.equal(1);
    user.put("k", "last");
    stage.run(100);
    expect(replicas.map(({ isSteady }) => isSteady)).to.deep.equal([true, true, true]);
  });

  it("shares its policy, intent and electorate with other partitions", () => {
    const { stage, replicas } = setUp();
    const other = stage.user("a", "other");
    other.put("k", "v");
    const [first, second] = [replicas[0], stage.machines[0].partitions.loaded.get(other.describe().id)];
    expect(first.context.view.rules).to.equal(second.context.view.rules);
    expect(first.context.descriptor.policy).to.equal(second.context.descriptor.policy);
    expect(first.context.view.office.intent).to.equal(replicas[1].context.view.office.intent);
    expect(first.context.view.electorate).to.equal(replicas[1].context.view.electorate);
  });

  it("does not write its state for plain puts, however small its share of the node's bound", () => {
    const { user, replicas } = setUp({ nodeCheckpointBytes: 200 });
    const logs = replicas.map(({ paxos }) => paxos.log);
    const checkpoints = countCalls(logs, "checkpoint");
    for (let index = 0; index < 20; index++) user.put("k", "v".repeat(index % 2 === 0 ? 1 : 100));
    expect(checkpoints.calls).to.equal(0);
    // A small slot that rewrites a large value is not bounded by the log.
    user.put("large", "v".repeat(1900));
    user.call({ type: "txn", checks: [], ops: [{ op: "touch", key: "large", ttlMs: 3_600_000 }] });
    expect(checkpoints.calls).to.be.above(0);
  });

  it("stays loaded between puts 40 s apart, and is unloaded everywhere within two minutes", () => {
    const { stage, user, id, replicas } = setUp({ idleMs: defaultTuning.idleMs });
    stage.run(40_000);
    expect(new Set(replicas.map(({ paxos }) => paxos.log.applied)).size, "slots known to be chosen").to.equal(1);
    user.call(put("k", "second"));
    stage.machines.forEach(({ partitions }, index) => expect(partitions.loaded.get(id)).to.equal(replicas[index]));
    stage.run(120_000);
    expect(stage.machines.filter(({ partitions }) => partitions.loaded.has(id))).to.deep.equal([]);
  });
});
