import { expect } from "chai";
import { diagnose } from "#dist/diagnosis/diagnosis.js";
import { Stage } from "./stage.js";

/** A cluster whose zones each have `hosts` machines, and some partitions in zone a. */
function setUp(options, count = 8) {
  const stage = new Stage({ zones: { a: 6 }, hosts: 3, ...options });
  const client = stage.connect("a");
  const users = Array.from({ length: count }, (_, index) => stage.user("a", `p${index}`, client));
  for (const user of users) user.put("k", "v");
  return { stage, users };
}

const replicasOf = ({ copies }) =>
  copies.filter(({ role }) => role === "replica" || role === "leader").map(({ node }) => node);

/** For each partition, on how many machines its replicas are, and its electors. */
function spreadOf(stage, users) {
  const countOf = (names) => new Set(names.map((name) => stage.machine(name).host)).size;
  return users.flatMap((user) => {
    const description = user.describe();
    return [countOf(replicasOf(description)), countOf(description.electors)];
  });
}

const expectSpread = (stage, users, count) => expect([...new Set(spreadOf(stage, users))]).to.deep.equal([count]);
const nodesOn = (stage, host) => stage.machines.filter((machine) => machine.host === host);
const problemsOf = ({ machines }) => diagnose(machines.map(({ node }) => ({ ...node.status, clockOffsetMs: 0 })));

/** Gives a node another machine in the cluster file, and restarts it. */
function moveNode(stage, name, host) {
  const machine = stage.machine(name);
  (stage.config.zones[0].machines ??= new Map()).set(name, host);
  machine.kill();
  machine.start();
}

describe("nodes that share machines", () => {
  it("keep every partition, and the directory, through the loss of any one machine", () => {
    const { stage, users } = setUp();
    expectSpread(stage, users, 3);
    expect(problemsOf(stage)).to.deep.equal([]);
    for (const host of ["a.1", "a.2", "a.3"]) {
      for (const machine of nodesOn(stage, host)) machine.kill();
      for (const user of [...users, stage.user("a", `new on ${host}`, users[0].client)]) user.put("k", host);
      for (const machine of nodesOn(stage, host)) machine.start();
      stage.run(2500);
    }
  });

  it("keep replicas apart when nodes are added, replaced and removed, and in a move", () => {
    const { stage, users } = setUp({ zones: { a: 4, b: 5 } }, 6);
    stage.change({ kind: "add", node: stage.addMachine("a").name, zone: "a" });
    expectSpread(stage, users, 3);
    expect(stage.membership.zones[0].machines).to.have.length(5);
    stage.change({ kind: "replace", node: "a1", successor: stage.addMachine("a").name });
    expectSpread(stage, users, 3);
    stage.change({ kind: "remove", node: "a2" });
    expectSpread(stage, users, 3);
    for (const user of users) user.runOperation({ kind: "move", zone: "b" });
    expectSpread(stage, users, 3);
  });

  it("rebuild a lost node on its own machine, and a lost machine on no other", () => {
    const { stage, users } = setUp({ repairAfterMs: 2000 });
    const holders = () => users.flatMap((user) => replicasOf(user.describe()));
    for (const name of ["a3", "a6"]) {
      stage.machine(name).kill();
      stage.until(() => stage.isChanging, "self-repair to begin");
      stage.untilChanged();
      expectSpread(stage, users, 3);
      expect(holders()).to.not.include("a3");
    }
  });

  it("are reported while their zone has too few machines, and spread once it has enough", () => {
    const { stage, users } = setUp({ zones: { a: 4 }, hosts: 2 });
    expectSpread(stage, users, 2);
    const [problem] = problemsOf(stage);
    expect(problem).to.include({ kind: "few-machines", severity: "warning" });
    expect(problem.message).to.include("Zone a has 2 machines");

    moveNode(stage, "a4", "a.3");
    stage.until(() => stage.isChanging, "the node to record its machine");
    stage.untilChanged();
    expectSpread(stage, users, 3);
    stage.run(1000);
    expect(problemsOf(stage)).to.deep.equal([]);
  });

  it("are ignored at version 1, and spread once the version has risen", () => {
    const { stage, users } = setUp({ clusterVersion: 1, startsOld: true });
    expect(spreadOf(stage, users)).to.include(2);
    const [problem] = problemsOf(stage);
    expect(problem.kind).to.equal("machine-unrecorded");
    expect(problem.remedy).to.include("dpaxos upgrade");
    for (const machine of stage.machines) {
      machine.startsOld = false;
      machine.kill();
      machine.start();
      stage.run(2000);
    }
    stage.until(() => stage.membership.zones[0].machines?.length === 6, "the machines to be recorded");
    stage.untilChanged();
    expectSpread(stage, users, 3);
  });
});
