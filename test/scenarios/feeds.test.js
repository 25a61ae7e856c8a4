import { expect } from "chai";
import { declareLost, recreateLostPartitions, saveLostPartitions } from "#dist/admin/abandon.js";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { grantRights, revokeRights } from "#dist/admin/users.js";
import { readNotices } from "#dist/directory/deletion-notices.js";
import { eraseRemains } from "#dist/rpc/erasure.js";
import { createFeed, deleteFeed, listFeeds } from "#dist/sdk/feeds/definitions.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { Mirror, startReader } from "../simulator/feed-reader.js";
import { nodesIn, Stage, threeZones } from "./stage.js";

const twoZones = { a: 3, b: 3 };
const large = (number) => `${number}`.padEnd(1000, "x");

/** A stage with a user of the partition `p`, and the functions that create the feed `f` and consume it. */
function stageWithFeed({ zone = "a", ...options } = {}) {
  const stage = new Stage(options);
  const user = stage.user(zone);
  const operator = stage.connect("a");
  const mirror = new Mirror();
  const create = (settings) => {
    const all = { name: "f", prefix: "", from: "now", backlogBytes: 2 ** 26, ...settings };
    expect(operator.perform(createFeed(operator.wire, all, 10_000))).to.equal(true);
  };
  const consume = ({ client = stage.connect("a"), acks = () => true, ...rest } = {}) =>
    startReader(stage, client, "f", (batch) => (mirror.apply(batch), acks(batch)), rest);
  const untilLine = (line, name = "p", limitMs = 20_000) =>
    stage.until(() => mirror.linesOf(name).some((each) => each.includes(line)), `"${line}" in the feed`, limitMs);
  const destroy = () => {
    expect(user.call({ type: "destroy" })).to.include({ deleted: true });
    user.describe();
  };
  return { stage, user, operator, mirror, create, consume, untilLine, destroy };
}

