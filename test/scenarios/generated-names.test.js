import { expect } from "chai";
import { declareLost, recreateLostPartitions, saveLostPartitions } from "#dist/admin/abandon.js";
import { backUp } from "#dist/admin/backup.js";
import { findLostPartitions } from "#dist/admin/lost-partitions.js";
import { barEarlierRules, setRule } from "#dist/admin/policy-rules.js";
import { readChangeProgress } from "#dist/admin/progress.js";
import { restore } from "#dist/admin/restore.js";
import { prefixEnd } from "#dist/base/byte-string.js";
import { encode } from "#dist/base/encoding.js";
import { Topology } from "#dist/cluster/topology.js";
import { homeOf } from "#dist/cluster/zone-directories.js";
import { FirstUses } from "#dist/directory/first-uses.js";
import { listingKey, nameInKey, readListing } from "#dist/directory/listing.js";
import { readKeys, writeKeys } from "#dist/directory/records.js";
import { nameOf } from "#dist/model/node-id.js";
import { nodesOf } from "#dist/paxos/quorums.js";
import { list } from "#dist/rpc/call-tasks.js";
import { RpcClient } from "#dist/rpc/rpc-client.js";
import { drawName } from "#dist/sdk/new-partition.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { get, nodesIn, put, Stage, threeZones } from "./stage.js";
import { allRights, expectDenied, TenantStage } from "./tenants.js";

const rttMs = 60;

const nameFor = (stage, client, prefix = "u:") =>
  client.perform(drawName(client.wire, prefix, stage.random.next, 5000));

/** A user in that zone with a generated name, who has written `k`. */
function signUp(stage, zone, client = stage.connect(zone)) {
  const name = nameFor(stage, client);
  const user = { ...stage.user(zone, name, client), name };
  user.put("k", name);
  return user;
}

/** The live names, read page by page as the first release does, or the error. */
function namesListed(client, { limit = 1000, prefix = "", ...others } = {}) {
  const names = [];
  for (
    let range = { start: listingKey(prefix), end: prefixEnd(listingKey(prefix)), limit, reverse: false, ...others };
    ;
  ) {
    const page = client.perform(list(client.wire.rpc, "", range, 3000));
    if (page.code) return page;
    expect(page.entries.length).to.be.at.most(limit);
    names.push(...page.entries.filter((entry) => readListing(entry).type === "live").map(({ key }) => nameInKey(key)));
    if (!page.more) return names;
    const { key } = page.entries.at(-1);
    range = { ...range, ...(range.reverse ? { end: key } : { start: `${key}\0` }) };
  }
}

const homesOf = ({ membership: { zones, directories } }) =>
  directories.map(({ info }) => homeOf(info.view, new Topology(zones)));

function cutOff(stage, zone) {
  const reconnect = stage.isolate(stage.namesIn(zone));
  stage.run(4000);
  return reconnect;
}

function powerOff(stage, ...names) {
  for (const name of names) stage.machine(name).powerOff();
  stage.run(4000);
}

/** Has a node plan the partition, but send its listing only after `meanwhile`. Returns the listing. */
function createLate(stage, client, name, meanwhile) {
  const { call } = RpcClient.prototype;
  const held = [];
  RpcClient.prototype.call = function (to, body, ...others) {
    const send = () => call.call(this, to, body, ...others);
    return body.type === "write" && body.ops[0].key === listingKey(name)
      ? held.push([stage.scheduler.current, send])
      : send();
  };
  try {
    client.wait(name, { type: "create", policy: {} }, { timeoutMs: 200 });
  } finally {
    RpcClient.prototype.call = call;
  }
  meanwhile();
  const [[process, send]] = held;
  process.after(0, send);
  stage.run(2000);
  const key = listingKey(name);
  const range = { start: key, end: `${key}\0`, limit: 1, reverse: false, mayLag: true };
  return readListing(client.perform(list(client.wire.rpc, "", range, 5000)).entries[0]);
}

/** Runs `action` while no node records a first use that it finds on its disk, as if that were slow. */
function withLateRecords(action) {
  const { tick } = FirstUses.prototype;
  FirstUses.prototype.tick = () => undefined;
  try {
    return action();
  } finally {
    FirstUses.prototype.tick = tick;
  }
}

