import { expect } from "chai";
import { eraseRemains } from "#dist/rpc/erasure.js";
import { nodesIn, Stage } from "./stage.js";

const mark = "passport-4711";

/** Two zones, and a partition that has the mark. Its log stays for longer than any scenario runs. */
function stageWithMark({ zone = "a", name = "p" } = {}) {
  const stage = new Stage({ zones: { a: 3, b: 3 }, tuning: { nodeLogMs: 3_600_000 } });
  stage.keepRemovedRows();
  const user = stage.user(zone, name);
  user.put("k", mark);
  const holders = () => stage.machines.filter(({ disk }) => disk.holds(mark)).map((machine) => machine.name);
  const erase = (timeoutMs = 60_000) => user.client.perform(eraseRemains(user.client.wire.rpc, name, timeoutMs));
  const destroy = () => {
    expect(user.call({ type: "destroy" })).to.include({ deleted: true });
    user.describe();
  };
  return { stage, user, holders, erase, destroy };
}

describe("an erasure", () => {
  it("ends only when no disk holds the value, also where the partition was before a move", () => {
    const { stage, user, holders, erase, destroy } = stageWithMark();
    expect(erase()).to.deep.equal([]);
    user.runOperation({ kind: "move", zone: "b" });
    destroy();
    stage.run(3000);
    expect(holders()).to.deep.equal(nodesIn("a", "b"));
    expect([erase(), holders()]).to.deep.equal([[], []]);
  });

  it("removes a large partition's rows before it rewrites the files", () => {
    const { stage, user, holders, erase, destroy } = stageWithMark();
    for (let batch = 0; batch < 6; batch++) {
      const ops = Array.from({ length: 500 }, (_, index) => ({ op: "put", key: `k${batch}/${index}`, value: mark }));
      expect(user.client.wait("p", { type: "txn", checks: [], ops }).ok).to.equal(true);
    }
    expect(erase()).to.deep.equal([]);
    stage.run(2000);
    stage.machine(stage.others(user.describe().leader)[0]).disk.state = "slow";
    destroy();
    expect([erase(), holders()]).to.deep.equal([[], []]);
  });

  it("reaches a node that was down when it returns, though the node that gave the order is gone", () => {
    const { stage, user, holders, erase, destroy } = stageWithMark();
    user.runOperation({ kind: "move", zone: "b" });
    stage.machine("a3").kill();
    stage.run(4000);
    destroy();
    const remote = stage.user("b").client;
    const [coordinator] = remote.wire.contacts("p");
    expect([remote.perform(eraseRemains(remote.wire.rpc, "p", 60_000)), holders()]).to.deep.equal([["a3"], ["a3"]]);
    stage.machine(coordinator.split("#")[0]).kill();
    stage.machine("a3").start();
    stage.until(() => holders().length === 0, "the returned node to erase");
    expect(erase()).to.deep.equal([coordinator.split("#")[0]]);
  });

  it("covers a partition that was deleted before a restart, and spares the next one of its name", () => {
    const { stage, user, holders, erase, destroy } = stageWithMark();
    erase();
    destroy();
    user.put("k", "new");
    for (const node of nodesIn("a")) {
      stage.machine(node).kill();
      stage.machine(node).start();
      stage.run(3000);
    }
    expect([erase(), holders(), user.get("k")]).to.deep.equal([[], [], "new"]);
  });

  it("takes one rewrite for forty partitions, and none at a node that never had them", () => {
    const { stage, user, erase } = stageWithMark();
    erase();
    const users = Array.from({ length: 40 }, (_, index) => stage.user("a", `q${index}`, user.client));
    for (const each of users) each.put("k", "v");
    for (const each of users) each.call({ type: "destroy" });
    for (const each of users) each.describe();
    const before = stage.counts.files_erased;
    const ended = [];
    for (const index of users.keys()) {
      user.client.launch(eraseRemains(user.client.wire.rpc, `q${index}`, 60_000), (down) => ended.push(down));
      stage.run(20);
    }
    stage.until(() => ended.length === 40, "the erasures");
    expect(ended.flat()).to.deep.equal([]);
    expect(stage.counts.files_erased - before).to.equal(3);
  });

  it("does not end while a rewrite fails, and names the node", () => {
    const { stage, holders, erase, destroy } = stageWithMark();
    const { disk } = stage.machine("a2");
    disk.compact = (pacer, done) => done(new Error("no space left on device"));
    destroy();
    expect(erase(15_000).message).to.include("it goes on at a2;");
    delete disk.compact;
    expect([erase(), holders()]).to.deep.equal([[], []]);
  });
});

