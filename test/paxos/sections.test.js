/** The paper's sections, against `src/paxos/` alone. */
import { expect } from "chai";
import { leaseMsMax } from "#dist/paxos/read-leases.js";
import { ToyCluster } from "./toy-cluster.js";

const [zoneA, zoneB, zoneC] = ["a", "b", "c"].map((zone) => [1, 2, 3].map((number) => zone + number));

/** A cluster in which a1 leads and has committed "first". Its record of messages starts after that. */
function ledByA1(policy) {
  const cluster = new ToyCluster(policy);
  cluster.elect("a1");
  cluster.propose("a1", "first");
  cluster.sent = [];
  return cluster;
}

const zonesOfIntentsAt = (cluster, name) =>
  cluster.node(name).elector.state.ledger.intents.map(({ intent }) => intent.groups[0][0][0]);

describe("section 2, the acceptor", () => {
  it("rejects a proposal below its promise, also after a restart", () => {
    const cluster = ledByA1();
    const promise = [9, "b1/1", 0];
    cluster.step("a2", (paxos) => paxos.handle("b1", { type: "prepare", ballot: promise }));
    cluster.restart("a2");
    cluster.propose("a1", "second");
    expect(cluster.messages("reject")[0]).to.deep.equal({ from: "a2", to: "a1", message: { type: "reject", promise } });
  });
});

describe("section 4.2, zone-centric quorums", () => {
  it("commits with no message to another zone", () => {
    const cluster = ledByA1();
    cluster.propose("a1", "second");
    expect(cluster.wordsAt("a1")).to.deep.equal(["first", "second"]);
    expect(zoneA).to.include.members(cluster.sent.map(({ to }) => to));
  });

  it("commits on f_d+1 nodes, and not on fewer", () => {
    const cluster = ledByA1();
    cluster.crash("a3");
    cluster.propose("a1", "second");
    cluster.crash("a2");
    cluster.propose("a1", "third");
    expect(cluster.wordsAt("a1")).to.deep.equal(["first", "second"]);
  });

  for (const [election, wins] of [
    ["flexible", false],
    ["leader-zone", true],
  ]) {
    it(`${wins ? "elects" : "elects no one"} while an unused zone is down, with election: ${election}`, () => {
      const cluster = ledByA1({ election });
      cluster.crash(...zoneC);
      cluster.beginElection("b1");
      cluster.run(2000);
      expect(cluster.node("b1").leader !== undefined).to.equal(wins);
    });
  }
});

describe("section 4.3, expanding quorums", () => {
  /** b1 has committed "second" in zone b, and zone c has heard nothing. */
  function ledByB1() {
    const cluster = ledByA1();
    cluster.elect("b1");
    cluster.propose("b1", "second");
    cluster.sent = [];
    return cluster;
  }

  it("expands to the intent that the electorate reports", () => {
    const cluster = ledByB1();
    cluster.elect("c1");
    expect(cluster.receiversOf("declare")).to.deep.equal(zoneA);
    expect(cluster.receiversOf("prepare")).to.include.members(zoneB);
    expect(cluster.wordsAt("c1")).to.deep.equal(["first", "second"]);
  });

  it("does not win with too few promises from that intent", () => {
    const cluster = ledByB1();
    cluster.crash("b1", "b2");
    cluster.beginElection("c1");
    cluster.run(2000);
    expect(cluster.messages("promise").map(({ from }) => from)).to.include("b3");
    expect(cluster.node("c1").leader).to.equal(undefined);
  });

  it("proposes again, under its own ballot, a value that one acceptor had accepted", () => {
    const cluster = ledByA1();
    cluster.loses = ({ from, to }) => to === "a1" || (from === "a1" && to === "a3");
    cluster.propose("a1", "second");
    cluster.crash("a1");
    cluster.sent = [];
    cluster.elect("b1");
    expect(cluster.wordsAt("b1")).to.deep.equal(["first", "second"]);
    const { ballot } = cluster.node("b1").leader.replication.term;
    expect(cluster.messages("accept")[0].message).to.deep.include({ ballot, first: 2 });
  });
});

describe("section 4.3.1, Delegate quorums", () => {
  it("elects with a majority of the nodes in a majority of the zones, and not with fewer", () => {
    const cluster = ledByA1({ election: "delegate" });
    cluster.crash(...zoneC, "b2", "b3");
    cluster.beginElection("a2");
    cluster.run(1000);
    // The deposed leader competes too, so any replica may win.
    const hasLeader = () => zoneA.some((name) => cluster.node(name).leader);
    expect(hasLeader()).to.equal(false);
    cluster.restart("b2");
    cluster.until(hasLeader);
  });
});

