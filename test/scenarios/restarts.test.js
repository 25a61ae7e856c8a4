import { expect } from "chai";
import { diagnose } from "#dist/diagnosis/diagnosis.js";
import { Stage } from "./stage.js";

/** Three nodes, and `count` partitions that have each had a write. */
function setUp(count, options) {
  const stage = new Stage(options);
  const client = stage.connect("a");
  const users = Array.from({ length: count }, (_, index) => stage.user("a", `p${index}`, client));
  const writeAll = (value) => users.forEach((user) => user.put("k", value));
  writeAll("first");
  return { stage, users, writeAll };
}

/** The names of the loaded partitions that a node leads, without the directory. */
function ledBy({ partitions }) {
  const led = [...partitions.loaded.values()].filter(({ paxos }) => paxos.leader);
  return led.map(({ context }) => context.descriptor.name).filter((name) => /^p\d/.test(name));
}

/** Stops the node, and gives how long that took. */
function stopMs(stage, machine) {
  const startedAtMs = stage.scheduler.nowMs;
  machine.stop();
  stage.until(() => !machine.isRunning, "the node to stop");
  return stage.scheduler.nowMs - startedAtMs;
}

function statusOf(stage) {
  const running = stage.machines.filter(({ isRunning }) => isRunning);
  return running.map(({ node }) => {
    stage.finish((done) => node.countPartitions(1000, done));
    return { ...node.status, clockOffsetMs: 0 };
  });
}

const shortCount = (stage) => statusOf(stage).reduce((sum, { short }) => sum + short, 0);
const pollUntil = (stage, condition, what) => {
  for (let polls = 0; !condition(); polls++) {
    expect(polls, what).to.be.below(300);
    stage.run(100);
  }
};

describe("a node that stops", () => {
  it("spreads its partitions over its peers, some at a time, and gets them back when it returns", () => {
    const { stage, writeAll } = setUp(180);
    const [a1, a2, a3] = stage.machines;
    const before = stage.machines.map(ledBy);
    const elections = stage.counts.election_started;
    let [open, openMax] = [0, 0];
    stage.onMessage = ({ message }) => {
      open += { invite: 1, relinquish: -1 }[message.type] ?? 0;
      openMax = Math.max(openMax, open);
    };
    stopMs(stage, a1);
    stage.run(100);
    const taken = [a2, a3].map((peer) => ledBy(peer).filter((name) => before[0].includes(name)).length);
    expect(taken[0] + taken[1]).to.equal(before[0].length);
    expect(Math.min(...taken)).to.be.above(before[0].length / 3);
    expect(openMax).to.be.within(2, 48);

    writeAll("second");
    let [loaded, loadsAtOnceMax] = [0, 0];
    a1.start();
    for (let elapsedMs = 0; elapsedMs < 1500; elapsedMs += 2) {
      stage.run(2);
      const count = a1.partitions?.loaded.size ?? 0;
      [loaded, loadsAtOnceMax] = [count, Math.max(loadsAtOnceMax, count - loaded)];
    }
    expect(loadsAtOnceMax, "the copies that begin to catch up together").to.be.within(1, 60);
    stage.run(8500);
    // Each peer keeps one partition, which may be one of these.
    expect(before[0]).to.include.members(ledBy(a1));
    expect(ledBy(a1).length).to.be.at.least(before[0].length - 2);
    expect(stage.counts.election_started).to.equal(elections);
  });

  it("goes on for as long as the handoffs succeed, up to its limit", () => {
    const { stage } = setUp(180);
    const [a1, a2, a3] = stage.machines;
    for (const peer of [a2, a3]) {
      stopMs(stage, peer);
      peer.start();
      stage.run(1000);
    }
    stage.onMessage = ({ message }) => (message.type === "claim" ? [600] : undefined);
    const led = ledBy(a1);
    expect(stopMs(stage, a1)).to.be.above(1600);
    stage.run(100);
    expect([a2, a3].flatMap(ledBy)).to.include.members(led);

    const startedAtMs = stage.scheduler.nowMs;
    stage.finish((done) => a2.process.soon(() => a2.node.stop(done, 300)));
    expect(stage.scheduler.nowMs - startedAtMs).to.be.within(300, 310);
  });

  it("turns to the other peer when one takes nothing", () => {
    const { stage } = setUp(60);
    const [a1, , a3] = stage.machines;
    const led = ledBy(a1);
    stage.onMessage = ({ to, message }) => !(message.type === "invite" && to === "a2");
    stopMs(stage, a1);
    stage.run(100);
    expect(ledBy(a3)).to.include.members(led);
  });

  it("does not wait long for peers that are stopping too", () => {
    const { stage } = setUp(30);
    for (const machine of stage.machines) machine.stop();
    stage.run(100);
    expect(diagnose(statusOf(stage)).map(({ kind }) => kind)).to.include("node-stopping");
    stage.run(1500);
    expect(stage.machines.filter(({ isRunning }) => isRunning)).to.deep.equal([]);
  });

  it("loads no idle partition to stop or to start", () => {
    const { stage, users } = setUp(30);
    const [a1] = stage.machines;
    stage.untilSilent();
    const woken = stage.counts.partition_woke;
    expect(stopMs(stage, a1)).to.be.below(10);
    a1.start();
    stage.run(10_000);
    expect(stage.counts.partition_woke).to.equal(woken);
    for (const user of users) expect(user.get("k")).to.equal("first");
  });
});

describe("leaders after a restart", () => {
  it("stay where an operator has put them, until their first choice restarts", () => {
    const { stage, users } = setUp(30);
    const [a1, a2, a3] = stage.machines;
    const name = ledBy(a1).at(-1);
    users[Number(name.slice(1))].runOperation({ kind: "handoff", node: "a2" });
    const restart = (machine) => {
      machine.kill();
      machine.start();
      stage.run(8000);
    };
    restart(a3);
    expect(ledBy(a2)).to.include(name);
    restart(a1);
    expect(ledBy(a1)).to.include(name);
  });
});

describe("the count of partitions that are short of a current copy", () => {
  for (const clusterVersion of [1, 2])
    it(`covers idle ones, outlasts a restart, and ends when the copies are current, at version ${clusterVersion}`, () => {
      const { stage, users, writeAll } = setUp(40, { clusterVersion, startsOld: clusterVersion === 1 });
      const [a1, a2] = stage.machines;
      expect(shortCount(stage)).to.equal(0);
      a1.kill();
      writeAll("missed");
      const short = shortCount(stage);
      // The directory may be one more.
      expect(short).to.be.within(40, 41);
      stage.untilSilent();
      expect(shortCount(stage)).to.be.within(40, 41);
      stopMs(stage, a2);
      a2.start();
      stage.run(500);
      expect(shortCount(stage)).to.be.within(40, 41);
      const problem = diagnose(statusOf(stage)).find(({ kind }) => kind === "copies-behind");
      expect(problem.message).to.match(/^4[01] partitions are short of a current copy/);

      a1.start();
      pollUntil(stage, () => shortCount(stage) === 0, "the copies to catch up");
      const applied = [...a1.partitions.loaded.values()].filter(({ paxos }) => paxos.log.machine.head.revision === 2);
      expect(applied.length).to.be.at.least(users.length);
    });

  it("is 0 under writes while every node is up", () => {
    const stage = new Stage();
    const load = stage.load(stage.user("a"), { callers: 8, everyMs: 0 });
    stage.run(200);
    for (let look = 0; look < 100; look++, stage.run(1.3)) expect(shortCount(stage)).to.equal(0);
    load.stop();
  });
});
