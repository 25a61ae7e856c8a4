import { expect } from "chai";
import { isDirectoryId } from "#dist/model/descriptor.js";
import { changeMembers } from "#dist/admin/members.js";
import { readChangeProgress } from "#dist/admin/progress.js";
import { swapMembership, writeKeys } from "#dist/directory/records.js";
import { removeNode } from "#dist/cluster/membership-changes.js";
import { PeerTransport } from "#dist/node/transport/peer-transport.js";
import { get, put, Stage, threeZones } from "./stage.js";

/** Gives each of `count` partitions a key, and lets them go idle. */
function populate(stage, count, zone = "a") {
  const client = stage.connect(zone);
  const users = Array.from({ length: count }, (_, index) => stage.user(zone, `idle${index}`, client));
  const writes = users.map((user, index) => user.start(put("k", `value ${index}.`)));
  stage.until(() => writes.every(({ output }) => output), "the partitions to be created");
  stage.untilSilent();
  return users;
}

const replicasOf = (user) => user.describe().intents.flatMap(({ nodes }) => nodes);
const expectWhole = (users) => users.forEach((user, index) => expect(user.get("k")).to.equal(`value ${index}.`));
const replace = (stage, node) => ({
  kind: "replace",
  node,
  successor: stage.addMachine(stage.machine(node).zone).name,
});
const progressOf = (stage) =>
  stage.clients[0].perform(readChangeProgress(stage.clients[0].wire, stage.membership.epoch, 5000));

