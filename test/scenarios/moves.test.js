import { expect } from "chai";
import { get, nodesIn, put, receiversOf, Stage, threeZones } from "./stage.js";

const secret = "a value that is easy to find";

function setUp(policy = {}, options = {}) {
  const stage = new Stage({ zones: threeZones, policy, ...options });
  const user = stage.user("a");
  user.put("k", secret);
  return { stage, user, leader: user.describe().leader };
}

function expectWhollyIn(stage, user, zone) {
  stage.untilSilent();
  const { zone: leaderZone, leaderZones, intents, move } = user.describe();
  expect({ leaderZone, leaderZones, move }).to.deep.equal({ leaderZone: zone, leaderZones: [zone], move: null });
  expect(intents.map(({ nodes }) => nodes)).to.deep.equal([nodesIn(zone)]);
  expect(stage.holdersOf(secret)).to.deep.equal(nodesIn(zone));
}

function expectAllSucceeded(stage, outputs) {
  expect(outputs.filter(({ code }) => code !== undefined)).to.deep.equal([]);
  stage.history.check();
}

describe("the old replicas of a partition that has moved", () => {
  it("keep their copies until their intent is collected", () => {
    const { stage, user } = setUp();
    stage.onMessage = ({ id, message }) => id === 0 || message.step?.type !== "raiseFloor";
    user.start({ type: "order", order: { kind: "move", zone: "b" } }, { timeoutMs: 60_000 });
    stage.run(10_000);
    expect(stage.holdersOf(secret)).to.deep.equal(nodesIn("a", "b"));
    stage.onMessage = () => true;
    expectWhollyIn(stage, user, "b");
  });
});

describe("4.4 handoff", () => {
  it("passes the ballot in one message, with no election, and leaves the intent where it is", () => {
    const { stage, user } = setUp();
    const [before] = user.describe().intents;
    const messages = stage.record(() => user.runOperation({ kind: "handoff", node: "b2" }));
    expect(messages.filter(({ message }) => message.type === "relinquish")).to.have.length(1);
    expect([...receiversOf(messages, "declare"), ...receiversOf(messages, "prepare")]).to.deep.equal([]);
    expect(user.describe()).to.deep.include({ leader: "b2", intents: [before] });
    expect(
      receiversOf(
        stage.record(() => user.put("k", "w")),
        "accept",
      ),
    ).to.deep.equal(nodesIn("a"));
  });

  it("needs nothing more of the old leader once the ballot has left it", () => {
    const { stage, user, leader } = setUp();
    const [successor] = nodesIn("a").filter((node) => node !== leader);
    // The claim is late, so that one more slot is chosen of which the successor has not been told.
    stage.onMessage = ({ message }) => {
      if (message.type !== "claim") return true;
      user.start(put("k", "chosen meanwhile"));
      return [20];
    };
    const messages = stage.record(() => user.runOperation({ kind: "handoff", node: successor }));
    expect(receiversOf(messages, "fetch")).to.deep.equal([]);
  });

  it("hands over the partitions that are loaded when a node is told to stop", () => {
    const { stage, user, leader } = setUp();
    const load = stage.load(user);
    stage.run(100);
    const messages = stage.record(() => {
      stage.machine(leader).stop();
      stage.run(2000);
    });
    expect(receiversOf(messages, "declare")).to.deep.equal([]);
    expect(user.describe().leader).to.not.equal(leader);
    expectAllSucceeded(stage, load.stop());
  });
});

