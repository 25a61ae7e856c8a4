import { expect } from "chai";
import { IntentGc } from "#dist/paxos/intent-gc.js";
import { get, nodesIn, put, receiversOf, Stage, threeZones } from "./stage.js";

const everyone = nodesIn("a", "b", "c");

describe("4.3 expanding quorums", () => {
  const modes = {
    "leader-zone": { declare: nodesIn("a"), prepare: nodesIn("a"), accept: ["b2", "b3"] },
    delegate: { declare: everyone, prepare: nodesIn("a"), accept: ["b2", "b3"] },
    flexible: { declare: nodesIn("a"), prepare: everyone, accept: everyone.filter((node) => node !== "b1") },
    majority: { declare: everyone, prepare: everyone, accept: everyone.filter((node) => node !== "b1") },
  };

  for (const [election, asked] of Object.entries(modes)) {
    describe(`election: ${election}`, () => {
      it("asks the electorate and the last intent, and no one else", () => {
        const stage = new Stage({ zones: threeZones, policy: { election } });
        const user = stage.user("a");
        user.put("k", "v");
        const messages = stage.record(() => user.elect("b1")).filter(({ from }) => from === "b1");
        for (const [type, nodes] of Object.entries(asked))
          expect(receiversOf(messages, type), type).to.deep.equal(nodes);
        expect(user.get("k")).to.equal("v");
        expect(user.describe().leader).to.equal("b1");
      });

      it("expands to an intent that only the electorate knows of", () => {
        // The policy first keeps the replicas out of zone b, so that in every mode the second intent is another.
        const stage = new Stage({ zones: threeZones, policy: { election, zones: ["a", "c"] } });
        const user = stage.user("a");
        user.put("k", "v");
        const { leader, id } = user.describe();
        const { context } = stage.machine(leader).partitions.loaded.get(id);
        const orphan = { groups: [context.cluster.topology.nodesIn("b")], groupsNeeded: 1, nodesNeeded: 2 };
        const { electorate, office } = context.view;
        const step = { type: "declare", ballot: context.ballotAbove(office.ballot), intent: orphan };
        context.soon(() =>
          electorate.groups.flat().forEach((to) => context.send(to, { type: "poll", serial: 0, electorate, step })),
        );
        stage.run(100);

        const messages = stage.record(() => user.elect("c1")).filter(({ from }) => from === "c1");
        const firstOf = (isWanted) => messages.findIndex(isWanted);
        expect(receiversOf(messages, "prepare")).to.include.members(nodesIn("a", "b"));
        const predicted = firstOf(({ to, message }) => message.type === "prepare" && to === "a1");
        const expanded = firstOf(({ to, message }) => message.type === "prepare" && to === "b1");
        expect(expanded).to.be.above(predicted);
        expect(user.get("k")).to.equal("v");
        stage.run(1000);
        expect(user.describe().intents).to.have.length(1);
      });
    });
  }

  it("does not win without a fence quorum of an earlier intent", () => {
    const stage = new Stage({ zones: threeZones, policy: { election: "delegate" } });
    const user = stage.user("b");
    stage.user("a").put("k", "v");
    expect(user.get("k")).to.equal("v");
    for (const node of nodesIn("a")) stage.machine(node).kill();
    expect(user.elect("b1").type).to.not.equal("located");
    expect(user.call(get("k"), { timeoutMs: 8000 }).code).to.equal("UNAVAILABLE");
    for (const node of nodesIn("a")) stage.machine(node).start();
    expect(user.get("k")).to.equal("v");
  });

  it("has a live leader collect the intent of a candidate that died", () => {
    const stage = new Stage({ zones: threeZones });
    const user = stage.user("a");
    user.put("k", "v");
    stage.onMessage = ({ from, message }) => !(from === "b1" && message.type === "prepare");
    user.elect("b1");
    stage.machine("b1").kill();
    expect(user.describe().intents).to.have.length(2);
    stage.until(() => stage.counts.stray_intent > 0, "the leader to notice");
    stage.run(2000);
    expect(user.describe()).to.include({ zone: "a" }).and.have.property("intents").with.length(1);
  });

  it("lets a leader that is cut off before it could collect fall silent, however its timers fall", () => {
    for (let idleMs = 600; idleMs <= 1400; idleMs += 50) {
      const stage = new Stage({ tuning: { idleMs, stallMs: 1500 } });
      const user = stage.user("a");
      user.put("k", "v");
      const [candidate] = stage.others(user.describe().leader);
      stage.untilSilent();
      const events = [];
      stage.onEvent = (event, { name } = {}) => {
        if (name === candidate) events.push(event);
        if (event !== "election_won" || name !== candidate) return;
        stage.network.cut([name], stage.others(name));
        stage.network.cut(stage.others(name), [name]);
      };
      user.client.call("p", { type: "elect", node: candidate }, { timeoutMs: 2000 }, () => undefined);
      stage.run(10_000);
      expect(events).to.include("election_won");
      expect(events, `idleMs ${idleMs}`).not.to.include("leader_woke");
    }
  });

  it("reports an orphan intent though idle partitions are unloaded sooner than it waits for the candidate", () => {
    const stage = new Stage({ zones: threeZones, tuning: { idleMs: 500 } });
    const user = stage.user("a");
    user.put("k", "v");
    const elector = nodesIn("a").find((node) => node !== user.describe().leader);
    stage.untilSilent();
    stage.onMessage = ({ from, to, message }) => from !== "b1" || (to === elector && message.type === "poll");
    user.client.call("p", { type: "elect", node: "b1" }, { timeoutMs: 500 }, () => undefined);
    stage.run(1000);
    stage.machine("b1").kill();
    stage.until(() => stage.counts.stray_intent > 0, "the leader to notice");
    expect(user.get("k")).to.equal("v");
  });

  for (const restarts of [1, 2]) {
    it(`collects an intent that only one elector has, after ${restarts} of its restarts and no request`, () => {
      const stage = new Stage({ zones: threeZones });
      const user = stage.user("a");
      user.put("k", "v");
      const elector = stage.machine(nodesIn("a").find((node) => node !== user.describe().leader));
      stage.untilSilent();
      stage.onMessage = ({ from, to, message }) => from !== "b1" || (to === elector.name && message.type === "poll");
      user.client.call("p", { type: "elect", node: "b1" }, { timeoutMs: 500 }, () => undefined);
      const hosts = () =>
        [...(elector.partitions?.loaded.values() ?? [])].filter(({ context }) => context.descriptor.id > 0);
      stage.until(() => hosts().some(({ paxos }) => paxos.elector.hasOrphanedWork), "the declaration");
      stage.run(20);
      stage.machine("b1").kill();
      for (let restart = 0; restart < restarts; restart++) {
        elector.kill();
        elector.start();
        stage.run(1500);
      }
      expect(stage.counts.stray_intent).to.equal(undefined);
      stage.until(() => stage.counts.stray_intent > 0, "the leader to notice");
    });
  }
});

