import { expect } from "chai";
import { diagnose } from "#dist/diagnosis/diagnosis.js";
import { layout } from "#dist/storage/layout.js";
import { get, Stage } from "./stage.js";

function setUp(options) {
  const stage = new Stage(options);
  stage.allowsRefusals = true;
  const user = stage.user("a");
  user.put("k", "first");
  const leader = stage.machine(user.describe().leader);
  const [follower, third] = stage.others(leader.name).map((name) => stage.machine(name));
  return { stage, user, leader, follower, third };
}

const hasDecided = ({ node }) => node.state === "up" || node.state === "stranger";

function restart(stage, machine, disk = machine.disk) {
  machine.kill();
  machine.disk = disk;
  machine.start();
  stage.until(() => hasDecided(machine), `${machine.name} to serve or be refused`);
  return machine.node.state;
}

/** The Paxos messages that this machine's process sends while `action` runs. */
function sentBy(stage, machine, action) {
  const types = [];
  stage.onMessage = ({ message }) => void (stage.scheduler.current?.machine === machine && types.push(message.type));
  action();
  stage.onMessage = () => undefined;
  return types;
}

describe("a clone of a node", () => {
  for (const gapMs of [0, 0.4, 2, 500]) {
    it(`that starts ${gapMs} ms after the original stops, or the original does, and no increment is lost`, () => {
      for (let seed = 1; seed <= 4; seed++) {
        const { stage, user, follower, leader } = setUp({ seed });
        const load = stage.load(user, { everyMs: 40 });
        follower.kill();
        stage.run(seed % 2 === 0 ? 0 : 400);
        const clone = follower.clone();
        const clearedBefore = stage.counts.start_cleared ?? 0;
        follower.start();
        stage.run(gapMs);
        clone.start();
        stage.until(() => [follower, clone].every(hasDecided), "both to serve or be refused");
        const refused = [follower, clone].filter(({ node }) => node.state !== "up");
        expect(refused).to.have.length(1);
        expect(stage.counts.start_cleared - clearedBefore, "starts that were cleared").to.equal(1);
        expect(refused[0].node.problem).to.match(/clone/);
        if (refused[0] === follower) follower.swapWith(clone);
        expect(sentBy(stage, clone, () => user.runOperation({ kind: "handoff", node: follower.name }))).to.deep.equal(
          [],
        );
        stage.run(300);
        const outputs = load.stop();
        expect(outputs.filter(({ code }) => code)).to.deep.equal([]);
        expect(user.get("n")).to.equal(String(outputs.length));
        expect(leader.node.status.refused).to.deep.equal([follower.name]);
      }
    });
  }

  it("stops alone when each of the two reaches another peer first", () => {
    const { stage, leader, follower, third } = setUp();
    follower.kill();
    stage.run(1000);
    const clone = follower.clone();
    // Each start asks while the link to one peer is cut.
    for (const [machine, unreached] of [
      [follower, leader],
      [clone, third],
    ]) {
      const mend = stage.network.cut([follower.name], [unreached.name]);
      machine.start();
      stage.run(10);
      mend();
    }
    stage.until(() => [follower, clone].every(hasDecided), "both to serve or be refused");
    expect([follower.node.state, clone.node.state]).to.deep.equal(["up", "stranger"]);
  });

  it("shows in the diagnosis whichever of the two answers, until it is stopped", () => {
    const { stage, follower } = setUp();
    const clone = follower.clone();
    restart(stage, follower);
    restart(stage, clone);
    stage.run(100);
    const kindsWith = (answering) =>
      diagnose(
        stage.machines.map((each) => ({ ...(each === follower ? answering : each).node.status, clockOffsetMs: 0 })),
      ).map(({ kind }) => kind);
    expect(kindsWith(follower)).to.deep.equal(["clone"]);
    expect(kindsWith(clone)).to.deep.equal(["clone"]);
    clone.kill();
    stage.until(() => kindsWith(follower).length === 0, "a clean diagnosis");
  });

  it("that was taken from a running node is refused, and the node serves on", () => {
    const { stage, user, leader } = setUp();
    const clone = leader.clone();
    user.put("k", "second");
    expect(restart(stage, clone)).to.equal("stranger");
    expect(user.get("k")).to.equal("second");
    expect(user.describe().leader).to.equal(leader.name);
  });

  it("that lacks nothing of a running node is refused all the same", () => {
    const { stage, user, follower } = setUp();
    stage.untilSilent();
    const clone = follower.clone();
    clone.start();
    stage.run(1000);
    expect([follower.node.state, clone.node.state]).to.deep.equal(["up", "stranger"]);
    expect(user.get("k")).to.equal("first");
  });

  it("of a running node that is alone in its zone is refused, at any moment between far heartbeats", () => {
    for (const afterMs of [0, 350, 700]) {
      const { stage, leader } = setUp({ zones: { a: 1, b: 1 }, tuning: { idleMs: 1000 } });
      stage.untilSilent();
      stage.run(1100 + afterMs);
      const clone = leader.clone();
      clone.start();
      stage.run(2000);
      expect([leader.node.state, clone.node.state]).to.deep.equal(["up", "stranger"]);
      expect(stage.counts.start_cleared).to.equal(undefined);
    }
  });

  it("that started out of its peers' reach is ignored, and stops once it reaches them", () => {
    const { stage, user, follower } = setUp();
    const clone = follower.clone();
    restart(stage, follower);
    stage.run(10);
    const mend = stage.isolate([follower.name]);
    follower.pause();
    expect(restart(stage, clone)).to.equal("up");
    follower.resume();
    mend();
    stage.until(() => clone.node.state === "stranger", "the clone to stop");
    expect(follower.node.state).to.equal("up");
    expect(user.verify().ok).to.equal(true);
  });

  it("stops in a cluster of one node, which has no peer to tell it", () => {
    const { stage, user, leader } = setUp({ zones: { a: 1 } });
    stage.untilSilent();
    const clone = leader.clone();
    restart(stage, leader);
    stage.run(50);
    clone.start();
    stage.run(400);
    expect([leader.node.state, clone.node.state]).to.deep.equal(["up", "stranger"]);
    expect(user.get("k")).to.equal("first");
  });
});