/** A user signs up in `zone` while it is cut off, and its nodes restart before it is back. */
function signUpUnrecorded(stage, zone) {
  const client = stage.connect(zone);
  const reconnect = cutOff(stage, zone);
  const user = signUp(stage, zone, client);
  stage.run(3000);
  for (const name of nodesIn(zone)) stage.machine(name).kill();
  for (const name of nodesIn(zone)) stage.machine(name).start();
  reconnect();
  stage.run(4000);
  return user;
}

function upgrade(stage) {
  for (const machine of stage.machines) {
    machine.kill();
    Object.assign(machine, { startsOld: false }).start();
  }
  stage.until(() => stage.membership.clusterVersion === 2, "the version to rise");
  stage.run(1000);
  return stage;
}

/** Returns the outcomes, by name. */
function abandon(stage, operator, target) {
  const succeed = (task) => {
    const result = operator.perform(task);
    expect(result?.code, result?.message).to.equal(undefined);
    return result;
  };
  const loss = succeed(declareLost(operator.wire, target, false, 5000));
  const saved = succeed(inMemory("salvage", (writer) => saveLostPartitions(operator.wire, loss, new Map(), writer)));
  for (const { id, name } of saved.partitions()) {
    stage.safety.factsById.get(id).isDeleted = true;
    stage.history.unchecked.add(name);
  }
  const outcomes = new Map();
  succeed(recreateLostPartitions(operator.wire, saved, 5000, (outcome) => outcomes.set(outcome.partition, outcome)));
  stage.untilChanged();
  return outcomes;
}