describe("a feed", () => {
  it("has the writes after its creation, once, and then lets the partition be unloaded", () => {
    const { stage, user, mirror, create, consume, untilLine } = stageWithFeed();
    user.put("before", "0");
    create();
    user.put("k", "1");
    consume();
    untilLine("k=1");
    user.put("k", "2");
    stage.untilSilent();
    expect(stage.record(() => stage.run(30_000))).to.deep.equal([]);
    for (const machine of stage.machines) machine.kill();
    stage.run(1000);
    for (const machine of stage.machines) machine.start();
    stage.run(5000);
    user.put("k", "3");
    untilLine("k=3");
    expect(mirror.linesOf("p")).to.deep.equal(["changes k=1", "changes k=2", "changes k=3"]);
  });

  it("delivers a write whose leader died before the followers learned that it was chosen", () => {
    const { stage, user, create, consume, untilLine } = stageWithFeed();
    create();
    user.put("k", "1");
    const reader = consume();
    untilLine("k=1");
    reader.close();
    stage.run(3000);
    const { leader } = user.describe();
    stage.onMessage = ({ id, message }) => id === 0 || message.type !== "accept" || message.values.length > 0;
    user.put("k", "2");
    stage.machine(leader).kill();
    stage.onMessage = () => undefined;
    consume();
    untilLine("k=2");
  });

  it("begins with the keys of idle partitions, also those of a node that is down", () => {
    const { stage, mirror, create, consume } = stageWithFeed();
    const names = Array.from({ length: 12 }, (_, index) => `user:${index}`);
    const client = stage.connect();
    for (const name of [...names, "other"]) stage.user("a", name, client).put("k", name);
    stage.untilSilent();
    stage.machine("a2").kill();
    create({ prefix: "user:", from: "state" });
    consume();
    stage.until(() => mirror.partitions.size === names.length, "every partition's copy");
    for (const name of names) expect(mirror.linesOf(name)).to.deep.equal([`copy k=${name}`]);
  });

  it("gets the writes of a zone that was cut off when it was created", () => {
    const { stage, user, mirror, create, consume, untilLine } = stageWithFeed({ zones: twoZones, zone: "b" });
    user.put("old", "0");
    stage.run(61_000);
    user.put("k", "0");
    const reconnect = stage.isolate(stage.namesIn("b"));
    create();
    user.put("k", "1");
    stage.untilSilent();
    reconnect();
    consume();
    untilLine("k=1");
    expect(mirror.linesOf("p").join()).to.not.include("old");
  });

  it("keeps its backlog beyond the history, and past its bound gives a gap and then the keys", () => {
    const { stage, user, mirror, create, consume, untilLine } = stageWithFeed({ tuning: { historyBytes: 2000 } });
    create({ backlogBytes: 20_000 });
    for (let number = 0; number < 15; number++) user.put("k", large(number));
    const reader = consume();
    untilLine(large(14));
    expect(mirror.batches.flatMap(({ changes }) => changes)).to.have.length(15);
    reader.close();
    stage.run(2000);
    for (let number = 0; number < 30; number++) user.put(number < 2 ? `early${number}` : "k", large(100 + number));
    consume();
    untilLine(large(129));
    expect(mirror.batches.map(({ kind }) => kind)).to.deep.equal(["created", "gap", "copy", "changes"]);
    expect(mirror.keysOf("p")).to.deep.equal({ early0: large(100), early1: large(101), k: large(129) });
  });

  for (const state of ["overwritten", "deleted"]) {
    it(`gives a gap and then the restored keys, for a partition that was ${state}`, () => {
      const { stage, user, operator, mirror, create, consume, untilLine } = stageWithFeed();
      user.put("k", "saved");
      const backup = operator.perform(inMemory("b", (writer) => backUp(operator.wire, writer, "", 10_000)));
      create();
      consume();
      user.put("later", "1");
      untilLine("later=1");
      if (state === "deleted") user.call({ type: "destroy" });
      stage.run(3000);
      const before = mirror.batches.length;
      operator.perform(restore(operator.wire, backup, { ...restoreOptions, mode: "overwrite" }));
      untilLine("k=saved");
      const kinds = mirror.batches.slice(before).map(({ kind }) => kind);
      expect(kinds).to.deep.equal(["gap", "copy"]);
      expect(mirror.batches[before].revision).to.be.above(mirror.batches[before - 1].revision);
      expect(mirror.keysOf("p")).to.deep.equal({ k: "saved" });
    });
  }

  it("leases a partition to one consumer at a time, and to another once that lease has ended", () => {
    const { stage, user, mirror, create, consume, untilLine } = stageWithFeed();
    create();
    user.put("k", "1");
    const first = consume({ acks: () => false, leaseMs: 3000 });
    untilLine("k=1");
    first.die();
    consume();
    user.put("k", "2");
    stage.run(2500);
    expect(mirror.linesOf("p")).to.deep.equal(["created k=1"]);
    untilLine("k=2");
    expect(mirror.linesOf("p")).to.deep.equal(["created k=1", "created k=1 k=2"]);
  });

  it("follows a partition to another zone, where only that zone's consumer gets it", () => {
    const { stage, user, mirror, create, consume, untilLine } = stageWithFeed({ zones: twoZones });
    create();
    user.put("k", "1");
    consume({ zones: ["a"] });
    untilLine("k=1");
    stage.run(20);
    user.runOperation({ kind: "move", zone: "b" });
    user.put("k", "2");
    stage.run(10_000);
    expect(mirror.linesOf("p")).to.deep.equal(["created k=1"]);
    consume({ zones: ["b"] });
    untilLine("k=2");
    expect(mirror.linesOf("p")).to.deep.equal(["created k=1", "changes k=2"]);
  });

  it("delivers a deleted partition's changes and its deletion before the next partition of the name", () => {
    const { stage, user, mirror, create, consume, untilLine, destroy } = stageWithFeed();
    create();
    for (const value of ["1", "2"]) {
      user.put("k", value);
      destroy();
    }
    user.put("k", "3");
    for (const machine of stage.machines) machine.kill();
    stage.run(1000);
    for (const machine of stage.machines) machine.start();
    consume();
    untilLine("k=3");
    stage.run(5000);
    expect(mirror.linesOf("p")).to.deep.equal(["created k=1", "deleted", "created k=2", "deleted", "created k=3"]);
    expect(stage.machines.flatMap(({ disk }) => disk.keys.filter((key) => key.startsWith("F")))).to.deep.equal([]);
  });

  it("reports a deletion with a gap if the node that kept its changes stays down", () => {
    const { stage, user, mirror, create, consume, untilLine, destroy } = stageWithFeed();
    create();
    user.put("k", "1");
    const { leader } = user.describe();
    destroy();
    stage.machine(leader).kill();
    consume();
    untilLine("deleted", "p", 60_000);
    expect(mirror.linesOf("p")).to.deep.equal(["gap", "deleted"]);
  });

  it("does not keep an erased partition's values for its consumers", () => {
    const { stage, user, mirror, create, consume, untilLine, destroy } = stageWithFeed();
    stage.keepRemovedRows();
    create();
    user.put("k", "passport-4711");
    destroy();
    expect(user.client.perform(eraseRemains(user.client.wire.rpc, "p", 60_000))).to.deep.equal([]);
    expect(stage.machines.filter(({ disk }) => disk.holds("passport-4711"))).to.have.length(0);
    consume();
    untilLine("deleted");
    expect(mirror.linesOf("p")).to.deep.equal(["gap", "deleted"]);
  });

  it("does not keep a deleted partition's values for longer than historyMs", () => {
    const { stage, user, mirror, create, consume, untilLine, destroy } = stageWithFeed({ policy: { historyMs: 2000 } });
    create();
    user.put("k", "passport-4711");
    destroy();
    stage.run(20_000);
    expect(stage.holdersOf("passport-4711")).to.deep.equal([]);
    consume();
    untilLine("deleted");
    expect(mirror.linesOf("p")).to.deep.equal(["gap", "deleted"]);
  });

  it("reports a partition that is lost with its zone as deleted, and then the next one of that name", () => {
    const { stage, user, operator, mirror, create, consume, untilLine } = stageWithFeed({
      zones: threeZones,
      zone: "b",
    });
    create();
    user.put("k", "1");
    consume();
    untilLine("k=1");
    for (const machine of stage.machines) if (machine.zone === "b") machine.powerOff();
    stage.run(5000);
    const loss = operator.perform(declareLost(operator.wire, { zone: "b" }, false, 10_000));
    const saved = operator.perform(
      inMemory("lost", (writer) => saveLostPartitions(operator.wire, loss, new Map(), writer)),
    );
    for (const { id } of saved.partitions()) stage.safety.factsById.get(id).isDeleted = true;
    stage.run(15_000);
    expect(operator.perform(recreateLostPartitions(operator.wire, saved, 10_000, () => undefined))).to.equal(undefined);
    untilLine("deleted");
    expect(mirror.linesOf("p").slice(-2)).to.deep.equal(["gap", "deleted"]);
    stage.user("a").put("k", "2");
    untilLine("k=2");
  });

  it("leaves no notice of a deletion in the directory once it is deleted", () => {
    const { stage, user, operator, create, destroy } = stageWithFeed();
    create();
    user.put("k", "1");
    destroy();
    const [{ id }] = operator.perform(listFeeds(operator.wire, 5000));
    const notices = () => operator.perform(readNotices(operator.wire.rpc, id)).notices;
    stage.run(1000);
    expect(notices()).to.have.length(1);
    expect(operator.perform(deleteFeed(operator.wire, "f", 5000))).to.equal(true);
    expect(notices()).to.deep.equal([]);
  });

  it("reports its lag, also after a restart, and leaves nothing in the index once it is deleted", () => {
    const { stage, user, operator, create, consume } = stageWithFeed();
    create();
    user.put("k", "1");
    stage.untilSilent();
    const report = () => operator.perform(listFeeds(operator.wire, 5000))[0];
    expect(report()).to.include({ name: "f", waiting: 1 });
    expect(report().lagMs).to.be.above(20_000);
    for (const machine of stage.machines) machine.kill();
    stage.run(1000);
    for (const machine of stage.machines) machine.start();
    stage.run(5000);
    expect(report().waiting).to.equal(1);
    const reader = consume({ acks: () => false });
    stage.run(3000);
    expect(operator.perform(deleteFeed(operator.wire, "f", 5000))).to.equal(true);
    stage.run(10_000);
    expect(reader.error?.message).to.equal("the feed has been deleted");
    expect(stage.machines.flatMap(({ disk }) => disk.keys.filter((key) => key.startsWith("b")))).to.deep.equal([]);
  });

  it("is only for a user who may read its whole prefix, and ends when that right is revoked", () => {
    const { stage, operator, mirror, create, consume, untilLine } = stageWithFeed();
    create({ prefix: "shop/" });
    const grant = (user, match) =>
      operator.perform(grantRights(operator.wire, user, { match, rights: ["read"] }, 5000));
    grant("all", "shop/*");
    grant("some", "shop/a*");
    const user = stage.user("a", "shop/a");
    user.put("k", "1");
    const some = stage.addTenant("some", "a");
    stage.until(() => some.isReady, "the client to connect");
    expect(some.perform(listFeeds(some.wire, 5000))).to.deep.equal([]);
    const request = { type: "takeFeed", feed: stage.membership.feeds[0].id, consumer: "c", serial: 1, count: 1 };
    for (const node of nodesIn("a")) {
      const take = { ...request, leaseMs: 1000, acks: [], release: [] };
      expect(stage.finish((done) => some.wire.rpc.ask(node, take, 1000, done))).to.include({ code: "DENIED" });
    }
    const reader = consume({ client: stage.addTenant("all", "a") });
    untilLine("k=1", "shop/a");
    operator.perform(revokeRights(operator.wire, "all", "shop/*", 5000));
    stage.run(1000);
    user.put("k", "2");
    stage.run(3000);
    expect([reader.error?.code, mirror.linesOf("shop/a")]).to.deep.equal(["DENIED", ["created k=1"]]);
  });

  it("needs version 2 of the cluster", () => {
    const client = new Stage({ clusterVersion: 1, startsOld: true }).connect();
    const settings = { name: "f", prefix: "", from: "now", backlogBytes: 2 ** 26 };
    for (const task of [createFeed(client.wire, settings, 5000), listFeeds(client.wire, 5000)])
      expect(client.perform(task).message).to.include("dpaxos upgrade");
  });
});