describe("4.3.2 moving the Leader Zone", () => {
  it("does not pause commits, and the next election asks only the new zone and the last intent", () => {
    const { stage, user, leader } = setUp();
    const load = stage.load(user);
    expect(user.runOperation({ kind: "leaderZone", zone: "c" })).to.deep.include({ zone: "a", leaderZones: ["c"] });
    expect(Math.max(...load.stop().map(({ tookMs }) => tookMs))).to.be.below(10);
    stage.machine(leader).kill();
    const messages = stage.record(() => user.put("k", "w"));
    expect(receiversOf(messages, "declare")).to.deep.equal(nodesIn("c"));
    expect(receiversOf(messages, "prepare")).to.deep.equal(nodesIn("a"));
  });

  it("is finished when the leader that began it has given it up and no election follows", () => {
    const { stage, user, leader } = setUp();
    const { id } = user.describe();
    const { context, paxos } = stage.machine(leader).partitions.loaded.get(id);
    stage.onMessage = ({ message }) => message.step?.type !== "install";
    context.soon(() => paxos.leader.moveElectorate([context.cluster.topology.nodesIn("c")]));
    stage.run(200);
    user.start({ type: "order", order: { kind: "handoff", node: stage.others(leader)[0] } });
    stage.until(() => stage.counts.handoff === 1, "the handoff");
    stage.onMessage = () => undefined;
    stage.run(10_000);
    // The partition is settled in zone a again, so it can fail over there alone.
    stage.isolate(stage.namesIn("a"));
    stage.machine(stage.others(leader)[0]).kill();
    user.put("k", "after a failover");
  });

  for (const step of ["prepareSuccessor", "acceptSuccessor", "freeze", "install"]) {
    it(`is finished by others if the leader that began it dies after it has sent ${step}`, () => {
      const { stage, user, leader } = setUp();
      stage.onMessage = ({ from, message }) => {
        if (from === leader && message.step?.type === step)
          stage.scheduler.after(0.1, () => stage.machine(leader).kill());
      };
      expect(user.runOperation({ kind: "leaderZone", zone: "c" }).leaderZones).to.deep.equal(["c"]);
      expect(stage.machine(leader).isRunning).to.equal(false);
      expect(user.get("k")).to.equal(secret);
    });
  }
});