describe("section 4.3.2, Leader Zone quorums", () => {
  const moveTo = (cluster, group) => cluster.step("a1", ({ leader }) => leader.moveElectorate([group]));

  it("takes the intents to the new zone, and redirects a candidate that asks the old one", () => {
    const cluster = ledByA1();
    moveTo(cluster, zoneB);
    cluster.run(20);
    expect(zonesOfIntentsAt(cluster, "b2")).to.deep.equal(["a"]);
    cluster.elect("c1");
    expect(zonesOfIntentsAt(cluster, "b2")).to.deep.equal(["c"]);
    expect(zonesOfIntentsAt(cluster, "a2")).to.deep.equal(["a"]);
    expect(cluster.wordsAt("c1")).to.deep.equal(["first"]);
  });

  it("has a candidate finish a move whose leader died after the freeze", () => {
    const cluster = ledByA1();
    cluster.loses = ({ from, message }) => from === "a1" && message.step?.type === "install";
    moveTo(cluster, zoneB);
    cluster.run(20);
    cluster.crash("a1");
    expect(cluster.node("b2").elector.state).to.equal(null);
    cluster.elect("c1");
    expect(cluster.node("b2").elector.state.electorate).to.deep.equal({ generation: 1, groups: [zoneB] });
  });

  it("chooses one next zone: the one that a quorum accepted first", () => {
    const cluster = ledByA1();
    cluster.loses = ({ message }) => message.step?.type === "freeze";
    moveTo(cluster, zoneB);
    cluster.run(20);
    cluster.loses = () => false;
    moveTo(cluster, zoneC);
    cluster.run(20);
    expect(cluster.receiversOf("install")).to.deep.equal(zoneB);
  });
});

describe("section 4.3.4, collecting intents", () => {
  it("collects only when a write quorum has the inherited slots, and then needs the old replicas no more", () => {
    const cluster = ledByA1();
    cluster.loses = ({ from, to }) => from === "b1" && ["b2", "b3"].includes(to);
    cluster.elect("b1");
    expect(zonesOfIntentsAt(cluster, "a2")).to.deep.equal(["a", "b"]);
    cluster.loses = () => false;
    cluster.run(1000);
    expect(zonesOfIntentsAt(cluster, "a2")).to.deep.equal(["b"]);
    cluster.loses = ({ from, message }) => zoneA.includes(from) && message.type === "promise";
    cluster.elect("c1");
    expect(cluster.wordsAt("c1")).to.deep.equal(["first"]);
  });

  it("has an old replica delete its copy only after that", () => {
    const cluster = ledByA1();
    const dropAtA1 = () => {
      cluster.step("b1", ({ leader }) => leader.intentGc.dropCopies(["a1"], 1));
      cluster.run(500);
      return cluster.wordsAt("a1");
    };
    cluster.collects = false;
    cluster.elect("b1");
    expect(dropAtA1()).to.deep.equal(["first"]);
    cluster.collects = true;
    cluster.run(500);
    expect(dropAtA1()).to.deep.equal([]);
  });
});

describe("section 4.4, leader handoff", () => {
  function handOver(cluster, successor) {
    cluster.step("a1", ({ leader }) => {
      if (successor[0] === "b") leader.replication.setLearners(zoneB);
      leader.beginHandoff(successor, cluster.intentIn(successor[0]));
    });
    cluster.until(() => cluster.messages("relinquish").length > 0);
    expect(cluster.node("a1").leader).to.equal(undefined);
    cluster.run(20);
  }

  it("passes the ballot on with no election", () => {
    const cluster = ledByA1();
    const { ballot } = cluster.node("a1").leader.replication.term;
    handOver(cluster, "a2");
    cluster.propose("a2", "second");
    expect(cluster.wordsAt("a2")).to.deep.equal(["first", "second"]);
    expect(cluster.node("a2").leader.replication.term).to.deep.include({ ballot, turn: 1 });
    expect([...cluster.messages("declare"), ...cluster.messages("prepare")]).to.deep.equal([]);
  });

  it("ignores a relinquish that comes again after a restart", () => {
    const cluster = ledByA1();
    handOver(cluster, "a2");
    cluster.restart("a2");
    cluster.step("a2", (paxos) => paxos.handle("a1", cluster.messages("relinquish")[0].message));
    expect(cluster.node("a2").leader).to.equal(undefined);
  });

  it("declares new replicas under the next hop, and needs no promises for it", () => {
    const cluster = ledByA1();
    handOver(cluster, "b1");
    expect(cluster.node("b1").leader.replication.term.ballot).to.deep.equal([1, "a1/1", 1]);
    expect(cluster.messages("declare")[0].message.step.intent.groups).to.deep.equal([zoneB]);
    expect(cluster.messages("prepare")).to.deep.equal([]);
    cluster.crash(...zoneA);
    cluster.propose("b1", "second");
    expect(cluster.wordsAt("b1")).to.deep.equal(["first", "second"]);
  });
});

describe("section 4.5, read leases", () => {
  const mayRead = (cluster) => cluster.node("a1").leader.replication.holdsLease();

  it("gets a lease with a commit, and reads under it with no message", () => {
    const cluster = ledByA1();
    expect(mayRead(cluster)).to.equal(true);
    expect(cluster.sent).to.deep.equal([]);
    expect(mayRead(ledByA1({ reads: "quorum" }))).to.equal(false);
  });

  it("ends the lease of a leader that is cut off before another is elected", () => {
    const cluster = ledByA1();
    cluster.loses = ({ from, to }) => (from === "a1") !== (to === "a1");
    cluster.beginElection("b1");
    cluster.until(() => !mayRead(cluster));
    expect(cluster.messages("prepare")).to.not.have.lengthOf(0);
    expect(cluster.messages("promise")).to.deep.equal([]);
    cluster.until(() => cluster.node("b1").leader);
  });

  it("has a restarted acceptor wait out the longest lease before it promises", () => {
    const cluster = ledByA1();
    const restartedAtMs = cluster.nowMs;
    for (const name of zoneA) cluster.restart(name);
    cluster.beginElection("b1");
    cluster.until(() => cluster.messages("promise").length > 0);
    expect(cluster.nowMs - restartedAtMs).to.be.at.least(leaseMsMax);
  });
});
