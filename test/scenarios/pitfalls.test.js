/** Faults that have broken other consensus stores. `docs/testing.md` names the source of each. */
import { expect } from "chai";
import { get, increment, put, Stage } from "./stage.js";

function setUp(options) {
  const stage = new Stage(options);
  const user = stage.user("a");
  user.put("k", "old");
  const { leader } = user.describe();
  return { stage, user, leader, followers: stage.others(leader) };
}

function expectExactCount(stage, user, outputs) {
  expect(outputs.filter(({ code }) => code !== undefined)).to.deep.equal([]);
  expect(new Set(outputs.map(({ results }) => results[0].value)).size).to.equal(outputs.length);
  expect(user.get("n")).to.equal(String(outputs.length));
  stage.history.check();
}

describe("faults that broke other stores", () => {
  it("serves no stale read from a leader that was paused with reads queued", () => {
    const { stage, user, leader } = setUp();
    const writer = stage.user("a");
    stage.machine(leader).pause();
    writer.put("k", "new");
    // The reads reach only the paused leader, and they are the first thing that it sees when it goes on.
    const mend = stage.network.cut([user.client.name], stage.others(leader));
    const reads = [1, 2, 3].map(() => user.start(get("k")));
    stage.run(5);
    const { process } = stage.machine(leader);
    process.resume((events) => events.reverse());
    stage.run(50);
    mend();
    stage.until(() => reads.every(({ output }) => output), "the reads");
    expect(reads.map(({ output }) => output.results[0].entry.value)).to.deep.equal(["new", "new", "new"]);
  });

  it("serves no stale read after a lost handoff and a restart within the lease", () => {
    const { stage, user, leader, followers } = setUp();
    const reader = stage.user("a");
    reader.get("k");
    stage.onMessage = ({ message }) => message.type !== "relinquish";
    user.start({ type: "order", order: { kind: "handoff", node: followers[0] } });
    stage.until(() => stage.counts.handoff > 0, "the handoff");
    stage.machine(leader).kill();
    stage.machine(leader).start();
    stage.onMessage = () => undefined;
    const load = stage.load(user);
    for (let round = 0; round < 20; round++) {
      const acknowledged = load.outputs.length;
      expect(Number(reader.get("n") ?? 0)).to.be.at.least(acknowledged);
    }
    expectExactCount(stage, user, load.stop());
  });

  it("never says 'not found' while every node starts again", () => {
    const { stage, user } = setUp();
    for (const machine of stage.machines) machine.kill();
    stage.machines.forEach((machine, index) => stage.scheduler.after(200 + 700 * index, () => machine.start()));
    const fresh = stage.connect("a");
    const seen = [];
    while (seen.filter((value) => value === "old").length < 4) {
      for (const reader of [user, stage.user("a", "p", fresh)]) {
        const output = reader.call(get("k"), { timeoutMs: 100 });
        seen.push(output.code ?? output.results[0].entry?.value);
      }
    }
    expect(new Set(seen)).to.deep.equal(new Set(["UNAVAILABLE", "old"]));
  });

  for (const bySnapshot of [false, true]) {
    it(`gives a retry the first result after its leader died${bySnapshot ? ", from a snapshot" : ""}`, () => {
      const { stage, user, leader, followers } = setUp({
        tuning: { logBytesMin: 0, nodeLogMs: 0, checkpointBytes: 1 },
      });
      const other = stage.user("a");
      if (bySnapshot) stage.machine(followers[0]).kill();
      const mend = stage.network.cut(stage.others(), [user.client.name]);
      const call = user.start(increment("n"), { timeoutMs: 30_000 });
      stage.run(20);
      user.client.process.paused = true;
      for (let index = 0; index < 30; index++) other.call(increment("n"));
      if (bySnapshot) {
        stage.machine(followers[0]).start();
        stage.until(() => stage.counts.snapshot_installed > 0, "the snapshot");
        other.runOperation({ kind: "handoff", node: followers[0] });
      }
      stage.machine(leader).kill();
      mend();
      user.client.process.resume();
      stage.until(() => call.output, "the retry");
      expect(call.output.results).to.deep.equal([{ op: "increment", value: 1 }]);
      expect(other.get("n")).to.equal("31");
    });
  }

  it("never shows a write that it reported as not applied, while leaders are deposed", () => {
    const { stage, user } = setUp();
    const load = stage.load(user, { callers: 4, everyMs: 20, timeoutMs: 120 });
    for (let round = 0; round < 8; round++) {
      const leaders = stage.machines.filter(({ node }) => node.status.leading > 0).map(({ name }) => name);
      const mends = [stage.network.cut(leaders, stage.others()), stage.network.cut(stage.others(), leaders)];
      stage.run(1200);
      mends.forEach((mend) => mend());
      stage.run(1000);
    }
    const count = (code) => load.outputs.filter((output) => output.code === code).length;
    load.stop();
    expect(count("UNAVAILABLE")).to.be.above(0);
    expect(Number(user.get("n"))).to.be.within(count(undefined), count(undefined) + count("OUTCOME_UNKNOWN"));
    stage.history.check();
  });

  it("answers no write before a quorum has synced, and keeps it through a power cut", () => {
    const { stage, user, followers } = setUp();
    for (const node of followers) stage.machine(node).disk.state = "stuck";
    const call = user.start(put("k", "new"));
    stage.run(900);
    expect(call.output).to.equal(undefined);
    stage.machine(followers[0]).disk.state = "healthy";
    stage.until(() => call.output?.ok, "the write");
    for (const machine of stage.machines) machine.kill();
    stage.machine(followers[1]).disk.state = "healthy";
    for (const node of followers) stage.machine(node).start();
    expect(user.get("k")).to.equal("new");
  });

  it("keeps the replicas equal while nodes are killed over and over", () => {
    const { stage, user } = setUp({ tuning: { checkpointBytes: 2000, logBytesMin: 2000 } });
    const load = stage.load(user, { callers: 4, everyMs: 30 });
    for (let round = 0; round < 15; round++) {
      const machine = stage.random.pick(stage.machines);
      machine.kill();
      stage.run(stage.random.between(10, 900));
      machine.start();
      stage.run(stage.random.between(10, 900));
    }
    expectExactCount(stage, user, load.stop());
    expect(user.verify().copies.map(({ state }) => state)).to.deep.equal(["equal", "equal", "equal"]);
  });

  it("is unavailable, never empty, when the only other copy was wiped", () => {
    const { stage, user, leader, followers } = setUp();
    stage.machine(followers[1]).kill();
    user.put("k", "new");
    stage.machine(followers[0]).wipe();
    stage.machine(leader).kill();
    for (const node of followers) stage.machine(node).start();
    expect(stage.user("a").call(get("k")).code).to.equal("UNAVAILABLE");
    expect(stage.machine(followers[0]).node.status.state).to.equal("stranger");
    stage.machine(leader).start();
    expect(user.get("k")).to.equal("new");
  });

  it("lets a slow follower take a snapshot under writes, also if it restarts halfway", () => {
    const { stage, user, followers } = setUp({
      tuning: { logBytesMin: 0, nodeLogMs: 0, checkpointBytes: 500, chunkBytes: 2000 },
    });
    const slow = stage.machine(followers[0]);
    slow.kill();
    for (let index = 0; index < 120; index++) user.put(`k${index % 30}`, "x".repeat(1000));
    slow.disk.state = "slow";
    slow.start();
    const load = stage.load(user, { everyMs: 40 });
    let chunks = 0;
    stage.onMessage = ({ message }) => void (message.type === "rows" && chunks++);
    stage.until(() => chunks >= 7, "half of the snapshot");
    slow.kill();
    expect(stage.counts.snapshot_installed).to.equal(undefined);
    slow.start();
    stage.until(() => stage.counts.snapshot_installed > 0, "the snapshot");
    // It has caught up if it can stand in for the other follower while the writes go on.
    stage.machine(followers[1]).kill();
    const before = load.outputs.length;
    stage.until(() => load.outputs.length > before + 10, "writes on the slow follower");
    expectExactCount(stage, user, load.stop());
  });

  const cuts = {
    "what the leader receives": (stage, leader, followers) => stage.network.cut(followers, [leader]),
    "what the leader sends": (stage, leader, followers) => stage.network.cut([leader], followers),
    "one link": (stage, leader, [follower]) => stage.network.cut([leader, follower], [leader, follower]),
  };
  for (const [what, cut] of Object.entries(cuts)) {
    it(`goes on without flapping when ${what} is lost`, () => {
      const { stage, user, leader, followers } = setUp();
      const load = stage.load(user, { everyMs: 100 });
      const elections = stage.counts.election_started;
      cut(stage, leader, followers);
      // New clients ask every node, the one that cannot hear the leader too.
      for (let second = 0; second < 20; second++) {
        stage.run(1000);
        stage.user("a").get("k");
      }
      expect(stage.counts.election_started - elections).to.equal(what === "one link" ? 0 : 1);
      expect(Math.max(...load.outputs.map(({ tookMs }) => tookMs))).to.be.below(2000);
      expectExactCount(stage, user, load.stop());
    });
  }

  it("refers a far client to a replica that can win, not to one that is cut off from its zone", () => {
    const { stage, leader, followers } = setUp({ zones: { a: 3, b: 1 } });
    const inZone = followers.filter((node) => node !== "b1");
    stage.network.cut([leader, ...inZone], [leader]);
    stage.network.cut([leader], inZone);
    stage.run(5000);
    expect(stage.user("b").get("k")).to.equal("old");
  });

  it("fails over when the leader's disk hangs and its network is fine", () => {
    const { stage, user, leader } = setUp();
    const load = stage.load(user, { everyMs: 50 });
    stage.machine(leader).disk.state = "stuck";
    stage.run(4000);
    expect(user.describe().leader).to.not.equal(leader);
    expect(stage.machine(leader).node.status).to.include({ state: "disk-failed" });
    expectExactCount(stage, user, load.stop());
  });

  it("gives clear errors while disks are full, and recovers when there is room", () => {
    const { stage, user, leader } = setUp();
    stage.machine(leader).disk.state = "full";
    user.put("k", "one full");
    user.put("k", "one full");
    for (const { disk } of stage.machines) disk.state = "full";
    expect(user.call(put("doubt", "x"), { timeoutMs: 3000 }).code).to.equal("OUTCOME_UNKNOWN");
    const refused = user.call(put("k", "all full"), { timeoutMs: 3000 });
    expect(refused.code).to.equal("UNAVAILABLE");
    expect(refused.message).to.match(/the disk of a\d fails \(no space left on device\)/);
    for (const { disk } of stage.machines) disk.state = "healthy";
    expect(user.get("k")).to.equal("one full");
    user.put("k", "room again");
    stage.history.check();
  });

  it("notices and repairs a flipped bit in a replica that is made leader, and never serves it", () => {
    const { stage, user, followers } = setUp();
    user.put("k", "precious");
    stage.untilSilent();
    const victim = stage.machine(followers[0]);
    victim.kill();
    victim.disk.flipBit(victim.disk.keys.find((key) => key.endsWith("skk")));
    victim.start();
    stage.run(500);
    expect(user.runOperation({ kind: "handoff", node: victim.name }).leader).to.equal(victim.name);
    expect(user.get("k")).to.equal("precious");
    stage.until(() => stage.counts.copy_repaired === 1, "the repair");
    expect(user.verify().ok).to.equal(true);
  });

  it("brings a replica that is far behind up to date before it hands over to it", () => {
    const { stage, user, leader, followers } = setUp({
      tuning: { logBytesMin: 0, nodeLogMs: 0, checkpointBytes: 500, chunkBytes: 1000 },
    });
    const behind = stage.machine(followers[0]);
    behind.kill();
    for (let index = 0; index < 120; index++) user.put(`k${index % 30}`, "x".repeat(1000));
    stage.until(() => stage.machine(leader).node.status.unreachable.length === 1, "the replica to be missed");
    behind.disk.state = "slow";
    behind.start();
    stage.until(() => stage.machine(leader).node.status.unreachable.length === 0, "the replica to be back");
    const load = stage.load(user, { everyMs: 100 });
    const events = [];
    stage.onEvent = (event) => ["snapshot_installed", "handoff"].includes(event) && events.push(event);
    expect(user.runOperation({ kind: "handoff", node: behind.name }).leader).to.equal(behind.name);
    expect(events).to.deep.equal(["snapshot_installed", "handoff"]);
    expect(Math.max(...load.outputs.map(({ tookMs }) => tookMs))).to.be.below(500);
    expectExactCount(stage, user, load.stop());
  });

  it("takes writes under a name that was deleted after the clocks had run a day ahead", () => {
    const { stage, user } = setUp();
    const setClocks = (offsetMs) => stage.machines.forEach(({ process }) => (process.offsetMs = offsetMs));
    setClocks(86_400_000);
    for (const value of ["1", "2"]) user.put("k", value);
    setClocks(0);
    expect(user.call({ type: "destroy" })).to.deep.equal({ deleted: true });
    expect(user.put("k", "again").revision).to.equal(5);
  });

  it("creates and deletes partitions in a zone that reaches the directory's followers but not its leader", () => {
    const { stage } = setUp({ zones: { a: 3, b: 3 } });
    const { name } = stage.machines.find(({ partitions }) => partitions.loaded.get(0)?.paxos.leader);
    stage.network.cut([name], stage.namesIn("b"));
    stage.network.cut(stage.namesIn("b"), [name]);
    stage.run(5000);
    const far = stage.user("b", "far");
    const write = () => far.call(put("k", "v"), { timeoutMs: 20_000 }).revision;
    expect([write(), far.call({ type: "destroy" }).deleted, write()]).to.deep.equal([1, true, 3]);
    expect(far.describe().zone).to.equal("b");
  });

  it("finishes a deletion that a crash of every node cut short, though no one asks for the name again", () => {
    const { stage, user } = setUp({ tuning: { nodeLogMs: 2000 } });
    user.put("k", "to be forgotten");
    expect(user.call({ type: "destroy" })).to.deep.equal({ deleted: true });
    for (const machine of stage.machines) machine.kill();
    expect(stage.holdersOf("to be forgotten")).to.have.length(3);
    for (const machine of stage.machines) machine.start();
    stage.until(() => stage.holdersOf("to be forgotten").length === 0, "the data to go", 10_000);
  });

  it("loads none of thousands of idle partitions when a node stops and comes back", () => {
    const { stage, user } = setUp();
    let written = 0;
    for (let index = 0; index < 2000; index++) {
      user.client.call(`idle${index}`, put("k", "v"), {}, ({ ok }) => ok && written++);
    }
    stage.until(() => written === 2000, "the partitions to be created");
    stage.run(1000);
    stage.untilSilent();
    const loadsBefore = stage.counts.partition_woke;
    const messages = stage.record(() => {
      stage.machine("a1").kill();
      stage.run(10_000);
      stage.machine("a1").start();
      stage.run(10_000);
    });
    expect(messages).to.deep.equal([]);
    expect(stage.counts.partition_woke).to.equal(loadsBefore);
    expect(stage.user("a", "idle7").get("k")).to.equal("v");
  });
});