describe("generated names (rule 19)", () => {
  it("cost a cluster that has none no copy, and no list while a zone is down", () => {
    const stage = new Stage({ zones: threeZones });
    const { client } = stage.user("a");
    stage.user("a", "p", client).put("k", "v");
    powerOff(stage, ...nodesIn("c"));
    expect(namesListed(client)).to.deep.equal(["p"]);
    expect(homesOf(stage)).to.deep.equal(["a", "b", "c"]);
    expect(Math.max(...stage.safety.factsById.keys())).to.be.below(100);
  });

  it("are created without a message to another zone", () => {
    const stage = new Stage({ zones: threeZones });
    const { client } = signUp(stage, "c");
    stage.run(1000);
    const startedAtMs = stage.scheduler.nowMs;
    const user = signUp(stage, "c", client);
    expect(stage.scheduler.nowMs - startedAtMs).to.be.below(rttMs / 4);
    expect(stage.user("a", user.name).get("k")).to.equal(user.name);
  });

  it("are created, found absent and deleted in a zone that is cut off, and are listed once it is back", () => {
    const stage = new Stage({ zones: threeZones });
    const [operator, client] = [stage.connect("a"), stage.connect("c")];
    const reconnect = cutOff(stage, "c");
    const [kept, deleted] = [signUp(stage, "c", client), signUp(stage, "c", client)];
    expect(deleted.call({ type: "destroy" })).to.deep.equal({ deleted: true });
    expect(deleted.get("k")).to.equal(undefined);
    expect(stage.user("a", kept.name, operator).call(get("k"), { timeoutMs: 3000 }).message).to.include(
      'the directory of zone "c" cannot be reached',
    );
    // The node that would have told the others of the directory's first use forgets that.
    for (const name of nodesIn("c")) stage.machine(name).kill();
    for (const name of nodesIn("c")) stage.machine(name).start();
    reconnect();
    stage.until(() => stage.membership.directories[2].isUsed, "the use to be recorded");
    stage.run(2000);
    expect(namesListed(operator)).to.deep.equal([kept.name]);
    deleted.put("k", "again");
    stage.history.check();
  });

  it("do not include a name that is made from one, which the global directory lists", () => {
    const stage = new Stage({ zones: threeZones });
    const { name } = signUp(stage, "c");
    const client = stage.connect("a");
    cutOff(stage, "c");
    for (const chosen of [`cart:${name}`, name.slice(0, -1) + (name.endsWith("0") ? "1" : "0")])
      stage.user("a", chosen, client).put("k", "v");
  });

  it("are listed with the chosen ones, in order and in pages of any size", () => {
    const stage = new Stage({ zones: threeZones });
    const clients = ["a", "b", "c"].map((zone) => stage.connect(zone));
    const names = ["a", "u:m", "z"];
    for (const name of names) stage.user("a", name, clients[0]).put("k", "v");
    for (const client of [...clients, ...clients, ...clients, clients[2]])
      names.push(signUp(stage, client.zone, client).name);
    names.sort();
    for (const limit of [1, 2, 5, 1000]) expect(namesListed(clients[0], { limit })).to.deep.equal(names);
    expect(namesListed(clients[1], { limit: 3, reverse: true })).to.deep.equal(names.toReversed());
    expect(namesListed(clients[1], { prefix: "u:" })).to.deep.equal(names.slice(1, -1));
  });

  it("are all listed and rebuilt where they are more than one directory's share of a page", () => {
    const stage = new Stage({ zones: { a: 3, b: 1 } });
    const [operator, client] = [stage.connect("a"), stage.connect("b")];
    const names = [signUp(stage, "a").name, signUp(stage, "b", client).name];
    // Tombstones fill a directory at a fraction of the cost of partitions.
    const { name: directory } = stage.membership.directories[1].info.birth;
    const value = encode({ type: "deleted", id: 1, tombstone: { revision: 0, stamp: 0, client: "", sequence: 0 } });
    const keys = Array.from({ length: 1200 }, () => listingKey(nameFor(stage, client)));
    for (const some of [keys.slice(0, 600), keys.slice(600)])
      client.perform(
        writeKeys(
          client.wire.rpc,
          { checks: [], ops: some.map((key) => ({ op: "put", key, value })) },
          5000,
          directory,
        ),
      );
    stage.user("a", "z", operator).put("k", "v");
    const keysListed = () => {
      const listed = [];
      for (let more = true; more;) {
        const range = {
          start: `${listed.at(-1) ?? listingKey("")}\0`,
          end: prefixEnd(listingKey("")),
          limit: 1000,
          reverse: false,
        };
        const page = operator.perform(list(operator.wire.rpc, "", range, 5000));
        listed.push(...page.entries.map(({ key }) => key));
        ({ more } = page);
      }
      return listed;
    };
    const all = [...keys, ...[...names, "z"].map(listingKey)].sort();
    expect(keysListed()).to.deep.equal(all);
    stage.run(1000);
    powerOff(stage, "b1");
    abandon(stage, operator, { zone: "b" });
    expect(keysListed()).to.deep.equal(all);
  });

  it("need version 2 of the cluster, and work once it has risen", () => {
    const stage = new Stage({ clusterVersion: 1, startsOld: true });
    const client = stage.connect("a");
    expect(nameFor(stage, client).message).to.include("dpaxos upgrade status");
    signUp(upgrade(stage), "a", client);
  });

  describe("in a cluster that was upgraded, or whose partitions all survive a zone", () => {
    const stages = {
      upgraded: () => upgrade(new Stage({ zones: threeZones, clusterVersion: 1, startsOld: true })),
      surviving: () => new Stage({ zones: { a: 1, b: 1, c: 1, d: 1 }, policy: { zoneFailures: 1 } }),
    };
    for (const [kind, begin] of Object.entries(stages)) {
      it(`do not keep a dead zone from being drained, if it had none (${kind})`, () => {
        const stage = begin();
        const user = stage.user("a");
        user.put("k", "v");
        powerOff(stage, ...stage.machines.filter(({ zone }) => zone === "c").map(({ name }) => name));
        stage.change({ kind: "drain", zone: "c" });
        expect(homesOf(stage)).to.not.include("c");
        expect(user.get("k")).to.equal("v");
      });
    }

    it("need the global directory for a zone's first, and for no later one", () => {
      const stage = stages.upgraded();
      const client = stage.connect("c");
      const name = nameFor(stage, client);
      const reconnect = cutOff(stage, "c");
      for (const input of [put("k", "v"), get("k")])
        expect(client.wait(name, input, { timeoutMs: 1500 }).message).to.include("first generated name");
      reconnect();
      stage.run(2000);
      signUp(stage, "c", client);
      cutOff(stage, "c");
      signUp(stage, "c", client);
    });
  });

  it("are backed up before their zone's first use is recorded, or the backup names that zone", () => {
    const stage = new Stage({ zones: threeZones });
    const operator = stage.connect("a");
    const backedUp = () => {
      const zones = [];
      const options = { reportUnreached: (zone) => zones.push(zone) };
      const backup = operator.perform(inMemory("b", (writer) => backUp(operator.wire, writer, "", 3000, options)));
      return { names: [...backup.partitions()].map(({ name }) => name), zones };
    };
    withLateRecords(() => {
      const { name } = signUpUnrecorded(stage, "c");
      const reconnect = cutOff(stage, "c");
      expect(backedUp()).to.deep.equal({ names: [], zones: ["c"] });
      reconnect();
      stage.run(2000);
      expect(backedUp()).to.deep.equal({ names: [name], zones: [] });
    });
  });

  it("stay reachable after a move while their first zone is down, when only a list that may lag answers", () => {
    const stage = new Stage({ zones: threeZones });
    const user = signUp(stage, "c");
    user.runOperation({ kind: "move", zone: "b" });
    const client = stage.connect("a");
    powerOff(stage, ...nodesIn("c"));
    expect(stage.user("a", user.name, client).get("k")).to.equal(user.name);
    expect(namesListed(client).message).to.include('the directory of zone "c"');
    expect(namesListed(client, { mayLag: true })).to.deep.equal([user.name]);
    const lagging = new Set();
    const options = { skip: () => undefined, reportLagging: (zone) => lagging.add(zone) };
    const backup = client.perform(inMemory("b", (writer) => backUp(client.wire, writer, "", 3000, options)));
    expect([[...backup.partitions()].map(({ name }) => name), [...lagging]]).to.deep.equal([[user.name], ["c"]]);
  });

  it("are backed up, and restored after their deletion and into another cluster", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    const [small, large] = [signUp(stage, "b"), signUp(stage, "b")];
    large.put("large", "x".repeat(100_000));
    const { client } = small;
    const backup = client.perform(inMemory("b", (writer) => backUp(client.wire, writer, "", 5000)));
    for (const user of [small, large]) user.call({ type: "destroy" });
    const expectRestored = (into) => {
      const operator = into.connect("a");
      expect(operator.perform(restore(operator.wire, backup, { ...restoreOptions, timeoutMs: 10_000 }))).to.include({
        done: 2,
      });
      for (const { name } of [small, large]) expect(into.user("a", name).get("k")).to.equal(name);
      expect(namesListed(operator)).to.have.members([small.name, large.name]);
    };
    expectRestored(stage);
    expectRestored(new Stage({ zones: { a: 3, b: 3 }, seed: 2 }));
  });

  it("have no listing that a command of the first release may read or write in the global directory", () => {
    const stage = new Stage();
    const { client, name } = signUp(stage, "a");
    const key = listingKey(name);
    const value = encode({ type: "deleted", id: 1, tombstone: { revision: 0, stamp: 0, client: "", sequence: 0 } });
    const write = writeKeys(client.wire.rpc, { checks: [], ops: [{ op: "put", key, value }] }, 2000);
    for (const task of [readKeys(client.wire.rpc, [key], 2000), write])
      expect(client.perform(task).message).to.include("this command is too old");
  });

  it("are not created under earlier rules, except in a zone that is named as out of reach", () => {
    const stage = new Stage({ zones: threeZones });
    const [{ client }] = [signUp(stage, "b"), signUp(stage, "c")];
    cutOff(stage, "c");
    const { birth } = createLate(stage, client, nameFor(stage, client), () => {
      client.perform(setRule(client.wire, { match: "u:*", zones: ["b"] }, 3000));
      expect(client.perform(barEarlierRules(client.wire, 3000))).to.deep.equal(["c"]);
    });
    expect(birth.policy.zones).to.deep.equal(["b"]);
  });

  it("need a grant, and a grant of every name does not open a zone's directory", () => {
    const stage = new TenantStage();
    stage.grant("root", allRights, "*");
    const [shop, root] = [stage.tenant("shop"), stage.tenant("root")];
    const [own, foreign] = ["shop/", "billing/"].map((prefix) => nameFor(stage, shop, prefix));
    expectDenied(shop.wait(foreign, put("k", "v")), "has no right to write");
    expect([shop.wait(own, put("k", "v")).ok, root.wait(foreign, put("k", "v")).ok]).to.deep.equal([true, true]);
    expect(namesListed(shop)).to.deep.equal([own]);
    const { id, name } = stage.membership.directories[0].info.birth;
    const range = { start: "", end: "\xff", limit: 10, reverse: false };
    const requests = [
      { type: "locate", name, stale: false, doubt: false, create: null },
      { type: "list", partition: id, atLeast: null, range },
      { type: "describe", partition: id },
      { type: "destroy", partition: id, sequence: 1, stamp: 1, released: 1 },
    ];
    for (const client of [root, stage.tenant("plain")])
      for (const request of requests) expect(stage.ask(client, "a1", request).code, request.type).to.equal("DENIED");
  });

  describe("in a change of the members", () => {
    it("move with their directory when their zone is drained, and a new zone gets a directory", () => {
      const stage = new Stage({ zones: threeZones });
      const user = signUp(stage, "c");
      stage.untilSilent();
      stage.change({ kind: "drain", zone: "c" });
      expect(homesOf(stage)).to.deep.equal(["a", "b", "a"]);
      expect(stage.user("b", user.name).get("k")).to.equal(user.name);
      stage.addMachine("d");
      stage.change({ kind: "addZone", zone: "d" });
      expect(homesOf(stage)).to.deep.equal(["a", "b", "a", "d"]);
      stage.run(1000);
      const client = stage.connect("d");
      const reconnect = cutOff(stage, "d");
      const later = signUp(stage, "d", client);
      reconnect();
      stage.run(5000);
      expect(namesListed(client)).to.have.members([user.name, later.name]);
    });

    it("keep their directory in a zone that shrinks", () => {
      const stage = new Stage({ zones: { a: 3, b: 3 }, policy: { nodeFailures: 0 } });
      signUp(stage, "b");
      stage.change({ kind: "remove", node: "b1" });
      expect(homesOf(stage)).to.deep.equal(["a", "b"]);
    });

    it("hold up the drain of a zone that is cut off, although no other zone knows of them", () => {
      const stage = new Stage({ zones: threeZones });
      const client = stage.connect("c");
      const reconnect = cutOff(stage, "c");
      const user = signUp(stage, "c", client);
      stage.beginChange({ kind: "drain", zone: "c" });
      stage.run(10_000);
      const [operator] = stage.clients;
      const { waiting } = operator.perform(readChangeProgress(operator.wire, stage.membership.epoch, 5000));
      expect(stage.isChanging).to.equal(true);
      expect(waiting.map(({ cause }) => cause).join()).to.include(
        'zone "c": it may have generated names while cut off, and c1, c2, c3 are down',
      );
      reconnect();
      stage.untilChanged();
      expect(stage.user("a", user.name).get("k")).to.equal(user.name);
    });

    it("stay in their zone until the others know of them, so that a change elsewhere need not wait for it", () => {
      const stage = new Stage({ zones: { a: 3, b: 3, c: 3, d: 3, e: 3 } });
      const client = stage.connect("e");
      stage.isolate([...stage.namesIn("d"), ...stage.namesIn("e")]);
      stage.run(4000);
      const user = signUp(stage, "e", client);
      const cause = "has yet to tell the other";
      expect(user.tryOperation({ kind: "move", zone: "d" }).message).to.include(cause);
      expect(user.elect("d1").message).to.include(cause);
      const create = { type: "create", policy: { zones: ["d"] } };
      expect(client.wait(nameFor(stage, client), create, { timeoutMs: 1500 }).message).to.include(cause);
      stage.change({ kind: "replace", node: "a1", successor: stage.addMachine("a").name });
    });

    it("are not created on a node that has left, by a create that was planned before", () => {
      const stage = new Stage({ zones: { a: 3, b: 4 } });
      const { client } = signUp(stage, "b");
      const name = nameFor(stage, client);
      const [, leaving] = new Topology(stage.membership.zones).ranking("b", name).map(nameOf);
      const { view } = createLate(stage, client, name, () => stage.change({ kind: "remove", node: leaving }));
      expect(nodesOf(view.office.intent).map(nameOf)).to.not.include(leaving);
    });

    it("hold up the replacement of their directory's only node, which is cut off and only seems dead", () => {
      const stage = new Stage({ zones: { a: 3, b: 3, c: 1 } });
      stage.connect("a");
      const client = stage.connect("c");
      const reconnect = cutOff(stage, "c");
      const user = signUp(stage, "c", client);
      reconnect();
      const successor = stage.addMachine("c").name;
      const rejoin = stage.isolate(["c1"]);
      stage.run(1000);
      stage.beginChange({ kind: "replace", node: "c1", successor });
      stage.run(15_000);
      expect(stage.isChanging).to.equal(true);
      rejoin();
      stage.untilChanged();
      expect(stage.user("a", user.name).get("k")).to.equal(user.name);
    });

    it("are not said to be absent by a directory that has been replaced, in a zone that has not heard of that", () => {
      const stage = new Stage({ zones: threeZones });
      const [operator, client] = [stage.connect("a"), stage.connect("c")];
      const name = nameFor(stage, client);
      const { call } = RpcClient.prototype;
      const { birth } = stage.membership.directories[2].info;
      RpcClient.prototype.call = function (to, body, options, done) {
        const cutOffFirst = (result) => (stage.isolate(stage.namesIn("c")), done(result));
        return call.call(this, to, body, options, to === birth.name && body.type === "list" ? cutOffFirst : done);
      };
      try {
        stage.beginChange({ kind: "drain", zone: "c" });
        stage.until(() => homesOf(stage)[2] !== "c", "the directory to be replaced");
      } finally {
        RpcClient.prototype.call = call;
      }
      stage.run(4000);
      stage.user("a", name, operator).put("k", "v");
      expect(client.wait(name, get("k"), { timeoutMs: 3000 }).code).to.equal("UNAVAILABLE");
    });

    it("do not keep the dead node of a zone of one from being replaced, if there were none", () => {
      const stage = new Stage({ zones: { a: 1, b: 1, c: 1 }, policy: { zoneFailures: 1 } });
      stage.user("a").put("k", "v");
      powerOff(stage, "c1");
      stage.change({ kind: "replace", node: "c1", successor: stage.addMachine("c").name });
      expect(homesOf(stage)).to.deep.equal(["a", "b", "c"]);
      signUp(stage, "c");
    });
  });

  describe("when their zone is abandoned", () => {
    it("are listed again from the mirror and from what the other nodes hold", () => {
      const stage = new Stage({ zones: threeZones });
      const client = stage.connect("c");
      const [stayed, deleted] = [signUp(stage, "c", client), signUp(stage, "c", client)];
      deleted.runOperation({ kind: "move", zone: "b" });
      stage.run(2000);
      // The mirror hears of neither this deletion nor the next partition.
      const { id } = stage.membership.directories[2].info.birth;
      stage.onMessage = (sent) => (sent.id === id && sent.to.startsWith("a") ? false : undefined);
      deleted.call({ type: "destroy" });
      const moved = signUp(stage, "c", client);
      moved.runOperation({ kind: "move", zone: "b" });
      const operator = stage.connect("b");
      powerOff(stage, ...nodesIn("c"));
      const loss = operator.perform(declareLost(operator.wire, { zone: "c" }, true, 5000));
      const foreseen = [];
      operator.perform(
        findLostPartitions(operator.wire, loss, true, ({ info }) => void foreseen.push(info.birth.name)),
      );
      expect(foreseen).to.deep.equal([stayed.name]);
      expect(abandon(stage, operator, { zone: "c" }).get(stayed.name)).to.include({ source: null });
      expect(namesListed(operator)).to.deep.equal([moved.name]);
      expect(stage.user("a", moved.name).get("k")).to.equal(moved.name);
      for (const { name } of [stayed, deleted]) {
        const user = stage.user("b", name);
        expect(user.get("k")).to.equal(undefined);
        user.put("k", "again");
        expect(user.get("k")).to.equal("again");
      }
    });

    it("come back from a node that has yet to record their directory's first use", () => {
      const stage = new Stage({ zones: threeZones });
      const operator = stage.connect("a");
      const target = { nodes: ["c1", "c2"] };
      withLateRecords(() => {
        const { name } = signUpUnrecorded(stage, "c");
        powerOff(stage, ...target.nodes);
        operator.perform(declareLost(operator.wire, target, false, 5000));
        stage.run(10_000);
        expect(abandon(stage, operator, target).get(name)).to.include({ source: "c3" });
        expect(stage.user("a", name).get("k")).to.equal(name);
      });
    });

    it("come back from the one node that is left of it", () => {
      const stage = new Stage({ zones: { a: 3, b: 3 } });
      const user = signUp(stage, "b");
      stage.untilSilent();
      const operator = stage.connect("a");
      powerOff(stage, "b1", "b2");
      expect(abandon(stage, operator, { nodes: ["b1", "b2"] }).get(user.name)).to.include({ source: "b3" });
      expect(homesOf(stage)).to.deep.equal(["a", "b"]);
      expect(stage.user("a", user.name).get("k")).to.equal(user.name);
    });
  });
});