describe("moving a partition", () => {
  it("takes data, leader and Leader Zone along, and then needs nothing of the old zone", () => {
    const { stage, user } = setUp();
    const far = stage.user("b");
    far.get("k");
    const loads = [stage.load(user), stage.load(far)];
    stage.run(500);
    const { leader, lastMove } = far.runOperation({ kind: "move", zone: "b" });
    const outputs = loads.flatMap((load) => load.stop());
    expectAllSucceeded(stage, outputs);
    expect(Math.max(...outputs.map(({ tookMs }) => tookMs))).to.be.below(2 * 60 + 50);
    expect(lastMove).to.include({ from: "a", to: "b", reason: "an operator asked for it" });
    for (const node of [...nodesIn("a"), leader]) stage.machine(node).kill();
    far.put("after", "failover");
    for (const node of [...nodesIn("a"), leader]) stage.machine(node).start();
    expectWhollyIn(stage, far, "b");
  });

  const steps = [
    "teach",
    "fetch",
    "slots",
    "declare",
    "invite",
    "claim",
    "relinquish",
    "raiseFloor",
    "freeze",
    "install",
    "drop",
  ];
  for (const step of steps) {
    for (const side of ["from", "to"]) {
      it(`ends in one place if the ${side === "from" ? "sender" : "receiver"} of ${step} crashes`, () => {
        const { stage, user } = setUp();
        const load = stage.load(user, { everyMs: 100 });
        let victim;
        stage.onMessage = (sent) => {
          if (victim || sent.id === 0 || (sent.message.step ?? sent.message).type !== step) return;
          victim = stage.machine(sent[side]);
          stage.scheduler.after(0.1, () => victim.kill());
          stage.scheduler.after(4000, () => victim.start());
        };
        const output = user.tryOperation({ kind: "move", zone: "b" }, { timeoutMs: 60_000 });
        expect(output.code).to.be.oneOf([undefined, "UNAVAILABLE"]);
        expectAllSucceeded(stage, load.stop());
        stage.until(() => victim.isRunning, "the restart");
        stage.run(2000);
        expectWhollyIn(stage, user, output.code ? "a" : "b");
      });
    }
  }

  it("is undone with one more hop if the destination dies before it takes over", () => {
    const { stage, user, leader } = setUp();
    stage.onMessage = ({ message }) =>
      void (message.type === "invite" && nodesIn("b").forEach((node) => stage.machine(node).kill()));
    const { code, message } = user.tryOperation({ kind: "move", zone: "b" }, { timeoutMs: 60_000 });
    expect(code).to.equal("UNAVAILABLE");
    expect(message).to.match(/down; the partition stays where it was/);
    stage.until(() => user.describe().intents.length === 1, "the hop to be collected");
    expect(stage.counts.hop_undone).to.equal(1);
    stage.machine(leader).kill();
    user.put("after", "a failover without zone b");
  });

  /** Has `silence` run when the first copy is asked for, and holds the copies back for 4 s from then. */
  function duringCopy(stage, silence) {
    let startedAtMs;
    stage.onMessage = ({ id, message }) => {
      if (id === 0 || !["teach", "fetch"].includes(message.type)) return true;
      if (startedAtMs === undefined) stage.scheduler.after(0.1, silence);
      startedAtMs ??= stage.scheduler.nowMs;
      return stage.scheduler.nowMs - startedAtMs > 4000;
    };
  }

  const briefSilences = [
    ["the old replicas", (leader) => nodesIn("a").filter((node) => node !== leader), 1000],
    ["the new replicas", () => nodesIn("b"), 4000],
  ];
  for (const [who, silentBeside, silenceMs] of briefSilences) {
    it(`goes on after ${who} have seemed to be down for a moment`, () => {
      const { stage, user, leader } = setUp();
      const silent = silentBeside(leader).map((node) => stage.machine(node));
      duringCopy(stage, () => {
        for (const machine of silent) machine.pause();
        stage.scheduler.after(silenceMs, () => silent.forEach((machine) => machine.resume()));
      });
      user.runOperation({ kind: "move", zone: "b" });
      expectWhollyIn(stage, user, "b");
    });
  }

  it("is given up, with no hop to undo, if the destination dies during the copy", () => {
    const { stage, user } = setUp();
    const load = stage.load(user);
    duringCopy(stage, () => nodesIn("b").forEach((node) => stage.machine(node).kill()));
    const { code, message } = user.tryOperation({ kind: "move", zone: "b" }, { timeoutMs: 10_000 });
    expect(code).to.equal("UNAVAILABLE");
    expect(message).to.equal("b1, b2, b3 are down; the partition stays where it was");
    expect(stage.counts.hop_undone).to.equal(undefined);
    expectAllSucceeded(stage, load.stop());
  });

  it("does not report an operation as refused while an earlier attempt of it may still be chosen", () => {
    const { stage, user, leader } = setUp();
    stage.isolate(nodesIn("b"));
    stage.run(4000);
    stage.machine(leader).pause();
    expect(user.tryOperation({ kind: "move", zone: "b" }).code).to.equal("OUTCOME_UNKNOWN");
  });

  it("has an old replica drop its copy though the partition went idle while another was down", () => {
    const { stage, user, leader } = setUp();
    const [down, deaf] = nodesIn("a").filter((node) => node !== leader);
    stage.machine(down).kill();
    stage.onMessage = ({ to, message }) => !(to === deaf && message.type === "drop");
    user.tryOperation({ kind: "move", zone: "b" }, { timeoutMs: 5000 });
    stage.untilSilent();
    stage.onMessage = () => undefined;
    stage.until(() => !stage.holdersOf(secret).includes(deaf), "the copy to go", 5000);
  });

  it("ends two moves at once in one success and one clear error", () => {
    const { stage, user } = setUp();
    const calls = ["b", "c"].map((zone) => user.start({ type: "order", order: { kind: "move", zone } }));
    stage.until(() => calls.every(({ output }) => output), "both moves");
    expect(calls.map(({ output }) => output.code)).to.deep.equal([undefined, "CONFLICT"]);
    expect(calls[1].output.message).to.equal("a move to b is under way; try again when it has ended");
    expectWhollyIn(stage, user, "b");
  });

  it("refuses a place that is unknown, too small, barred or down, and changes nothing", () => {
    const { stage, user } = setUp({ zones: ["a", "b", "d"] }, { zones: { ...threeZones, d: 1 } });
    for (const node of nodesIn("b")) stage.machine(node).kill();
    stage.run(4000);
    const before = user.describe();
    const refusals = [
      [{ kind: "move", zone: "x" }, "INVALID_ARGUMENT", /there is no zone "x"/],
      [{ kind: "move", zone: "d" }, "INVALID_ARGUMENT", /has 1 node; nodeFailures: 1 needs 3/],
      [{ kind: "move", zone: "c" }, "INVALID_ARGUMENT", /not among the policy's zones/],
      [{ kind: "move", zone: "b" }, "UNAVAILABLE", /b1, b2, b3 are down/],
      [{ kind: "leaderZone", zone: "b" }, "UNAVAILABLE", /b1, b2, b3 are down/],
      [{ kind: "handoff", node: "x" }, "INVALID_ARGUMENT", /there is no node "x"/],
      [{ kind: "handoff", node: "c1" }, "INVALID_ARGUMENT", /not among the policy's zones/],
      [{ kind: "handoff", node: "b1" }, "UNAVAILABLE", /b1 is down/],
      [{ kind: "update", choices: { zoneFailures: 2 } }, "INVALID_ARGUMENT", /needs 5 zones/],
    ];
    for (const [order, code, cause] of refusals) {
      const output = user.tryOperation(order);
      expect(output.code, JSON.stringify(order)).to.equal(code);
      expect(output.message).to.match(cause);
    }
    expect(user.elect("c1").message).to.match(/not among the policy's zones/);
    expect(user.describe()).to.deep.equal(before);
    expect(user.runOperation({ kind: "move", zone: "a" })).to.deep.include({ intents: before.intents, lastMove: null });
  });
});

describe("policies", () => {
  it("takes the data out of a zone that an update bars", () => {
    const { stage, user } = setUp();
    const load = stage.load(user);
    user.runOperation({ kind: "update", choices: { zones: ["c"] } });
    expectAllSucceeded(stage, load.stop());
    expectWhollyIn(stage, user, "c");
  });

  it("does not report an update as done just because a later one has arrived", () => {
    const { stage, user } = setUp();
    const first = user.start({ type: "order", order: { kind: "update", choices: { zones: ["c"] } } });
    stage.run(20);
    user.start({ type: "order", order: { kind: "update", choices: { reads: "quorum" } } });
    stage.until(() => first.output, "the first update");
    expect(first.output.description).to.include({ zone: "c" });
    expect(first.output.description.policy).to.include({ reads: "quorum" });
  });

  it("never stores data in a barred zone, though its only user is there", () => {
    const stage = new Stage({ zones: threeZones, policy: { zones: ["b"], placement: "follow" } });
    stage.safety.residency.set("p", new Set(["b"]));
    const user = stage.user("a");
    for (let index = 0; index < 100; index++) user.put("k", secret);
    expectWhollyIn(stage, user, "b");
  });

  it("goes through every election mode while it serves", () => {
    const { stage, user } = setUp();
    const load = stage.load(user, { everyMs: 50 });
    const sizes = ["majority", "flexible", "delegate", "leader-zone"].map((election) => {
      const { intents, electors } = user.runOperation({ kind: "update", choices: { election } });
      return [intents[0].nodes.length, electors.length];
    });
    expect(sizes).to.deep.equal([
      [9, 9],
      [9, 3],
      [3, 9],
      [3, 3],
    ]);
    expectAllSucceeded(stage, load.stop());
  });

  it("answers stale reads at a mirror, also while it is cut off, and never goes back in time", () => {
    const { stage, user } = setUp({ mirrors: ["c"] });
    const reader = stage.user("c");
    stage.run(1000);
    reader.get("k", { stale: true });
    const startedAtMs = stage.scheduler.nowMs;
    expect(reader.get("k", { stale: true })).to.equal(secret);
    expect(stage.scheduler.nowMs - startedAtMs).to.be.below(5);

    stage.onMessage = ({ message }) => message.type !== "teach";
    user.put("k", "newer");
    expect(reader.get("k", { stale: true })).to.equal(secret);
    expect(reader.get("k")).to.equal("newer");
    expect(reader.get("k", { stale: true })).to.equal("newer");

    const late = stage.user("c");
    stage.isolate(stage.namesIn("c"));
    stage.run(10_000);
    expect(late.get("k", { stale: true })).to.equal(secret);
    expect(reader.call(get("k"), { stale: true, timeoutMs: 2000 }).code).to.equal("UNAVAILABLE");
  });
});

describe("placement: follow", () => {
  it("is local again within 3 s of its only user's arrival, and says why it moved", () => {
    const { stage, user } = setUp({ placement: "follow" });
    const home = stage.load(user, { callers: 1 });
    stage.run(5000);
    home.stop();
    const traveller = stage.user("b");
    const away = stage.load(traveller, { callers: 1 });
    stage.until(() => away.outputs.at(-1)?.tookMs < 10, "a local write", 3000);
    expectAllSucceeded(stage, away.stop());
    expectWhollyIn(stage, traveller, "b");
    expect(traveller.describe().lastMove.reason).to.match(/^100% of recent requests came from b; moving saves 60 ms/);
  });

  for (const pauseMs of [50, 700, 2500]) {
    it(`stays when two zones take turns every ${pauseMs} ms`, () => {
      const { stage, user } = setUp({ placement: "follow" });
      const users = [stage.user("b"), user];
      for (let turn = 0; stage.scheduler.nowMs < 60_000; turn++) {
        expect(users[turn % 2].call(put("k", `${turn}`)).ok).to.equal(true);
        stage.run(pauseMs);
      }
      expect(stage.counts.followed_users).to.equal(undefined);
    });
  }

  it("stays where it is with placement: manual", () => {
    const { stage } = setUp();
    const load = stage.load(stage.user("b"), { everyMs: 100 });
    stage.run(10_000);
    expect(Math.min(...load.stop().map(({ tookMs }) => tookMs))).to.be.above(60);
  });
});