describe("a zone that a policy bars", () => {
  it("erases the copies that it dropped before that policy", () => {
    const { stage, user, holders } = stageWithMark();
    user.runOperation({ kind: "move", zone: "b" });
    stage.run(3000);
    expect(holders()).to.deep.equal(nodesIn("a", "b"));
    user.runOperation({ kind: "update", choices: { zones: ["b"] } });
    stage.until(() => holders().length === 3, "the barred zone to erase");
    expect([holders(), user.get("k")]).to.deep.equal([nodesIn("b"), mark]);
  });

  /** The node has returned, and the order to drop its copy is held up until `release`. */
  function stageWithLateDrop() {
    const { stage, user, holders, erase } = stageWithMark();
    const absent = stage.machine(nodesIn("a").find((node) => node !== user.describe().leader));
    absent.kill();
    stage.run(4000);
    user.runOperation({ kind: "update", choices: { zones: ["b"] } });
    const before = stage.onMessage;
    stage.onMessage = (sent) => (sent.message.type === "drop" ? false : before(sent));
    absent.start();
    stage.run(8000);
    expect(holders()).to.deep.equal([absent.name, ...nodesIn("b")]);
    return { stage, holders, erase, absent, release: () => (stage.onMessage = before) };
  }

  it("erases a copy that a node drops only after its return", () => {
    const { stage, holders, release } = stageWithLateDrop();
    release();
    stage.until(() => holders().length === 3, "the returned node to erase");
  });

  it("is not said to be erased while one of its nodes has yet to drop its copy", () => {
    const { holders, erase, absent, release } = stageWithLateDrop();
    expect(String(erase(5000))).to.include(`it goes on at ${absent.name};`);
    release();
    expect([erase(), holders()]).to.deep.equal([[], nodesIn("b")]);
  });
});

describe("a policy with historyMs", () => {
  const changesOf = ({ client }, after) => {
    const watch = { type: "watch", start: "", end: "\xff", after };
    return client.wait("p", watch);
  };

  it("drops old changes at every replica while the partition is unloaded, though its leader has died", () => {
    const stage = new Stage({ zones: { a: 3 }, policy: { historyMs: 60_000 }, tuning: { idleMs: 3000 } });
    const user = stage.user("a");
    const { leader } = (user.put("k", mark), user.describe());
    const { revision } = user.put("k", "later");
    stage.run(50_000);
    expect(changesOf(user, revision - 2).changes).to.have.length(2);
    stage.untilSilent();
    stage.machine(leader).kill();
    stage.run(25_000);
    stage.untilSilent();
    expect(stage.holdersOf(mark)).to.deep.equal([leader]);
    expect(changesOf(user, revision - 2)).to.deep.equal({ type: "compacted", floor: revision });
    expect(user.get("k")).to.equal("later");
  });

  it("keeps each change of a busy partition for that long and little longer, until it is unset", () => {
    const stage = new Stage({ zones: { a: 3 } });
    const user = stage.user("a");
    user.put("k", "v");
    user.runOperation({ kind: "update", choices: { historyMs: 2000 } });
    const writeFor = (count) => Array.from({ length: count }, () => (stage.run(100), user.put("k", "v").revision));
    const revisions = writeFor(50);
    expect(changesOf(user, revisions.at(-18)).type).to.equal("changes");
    expect(changesOf(user, revisions.at(-28)).type).to.equal("compacted");
    const { policy } = user.runOperation({ kind: "update", choices: { historyMs: null } });
    writeFor(40);
    expect([policy.historyMs, changesOf(user, revisions.at(-2)).type]).to.deep.equal([undefined, "changes"]);
    expect(user.verify().ok).to.equal(true);
  });
});