describe("a change of the members", () => {
  it("replaces every first node under load, and a client that was away finds the new ones", () => {
    const stage = new Stage();
    const users = populate(stage, 20);
    const load = stage.load(stage.user("a"), { everyMs: 20 });
    for (const node of ["a1", "a2", "a3"]) stage.change(replace(stage, node));
    expect(load.stop().filter(({ code }) => code)).to.deep.equal([]);
    expectWhole(users);
    expect(replicasOf(users[0])).to.deep.equal(["a4", "a5", "a6"]);
    stage.history.check();
  });

  it("gives a new node a fair share of replicas and leaders, as the dry run says, and moves nothing else", () => {
    const stage = new Stage();
    const users = populate(stage, 200);
    const change = { kind: "add", node: stage.addMachine("a").name, zone: "a" };
    const moves = [];
    stage.beginChange(change, { preview: (move) => moves.push(move) });
    expect(stage.membership.epoch).to.equal(0);
    stage.change(change);
    const all = users.map((user) => user.describe());
    const moved = all.filter(({ intents }) => intents[0].nodes.includes("a4")).map(({ name }) => name);
    expect(moved.length).to.be.within(130, 170);
    expect(moves.map(({ partition }) => partition).filter(Boolean)).to.have.members(moved);
    for (const node of ["a1", "a2", "a3", "a4"])
      expect(all.filter(({ leader }) => leader === node).length).to.be.within(33, 67);
    expect(stage.counts.copy_dropped).to.equal(moves.length);
  });

  it("moves only a batch of partitions at a time at version 1, including loaded ones", () => {
    const stage = new Stage({ tuning: { rebalanceConcurrency: 4 }, clusterVersion: 1, startsOld: true });
    const users = populate(stage, 24);
    expectWhole(users);
    stage.beginChange(replace(stage, "a1"));
    const hopsAtMs = [];
    stage.onEvent = (event) => event === "hop" && hopsAtMs.push(stage.scheduler.nowMs);
    stage.untilChanged();
    expect(hopsAtMs.length).to.be.at.least(24);
    for (const atMs of hopsAtMs)
      expect(hopsAtMs.filter((other) => other >= atMs && other < atMs + 100).length).to.be.at.most(5);
  });

  for (const [victim, who] of [
    ["a2", "the node that drives it"],
    ["a4", "the new node"],
  ]) {
    it(`goes on when ${who} is killed halfway, and is merged with a second`, () => {
      const stage = new Stage({ tuning: { rebalanceConcurrency: 1 } });
      const users = populate(stage, 20);
      stage.beginChange(replace(stage, "a1"));
      stage.until(() => stage.counts.partition_conformed >= 8, "half of the partitions");
      stage.machine(victim).kill();
      stage.beginChange(replace(stage, "a3"));
      stage.run(8000);
      expect(stage.isChanging, "it waits only for a new node").to.equal(victim === "a4");
      if (victim === "a4") expect(progressOf(stage).waiting[0].cause).to.include("a4 is down");
      stage.machine(victim).start();
      stage.untilChanged();
      expectWhole(users);
      for (const user of users) expect(replicasOf(user)).to.deep.equal(["a2", "a4", "a5"]);
    });
  }

  it("drains and removes the zone where the cluster began, and adapts the directory to the zones", () => {
    const stage = new Stage({ zones: threeZones });
    const users = populate(stage, 10);
    const load = stage.load(stage.user("a"), { everyMs: 50 });
    expect(stage.membership.directory.rules.policy.zoneFailures).to.equal(1);
    stage.change({ kind: "drain", zone: "a" });
    expect(stage.membership.directory.rules.policy.zoneFailures).to.equal(0);
    const created = stage.user("a", "newborn");
    created.put("k", "v");
    expect(replicasOf(created)).to.deep.equal(["b1", "b2", "b3"]);
    stage.change({ kind: "removeZone", zone: "a" });
    expect(stage.membership.zones.map(({ name }) => name)).to.deep.equal(["b", "c"]);
    expect(load.stop().filter(({ code }) => code)).to.deep.equal([]);
    expectWhole(users);
    for (let count = 0; count < 3; count++) stage.addMachine("d");
    stage.change({ kind: "addZone", zone: "d" });
    expect(stage.membership.directory.office.intent.groups).to.have.length(3);
    expect(users[0].runOperation({ kind: "move", zone: "d" }).zone).to.equal("d");
  });

  it("reaches a node that was down while all the nodes that it knew were replaced", () => {
    const stage = new Stage({ zones: { a: 3, b: 1 } });
    const users = populate(stage, 3);
    const far = stage.user("b", "idle0");
    far.get("k");
    stage.machine("b1").kill();
    for (const node of ["a1", "a2", "a3"]) stage.change(replace(stage, node));
    stage.machine("b1").start();
    expectWhole([far]);
    stage.user("b", "newborn").put("k", "v");
    expectWhole(users);
  });

  it("leaves no copy of a partition that was deleted while its node was down, though all nodes that knew have left", () => {
    const stage = new Stage({ zones: { a: 3, b: 1 }, policy: { mirrors: ["b"] } });
    const user = stage.user("a");
    user.put("k", "secret");
    stage.untilSilent();
    stage.machine("b1").kill();
    user.call({ type: "destroy" });
    for (const node of ["a1", "a2", "a3"]) stage.change(replace(stage, node));
    expect(stage.holdersOf("secret")).to.deep.equal(["b1"]);
    stage.machine("b1").start();
    stage.run(5000);
    expect(stage.holdersOf("secret")).to.deep.equal([]);
  });

  it("names the policy that holds it up, also where only the leader is on a node that leaves", () => {
    const stage = new Stage({ zones: { a: 3, b: 4 }, policy: { zones: ["b"] } });
    const user = stage.user("b");
    user.put("k", "v");
    const [outsider] = ["b1", "b2", "b3", "b4"].filter((node) => !replicasOf(user).includes(node));
    user.runOperation({ kind: "handoff", node: outsider });
    // The command refuses such a change, but an update of the policy can race with it.
    const { rpc } = stage.clients[0].wire;
    const membership = [outsider, replicasOf(user)[0]].reduce(removeNode, stage.membership);
    expect(stage.clients[0].perform(swapMembership(rpc, membership, 10_000))).to.equal(true);
    stage.run(10_000);
    const { waiting } = stage.clients[0].perform(
      readChangeProgress(stage.clients[0].wire, stage.membership.epoch, 2000),
    );
    expect(waiting.map(({ cause }) => cause)).to.deep.equal([
      'its policy cannot be met without the nodes that leave: zone "b" has 2 nodes; nodeFailures: 1 needs 3',
    ]);
  });

  it("is refused with the cause where a policy cannot do without a node or a zone, or a name is wrong", () => {
    const stage = new Stage({
      zones: { a: 3, b: 3, c: 3, d: 1 },
      partitions: [{ match: "bank", zoneFailures: 1, nodeFailures: 1 }],
    });
    stage.user("a").put("k", "v");
    stage.clients[0].wait("mirrored", { type: "create", policy: { mirrors: ["d"] } });
    const refusals = [
      [{ kind: "drain", zone: "b" }, `policy for "bank" cannot do without it: zone "d" has 1 node`],
      [{ kind: "removeZone", zone: "d" }, `partition "mirrored" cannot do without it: it has a mirror in d`],
      [{ kind: "remove", node: "d1" }, `d1 is the last node of zone "d"`],
      [{ kind: "remove", node: "a1" }, `zone "a" has 2 nodes; nodeFailures: 1 needs 3`],
      [{ kind: "remove", node: "x" }, `there is no member "x"`],
      [{ kind: "drain", zone: "x" }, `there is no zone "x"`],
      [{ kind: "add", node: "A1", zone: "b" }, `the name "A1" is taken`],
      [{ kind: "add", node: "b", zone: "b" }, `the name "b" is taken by a zone`],
      [{ kind: "add", node: "no good", zone: "b" }, `is not a name`],
      [{ kind: "add", node: stage.addMachine("a").name, zone: "b" }, "puts it in a, not in b"],
      [{ kind: "addZone", zone: "a" }, `the name "a" is taken`],
      [{ kind: "replace", node: "a1", successor: "a1" }, "a1 runs on its own data"],
    ];
    for (const [change, cause] of refusals) {
      const { code, message } = stage.beginChange(change);
      expect([code, message]).to.satisfy(() => code === "INVALID_ARGUMENT" && message.includes(cause), message);
    }
    expect(stage.membership.version).to.equal(0);
  });

  it("takes from an operator no record that the nodes could not read", () => {
    const stage = new Stage();
    const [operator] = stage.clients;
    const junk = [
      { op: "put", key: "members", value: Buffer.from("x") },
      { op: "put", key: "p/x", value: Buffer.from("x") },
      { op: "delete", key: "members" },
    ];
    for (const op of junk)
      expect(operator.perform(writeKeys(operator.wire.rpc, { checks: [], ops: [op] }, 1000)).code).to.equal("DENIED");
  });

  it("lets no node into a zone that is being drained", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    stage.user("b").put("k", "v");
    const node = stage.addMachine("b").name;
    stage.beginChange({ kind: "drain", zone: "b" });
    expect(stage.beginChange({ kind: "add", node, zone: "b" }).message).to.include('zone "b" is being drained');
  });

  it("checks two removals at once against each other", () => {
    const stage = new Stage({ zones: { a: 4 } });
    stage.user("a").put("k", "v");
    const results = [];
    for (const node of ["a1", "a2"]) {
      const operator = stage.connect();
      stage.scheduler.after(100 - (stage.scheduler.nowMs % 100), () =>
        operator.launch(changeMembers(operator.wire, { kind: "remove", node }, { timeoutMs: 5000 }), (result) =>
          results.push(result.code),
        ),
      );
    }
    stage.until(() => results.length === 2, "both commands");
    expect(results).to.have.members([undefined, "INVALID_ARGUMENT"]);
  });
});