describe("an old copy of a node's disk", () => {
  it("does not vote, so a write that only it and the dead leader had is not lost", () => {
    const { stage, user, leader, follower, third } = setUp();
    const old = follower.clone().disk;
    const mend = stage.isolate([third.name]);
    user.put("k", "second");
    follower.kill();
    mend();
    const { disk } = follower;
    expect(restart(stage, follower, old)).to.equal("stranger");
    expect(follower.node.problem).to.match(/is an old copy: a\d has seen a\d sync later writes/);
    leader.kill();
    expect(user.call(get("k")).code).to.equal("UNAVAILABLE");
    expect(restart(stage, follower, disk)).to.equal("up");
    expect(user.get("k")).to.equal("second");
  });

  for (const restarts of [1, 3, 12]) {
    it(`is refused ${restarts} starts later`, () => {
      const { stage, follower } = setUp();
      const old = follower.clone().disk;
      for (let count = 0; count < restarts; count++) expect(restart(stage, follower)).to.equal("up");
      stage.run(10);
      expect(restart(stage, follower, old)).to.equal("stranger");
    });
  }

  it("stays refused when it restarts with its peers down", () => {
    const { stage, user, leader, follower, third } = setUp();
    const old = follower.clone().disk;
    user.put("k", "second");
    stage.run(10);
    restart(stage, follower, old);
    stage.run(10);
    for (const machine of [leader, third]) machine.kill();
    expect(restart(stage, follower)).to.equal("stranger");
  });

  it("is refused after all nodes have been down, however often it restarted before its peers", () => {
    const { stage, user, leader, follower, third } = setUp();
    const old = follower.clone().disk;
    user.put("k", "second");
    stage.untilSilent();
    for (const machine of stage.machines) machine.kill();
    for (let count = 0; count < 3; count++) expect(restart(stage, follower, old)).to.equal("up");
    for (const machine of [leader, third]) machine.start();
    stage.until(() => follower.node.state === "stranger", "the old copy to stop");
    expect(user.get("k")).to.equal("second");
  });

  it("is refused by another zone if it is alone in its own", () => {
    const { stage, user, leader } = setUp({ zones: { a: 1, b: 1 } });
    const old = leader.clone().disk;
    user.put("k", "second");
    stage.run(1500);
    expect(restart(stage, leader, old)).to.equal("stranger");
  });

  it("is refused if it is from before the cluster reached version 2", () => {
    const stage = new Stage({ clusterVersion: 1 });
    stage.allowsRefusals = true;
    const machine = stage.machine("a1");
    const old = machine.clone().disk;
    expect(old.keys).to.not.include.any.members([layout.starts, layout.lastCommit, layout.peerStarts]);
    stage.until(() => stage.machines.every(({ disk }) => disk.get(layout.peerStarts)), "version 2");
    stage.run(500);
    restart(stage, machine, old);
    stage.until(() => machine.node.state === "stranger", "the old copy to stop");
  });
});

describe("a healthy node", () => {
  const startMs = (stage, machine) => {
    const startedAtMs = stage.scheduler.nowMs;
    expect(restart(stage, machine)).to.equal("up");
    return stage.scheduler.nowMs - startedAtMs;
  };

  it("starts after one round trip in its zone, and after two heartbeats if its peers are down", () => {
    const { stage, leader, follower, third } = setUp();
    follower.kill();
    stage.run(2 * stage.tuning.heartbeatMs + 1);
    expect(startMs(stage, follower)).to.be.below(10);
    for (const machine of [leader, third]) machine.kill();
    expect(startMs(stage, follower)).to.be.below(2.5 * stage.tuning.heartbeatMs);
  });

  it("is not stopped by late and repeated messages of its earlier starts, or by crashes at any moment of a start", () => {
    const { stage, user, follower } = setUp();
    stage.network.messageFaults = { loss: 0.1, duplication: 0.5, lateness: 0.5, lateMsMax: 3000 };
    for (let count = 0; count < 60; count++) {
      follower.kill();
      follower.start();
      stage.run(stage.random.pick([0.3, 1, 3, 60, 400]));
    }
    stage.run(4000);
    expect(stage.counts.start_refused).to.equal(undefined);
    expect(follower.node.state).to.equal("up");
    stage.network.messageFaults = { loss: 0, duplication: 0, lateness: 0, lateMsMax: 0 };
    expect(user.verify().ok).to.equal(true);
  });

  for (const restarts of [3, 20]) {
    it(`is taken back after ${restarts} starts that its peers did not see`, () => {
      const { stage, user, follower } = setUp();
      const mend = stage.isolate([follower.name]);
      for (let count = 0; count < restarts; count++) restart(stage, follower);
      mend();
      stage.run(1000);
      expect(user.verify().ok).to.equal(true);
    });
  }

  it("is taken back if the row that says how far it had synced is damaged", () => {
    const { stage, follower } = setUp();
    follower.kill();
    follower.disk.flipBit(layout.lastCommit);
    expect(restart(stage, follower)).to.equal("up");
  });

  it("writes nothing to an idle disk for the sake of its peers' starts", () => {
    const { stage } = setUp();
    stage.untilSilent();
    const commits = () => stage.machines.map(({ node }) => node.store.committed);
    const before = commits();
    stage.run(10_000);
    expect(commits()).to.deep.equal(before);
  });
});
