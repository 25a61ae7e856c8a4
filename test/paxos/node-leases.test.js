/** Rule 17, against `src/paxos/` alone. */
import { expect } from "chai";
import { defaultTuning } from "#dist/model/tuning.js";
import { NodeLeases } from "#dist/paxos/node-leases.js";
import { leaseMsMax } from "#dist/paxos/read-leases.js";
import { ToyCluster } from "./toy-cluster.js";

const supportMs = defaultTuning.downAfterMs;

describe("the support between two nodes", () => {
  function pair() {
    const clock = { nowMs: 1000 };
    const start = (name, boot) => new NodeLeases(name, boot, () => clock.nowMs);
    const [leader, replica] = [start("l", 1), start("r", 1)];
    const ask = (asker = leader, leaseMs = 500) => replica.handleRequest("l", asker.request(leaseMs));
    return { clock, start, leader, replica, ask };
  }

  it("is counted from the request at nine tenths by the leader, and from its arrival in full by the replica", () => {
    const { clock, leader, replica } = pair();
    const request = leader.request(500);
    clock.nowMs += 100;
    const answer = replica.handleRequest("l", request);
    clock.nowMs += 100;
    leader.handleAnswer("r", answer);
    expect(leader.supportFrom("r")).to.include({ epoch: answer.epoch, endMs: 1450 });
    expect(replica.endEpoch("l", 1)).to.equal(1600);
  });

  it("is never longer than a restarted node waits", () => {
    const { leader, ask } = pair();
    expect(ask(leader, 60_000).leaseMs).to.equal(leaseMsMax);
  });

  it("keeps its epoch through a lapse, unless a candidate has asked", () => {
    const { clock, replica, ask } = pair();
    const { epoch } = ask();
    clock.nowMs += 5000;
    replica.tick(() => true);
    expect(replica.supportGivenTo("l")).to.equal(undefined);
    expect(ask().epoch).to.equal(epoch);
    clock.nowMs += 5000;
    replica.endEpoch("l", 1);
    expect(ask().epoch).to.not.equal(epoch);
  });

  it("has new epochs after a restart of either node, and takes no answer that was for an earlier start", () => {
    const { start, leader, ask } = pair();
    const first = ask();
    const restarted = start("l", 2);
    const epochs = [first, ask(restarted), start("r", 2).handleRequest("l", leader.request(500))].map(
      ({ epoch }) => epoch,
    );
    expect(new Set(epochs).size).to.equal(3);
    expect(ask(leader)).to.equal(undefined);
    restarted.handleAnswer("r", first);
    expect(restarted.supportFrom("r").endMs).to.equal(0);
  });

  it("ignores an answer that a later one has overtaken", () => {
    const { clock, leader, replica, ask } = pair();
    const early = ask();
    replica.endEpoch("l", 1);
    clock.nowMs += 150;
    const late = ask();
    for (const answer of [late, early]) leader.handleAnswer("r", answer);
    expect(leader.supportFrom("r")).to.include({ epoch: late.epoch, endMs: 1600 });
  });

  it("ends with a release, but not with a late one of an earlier start", () => {
    const { start, leader, replica, ask } = pair();
    ask();
    replica.handleRequest("l", leader.release());
    expect(replica.endEpoch("l", 1)).to.equal(0);
    ask(start("l", 2));
    replica.handleRequest("l", leader.release());
    expect(replica.endEpoch("l", 2)).to.equal(1500);
  });

  it("is still waited for after the leader has left the cluster", () => {
    const { replica, ask } = pair();
    ask();
    replica.tick(() => false);
    expect(replica.endEpoch("l", 1)).to.equal(1500);
  });
});