describe("a node that is said to be safe to power off (rule 16)", () => {
  /** Holds back the messages that `matches`, and gives the list of them. */
  function holdBack(stage, matches) {
    const held = [];
    stage.onMessage = (sent) => {
      if (isDirectoryId(sent.id) || !matches(sent)) return undefined;
      held.push(sent);
      return false;
    };
    return held;
  }

  function deliver(stage, { from, to, id, message }) {
    const { partitions, process } = stage.machine(to);
    process.soon(() => partitions.router.receive(stage.machine(from).id, { kind: "paxos", id, message }));
    stage.run(20);
  }

  it("is not needed by a move that raced with the drain", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    const user = stage.user("a");
    user.put("k", "v");
    const move = user.start({ type: "order", order: { kind: "move", zone: "b" } }, { timeoutMs: 60_000 });
    stage.until(() => stage.counts.handoff === 1, "the handoff");
    stage.change({ kind: "drain", zone: "b" });
    stage.until(() => move.output, "the move to end");
    expect([user.get("k"), ...replicasOf(user)]).to.deep.equal(["v", "a1", "a2", "a3"]);
    expect(user.tryOperation({ kind: "move", zone: "b" }).code).to.equal("INVALID_ARGUMENT");
  });

  it("is not needed by an intent that one elector took, or that comes late to the others", () => {
    const stage = new Stage({ zones: { a: 3, b: 3, c: 1 } });
    const user = stage.user("a");
    user.put("k", "v");
    const { leader } = user.describe();
    const [lone, other] = stage.others(leader).filter((name) => name[0] === "a");
    const held = holdBack(stage, ({ from }) => from === "b1");
    user.elect("b1");
    const declarations = held.filter(({ message }) => message.step?.type === "declare");
    stage.machine("b1").kill();
    deliver(
      stage,
      declarations.find(({ to }) => to === lone),
    );
    stage.machine(lone).kill();
    stage.beginChange({ kind: "drain", zone: "b" });
    stage.until(() => stage.counts.partition_conformed === 2, "the electorate to be closed");
    for (const late of declarations.filter(({ to }) => to !== lone)) deliver(stage, late);
    expect(stage.counts.barred_intent_refused).to.be.at.least(2);
    stage.untilChanged();
    stage.machine(lone).start();
    stage.machine(leader).kill();
    expect(user.get("k")).to.equal("v");
    expect(stage.counts.void_intent_passed).to.be.at.least(1);
    expect([lone, other]).to.include(user.describe().leader);
  });

  it("is not needed by a Leader Zone that one elector had accepted", () => {
    const stage = new Stage({ zones: { a: 3, b: 3, c: 3 } });
    const user = stage.user("a");
    user.put("k", "v");
    const { leader, id } = user.describe();
    const [lone, other] = stage.others(leader).filter((name) => name[0] === "a");
    holdBack(stage, ({ to, message }) => message.step?.type === "acceptSuccessor" && to !== lone);
    const { context, paxos } = stage.machine(leader).partitions.loaded.get(id);
    context.soon(() => paxos.leader.moveElectorate([context.cluster.topology.nodesIn("b")]));
    stage.run(50);
    for (const name of [lone, leader]) stage.machine(name).kill();
    stage.onMessage = () => undefined;
    stage.machine(leader).start();
    stage.change({ kind: "drain", zone: "b" });
    stage.machine(lone).start();
    stage.machine(other).kill();
    expect(user.runOperation({ kind: "leaderZone", zone: "c" }).leaderZones).to.deep.equal(["c"]);
  });

  it("is not needed by an intent that a move of the Leader Zone carries along", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    const user = stage.user("a");
    user.put("k", "v");
    const { id } = user.runOperation({ kind: "leaderZone", zone: "b" });
    // The candidate declares replicas in b and asks for no promise, and no elector tells the leader.
    const held = holdBack(
      stage,
      ({ from, to, message }) =>
        from !== to && (message.type === "nudge" || message.type === "prepare") && from[0] === "b",
    );
    user.client.call("p", { type: "elect", node: "b1" }, { timeoutMs: 100 }, () => undefined);
    stage.until(() => held.length > 0, "the election to begin");
    stage.run(20);
    stage.machine("b1").kill();
    const declared = ({ partitions }) =>
      partitions.loaded.get(id).paxos.elector.state.ledger.intents.flatMap(({ intent }) => intent.groups.flat());
    const candidate = stage.machine("b1").id;
    for (const name of ["b2", "b3"]) expect(declared(stage.machine(name))).to.include(candidate);
    stage.change({ kind: "drain", zone: "b" });
    for (const name of ["a1", "a2", "a3"]) expect(declared(stage.machine(name))).to.not.include(candidate);
    expect(user.get("k")).to.equal("v");
  });

  it("is not needed by replicas whose leader died before it told them of the new Leader Zone", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    const user = stage.user("b");
    user.put("k", "v");
    const { id } = user.describe();
    const leaderInA = () =>
      stage.machines.find(({ zone, partitions }) => zone === "a" && partitions?.loaded.get(id)?.paxos.leader);
    let hasMoved = false;
    holdBack(stage, () => (hasMoved ||= leaderInA()?.partitions.loaded.get(id).context.view.electorate.generation > 0));
    stage.beginChange({ kind: "drain", zone: "b" });
    stage.until(() => hasMoved, "the Leader Zone to move");
    stage.run(500);
    leaderInA().kill();
    stage.untilChanged();
    stage.onMessage = () => undefined;
    expect(user.get("k")).to.equal("v");
  });

  it("is not needed by a new partition that was planned before the change", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    stage.user("a").put("k", "v");
    const user = stage.user("b", "newborn");
    const change = replace(stage, "b2");
    stage.run(2000);
    const { peers } = stage.machine("b1").node.member;
    const held = [];
    peers.send = (to, item) =>
      item.request?.type === "write" ? held.push([to, item]) : PeerTransport.prototype.send.call(peers, to, item);
    user.client.wire.rpc.ask(
      "b1",
      { type: "locate", name: "newborn", stale: false, doubt: false, create: {} },
      5000,
      () => undefined,
    );
    stage.until(() => held.length > 0, "the new partition to be planned");
    stage.change(change);
    delete peers.send;
    peers.send(...held[0]);
    stage.run(500);
    user.put("k", "v");
    expect(replicasOf(user)).to.deep.equal(["b1", "b3", "b4"]);
  });

  it("loses no acknowledged write when it is removed during a partition and kills (NATS 7545)", () => {
    const stage = new Stage({ zones: { a: 4 } });
    const user = stage.user("a");
    const load = stage.load(user, { everyMs: 20, timeoutMs: 60_000 });
    stage.run(500);
    const { leader, intents } = user.describe();
    const [second, third] = intents[0].nodes.filter((node) => node !== leader);
    const mend = stage.isolate([second]);
    stage.run(1000);
    stage.beginChange({ kind: "remove", node: leader });
    stage.machine(third).kill();
    stage.run(10_000);
    expect(stage.isChanging, "the leader has writes that no node which is up has").to.equal(true);
    stage.machine(leader).kill();
    mend();
    stage.machine(third).start();
    stage.untilChanged();
    const acknowledged = load.stop().filter(({ code }) => !code).length;
    expect(Number(user.get("n"))).to.equal(acknowledged);
    stage.history.check();
  });
});