describe("4.3.4 collecting intents", () => {
  /** A write is chosen in zone a. b1 is elected, accepts its own proposal, and dies before b2 or b3 has anything. */
  function readAfterShortReign() {
    const stage = new Stage({ zones: threeZones });
    // The simulator would fail the run when the GC ballot rises too early. Here it must go on until the write is lost.
    const sent = stage.safety.sent.bind(stage.safety);
    stage.safety.sent = (context, to, message) => message.step?.type === "raiseFloor" || sent(context, to, message);
    const user = stage.user("a");
    user.put("k", "acknowledged");
    stage.onMessage = ({ from, to, message }) => !(from === "b1" && to !== "b1" && message.type === "accept");
    // The paper has no list of copies to commit first, so the GC ballot is raised as soon as b1 leads.
    user.elect("b1");
    const { context, paxos } = [...stage.machine("b1").partitions.loaded.values()].find(
      (host) => host.context.descriptor.id > 0,
    );
    stage.run(50);
    context.soon(() => paxos.leader.intentGc.maybeCollect());
    stage.run(200);
    stage.machine("b1").kill();
    // An election need not wait for the replicas of an intent that is collected, so those of zone a may be slow.
    const slowUntilMs = stage.scheduler.nowMs + 1000;
    stage.onMessage = ({ from, message }) =>
      !(from[0] === "a" && message.type === "promise" && stage.scheduler.nowMs < slowUntilMs);
    user.elect("c1");
    return stage.user("c").get("k");
  }

  it("loses an acknowledged write under the paper's rule", () => {
    const original = Object.getOwnPropertyDescriptor(IntentGc.prototype, "isSafeToCollect");
    Object.defineProperty(IntentGc.prototype, "isSafeToCollect", {
      get() {
        const { copies, term } = this.replication;
        return copies.some(({ matched }) => matched >= term.chosen);
      },
    });
    try {
      expect(readAfterShortReign).to.throw(/slot 1 of #\d+ has two values/);
    } finally {
      Object.defineProperty(IntentGc.prototype, "isSafeToCollect", original);
    }
  });

  it("keeps that write under ours", () => {
    expect(readAfterShortReign()).to.equal("acknowledged");
  });
});

describe("4.5 read leases", () => {
  it("reads with no message between nodes under a lease", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    stage.run(10);
    user.put("k", "w");
    const messages = stage.record(() => {
      for (let read = 0; read < 20; read++) expect(user.get("k")).to.equal("w");
    });
    expect(messages.filter(({ message }) => message.type === "accept")).to.deep.equal([]);
  });

  it("takes a round for each read, and writes nothing, with reads: quorum", () => {
    const stage = new Stage({ policy: { reads: "quorum" } });
    const user = stage.user("a");
    user.put("k", "v");
    stage.run(1000);
    const positions = () => stage.machines.map(({ node }) => node.store.position);
    const before = positions();
    const messages = stage.record(() => [1, 2, 3].forEach(() => user.get("k")));
    expect(messages.filter(({ message }) => message.type === "accept")).to.have.length(6);
    expect(positions()).to.deep.equal(before);
  });
});

describe("4.2 zone-centric replication", () => {
  it("puts the writes that are ready into one slot, and has several slots in flight", () => {
    const stage = new Stage({ localMs: 10 });
    const user = stage.user("a");
    user.put("k", "v");
    const calls = [];
    const messages = stage.record(() => {
      for (let burst = 0; burst < 3; burst++) {
        for (let index = 0; index < 50; index++) calls.push(user.start(put(`k${index}`, `${burst}`)));
        stage.run(2);
      }
      stage.until(() => calls.every(({ output }) => output?.ok), "the writes");
    });
    const proposals = messages.filter(({ message }) => message.values?.length > 0);
    expect(proposals.map(({ message }) => [message.first, message.chosen])).to.deep.equal(
      [2, 2, 3, 3, 4, 4].map((slot) => [slot, 1]),
    );
  });

  it("commits with two of five nodes down under nodeFailures: 2, and not with three", () => {
    const stage = new Stage({ zones: { a: 5 }, policy: { nodeFailures: 2 } });
    const user = stage.user("a");
    user.put("k", "1");
    const { leader } = user.describe();
    const [first, second] = stage.others(leader);
    for (const node of [leader, first]) stage.machine(node).kill();
    user.put("k", "2");
    stage.machine(second).kill();
    expect(user.call(put("k", "3")).code).to.be.oneOf(["UNAVAILABLE", "OUTCOME_UNKNOWN"]);
  });
});