describe("rule 17, leases between nodes", () => {
  const mayRead = (cluster, name = "a1") => cluster.node(name).leader?.replication.holdsLease() ?? false;

  function ledByA1(intent) {
    const cluster = new ToyCluster();
    cluster.givesSupport = true;
    cluster.run(leaseMsMax + 200);
    cluster.step("a1", (paxos) => paxos.forceElection({ intent: intent ?? cluster.intentIn("a"), policyVersion: 0 }));
    cluster.run(50);
    cluster.propose("a1", "first");
    cluster.sent = [];
    return cluster;
  }

  /** Has a2 elected while a1 hears nothing of it, and checks that the two never read at the same time. */
  function electBehindTheBackOfA1(cluster) {
    cluster.loses = ({ to }) => to === "a1";
    const startedAtMs = cluster.nowMs;
    cluster.beginElection("a2");
    cluster.until(() => cluster.node("a2").leader);
    const tookMs = cluster.nowMs - startedAtMs;
    for (let elapsedMs = 0; elapsedMs < 2 * supportMs; elapsedMs++) {
      expect(mayRead(cluster)).to.equal(false);
      cluster.run(1);
    }
    expect(mayRead(cluster, "a2")).to.equal(true);
    return tookMs;
  }

  it("keeps a lease for as long as heartbeats are answered, with no message of the partition", () => {
    const cluster = ledByA1();
    cluster.run(5000);
    expect(mayRead(cluster)).to.equal(true);
    expect(cluster.sent).to.deep.equal([]);
    cluster.givesSupport = false;
    cluster.run(0.9 * supportMs);
    expect(mayRead(cluster)).to.equal(false);
  });

  it("ends the lease of a leader that is still supported, and waits no longer than one support", () => {
    expect(electBehindTheBackOfA1(ledByA1())).to.be.within(supportMs - defaultTuning.heartbeatMs, supportMs + 10);
  });

  it("remembers the holder while the replicas have the partition out of memory", () => {
    const cluster = ledByA1();
    for (const name of ["a2", "a3"]) {
      expect(cluster.node(name).isBusy).to.equal(false);
      cluster.reload(name);
    }
    electBehindTheBackOfA1(cluster);
  });

  it("answers a resent request at once, even if the partition has been unloaded since the first answer", () => {
    const cluster = ledByA1();
    cluster.loses = () => true;
    const prepare = () =>
      cluster.step("a3", (paxos) => paxos.handle("a2", { type: "prepare", ballot: [9, "a2/1", 0] }));
    prepare();
    expect(cluster.node("a3").isBusy).to.equal(true);
    cluster.until(() => cluster.messages("promise").length === 1);
    cluster.reload("a3");
    prepare();
    expect(cluster.messages("promise")).to.have.length(2);
  });

  it("writes the holder once for a term", () => {
    const cluster = ledByA1();
    const before = cluster.recordWrites;
    for (const word of ["second", "third"]) cluster.propose("a1", word);
    expect(cluster.recordWrites).to.equal(before);
  });

  it("does not count the vote of a leader that is not in its intent", () => {
    const cluster = ledByA1({ groups: [["a2", "a3"]], groupsNeeded: 1, nodesNeeded: 2 });
    cluster.run(2000);
    expect(mayRead(cluster)).to.equal(true);
    cluster.crash("a3");
    cluster.run(supportMs);
    expect(mayRead(cluster)).to.equal(false);
  });

  it("does not end the successor's epoch for a late request of the election that began its ballot", () => {
    const cluster = ledByA1();
    const { ballot } = cluster.node("a1").leader.replication.term;
    cluster.step("a1", ({ leader }) => leader.beginHandoff("a2", cluster.intentIn("a")));
    cluster.until(() => mayRead(cluster, "a2"));
    cluster.crash("a1");
    cluster.step("a3", (paxos) => paxos.handle("a1", { type: "prepare", ballot }));
    cluster.run(2000);
    expect(mayRead(cluster, "a2")).to.equal(true);
    expect(cluster.messages("promise")).to.deep.equal([]);
  });

  it("ends the epoch when a replica stops the partition for good", () => {
    const cluster = ledByA1();
    for (const name of ["a2", "a3"]) cluster.node(name).stop();
    cluster.loses = () => true;
    cluster.run(supportMs);
    expect(mayRead(cluster)).to.equal(false);
  });
});