describe("a lost disk", () => {
  it("leaves a partition unavailable, never empty, also once its node is replaced (etcd 13509)", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    const user = stage.user("b");
    user.put("first", "v");
    const { leader } = user.describe();
    const [wiped, lagging] = stage.others(leader).filter((name) => name[0] === "b");
    stage.machine(lagging).kill();
    user.put("k", "precious");
    stage.machine(wiped).wipe();
    stage.machine(leader).kill();
    for (const name of [wiped, lagging]) stage.machine(name).start();
    stage.until(() => stage.machine(wiped).node.state === "stranger", "the node to say what it is");
    stage.beginChange({ kind: "replace", node: wiped, successor: wiped });
    expect(user.call(get("k"), { timeoutMs: 20_000 }).code).to.equal("UNAVAILABLE");
    expect(progressOf(stage).waiting.map(({ partition }) => partition)).to.include("p");
    stage.machine(leader).start();
    stage.untilChanged();
    expect(user.get("k")).to.equal("precious");
    expect(stage.holdersOf("precious")).to.have.members(["b1", "b2", "b3"]);
  });
});

describe("self-repair", () => {
  const setUp = (zones) => {
    const stage = new Stage({ zones, repairAfterMs: 30_000 });
    return { stage, users: populate(stage, 12) };
  };

  it("rebuilds a dead node's replicas and electors on a spare, and the node drops its old copies when it is back", () => {
    const { stage, users } = setUp({ a: 4 });
    const index = users.findIndex((user) => replicasOf(user).includes("a2"));
    stage.machine("a2").kill();
    stage.until(() => stage.isChanging, "the node to be missed");
    stage.untilChanged();
    for (const user of users) expect([...replicasOf(user), ...user.describe().electors]).to.not.include("a2");
    users[index].runOperation({ kind: "update", choices: { nodeFailures: 0 } });
    stage.untilSilent();
    stage.machine("a2").start();
    stage.until(() => stage.counts.node_welcomed_back && !stage.isChanging, "the node to get its share again");
    stage.untilSilent();
    const holders = stage.holdersOf(`value ${index}.`).filter((node) => !replicasOf(users[index]).includes(node));
    expect(holders).to.deep.equal([]);
    expect(users.filter((user) => replicasOf(user).includes("a2")).length).to.be.above(4);
    expectWhole(users);
  });

  const calm = {
    "a short outage": (stage) => {
      stage.machine("a2").kill();
      stage.run(25_000);
      stage.machine("a2").start();
    },
    "a zone that is cut off": (stage) => stage.isolate(stage.namesIn("a")),
    "one broken link": (stage) => stage.network.cut(["a2"], ["a1"]),
    "a dead node in a zone with no spare": (stage) => stage.machine("b2").kill(),
  };
  for (const [what, befall] of Object.entries(calm)) {
    it(`copies nothing for ${what}`, () => {
      const { stage } = setUp({ a: 4, b: 3 });
      befall(stage);
      stage.run(70_000);
      expect([stage.membership.version, stage.counts.hop]).to.deep.equal([0, undefined]);
    });
  }
});
