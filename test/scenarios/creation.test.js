import { expect } from "chai";
import { decode } from "#dist/base/encoding.js";
import { prefixEnd } from "#dist/base/byte-string.js";
import { listingPrefix, listingSchema, readListing } from "#dist/directory/listing.js";
import { nameOf } from "#dist/model/node-id.js";
import { list } from "#dist/rpc/call-tasks.js";
import { layout } from "#dist/storage/layout.js";
import { nodesIn, put, receiversOf, Stage } from "./stage.js";

const rttMs = 60;

/** The directory is in zone a and has a leader. `user` is in zone b, where `creator` is the node that it asks for "p". */
function setUp(options) {
  const stage = new Stage({ zones: { a: 3, b: 3 }, ...options });
  stage.user("b", "earlier").put("k", "v");
  stage.run(2000);
  const before = { ...stage.counts };
  const [creator, ...others] = stage.machine("b1").node.member.cluster.topology.ranking("b", "p").map(nameOf);
  const countOf = (event) => (stage.counts[event] ?? 0) - (before[event] ?? 0);
  return { stage, user: stage.user("b"), creator, others, countOf };
}

/** Starts the first write, and runs until the directory has committed its listing. The answer is then on its way. */
function untilListed(stage, user, beforeAnswer = () => undefined) {
  let isListed = false;
  stage.onEvent = (event, machine) => {
    if (isListed || event !== "slot_chosen" || machine.zone !== "a") return;
    isListed = true;
    beforeAnswer();
  };
  const write = user.start(put("k", "v"), { timeoutMs: 30_000 });
  stage.until(() => isListed, "the directory's commit");
  return write;
}

function expectSuccess(stage, ...writes) {
  stage.until(() => writes.every(({ output }) => output), "the writes to end");
  for (const { output } of writes) expect(output.code, output.message).to.equal(undefined);
}

function listingsOf(client) {
  const range = { start: listingPrefix, end: prefixEnd(listingPrefix), limit: 1000, reverse: false };
  return client.perform(list(client.wire.rpc, "", range, 10_000));
}

describe("the first leader (rule 18)", () => {
  it("takes a first write with one trip to the directory, one commit there, and no election", () => {
    const { stage, user, creator, others, countOf } = setUp();
    let finds = 0;
    stage.network.onPublish = (from, subject, payload) => (finds += Buffer.from(payload).includes("find"));
    const startedAtMs = stage.scheduler.nowMs;
    const messages = stage.record(() => user.put("k", "v"));
    expect(stage.scheduler.nowMs - startedAtMs).to.be.within(rttMs, 1.3 * rttMs);
    expect(receiversOf(messages, "accept")).to.have.members(others);
    expect(messages.filter(({ message }) => !message.type.startsWith("accept"))).to.deep.equal([]);
    stage.untilSilent();
    expect([countOf("slot_chosen"), countOf("election_started"), finds]).to.deep.equal([2, 0, 0]);
    expect(user.describe().leader).to.equal(creator);
  });

  it("tells the replicas of a partition that is never written", () => {
    const { stage, user, others } = setUp();
    const { id } = user.client.wait("p", { type: "create", policy: {} }).description;
    stage.untilSilent();
    for (const name of others) expect(stage.machine(name).adapter.storedInfo(id).birth.name).to.equal("p");
  });

  it("is elected while the cluster's version is 1", () => {
    const { user, countOf } = setUp({ clusterVersion: 1, startsOld: true });
    user.put("k", "v");
    expect([countOf("led_without_election"), countOf("election_won")]).to.deep.equal([0, 1]);
  });

  it("is elected if the policy keeps the partition out of the client's zone", () => {
    const { user, countOf } = setUp({ policy: { zones: ["a"] } });
    user.put("k", "v");
    expect([countOf("led_without_election"), countOf("election_won")]).to.deep.equal([0, 1]);
  });

  it("is another node if the creator dies before its listing reaches the directory", () => {
    const { stage, user, creator, countOf } = setUp();
    stage.network.cut([creator], nodesIn("a"));
    const write = user.start(put("k", "v"), { timeoutMs: 30_000 });
    stage.run(5);
    stage.machine(creator).kill();
    expectSuccess(stage, write);
    expect([countOf("led_without_election"), countOf("election_started")]).to.deep.equal([1, 0]);
  });

  it("is elected if the creator dies after the directory's commit", () => {
    const { stage, user, creator, others, countOf } = setUp();
    const write = untilListed(stage, user);
    stage.machine(creator).kill();
    expectSuccess(stage, write);
    expect(countOf("led_without_election")).to.equal(0);
    expect(user.describe().leader).to.be.oneOf(others);
  });

  it("is elected if the creator only reads its own listing, as the answer was lost", () => {
    const { stage, user, creator, countOf } = setUp();
    stage.network.cut([user.client.name], stage.others(creator));
    let reconnect;
    const write = untilListed(stage, user, () => (reconnect = stage.network.cut(nodesIn("a"), nodesIn("b"))));
    stage.run(6000);
    reconnect();
    expectSuccess(stage, write);
    expect([countOf("led_without_election"), countOf("election_won")]).to.deep.equal([0, 1]);
  });

  it("is elected if the creator restarts, as its last start may have proposed something", () => {
    const { stage, user, creator, countOf } = setUp();
    const write = untilListed(stage, user);
    stage.machine(creator).kill();
    stage.machine(creator).start();
    expectSuccess(stage, write);
    expect([countOf("led_without_election"), countOf("election_won")]).to.deep.equal([0, 1]);
  });

  it("is one of two nodes that create the name at once", () => {
    const { stage, user, countOf } = setUp({ zones: { a: 3, b: 3, c: 3 } });
    expectSuccess(stage, user.start(put("b", "1")), stage.user("c").start(put("c", "2")));
    expect([countOf("partition_born"), countOf("led_without_election")]).to.deep.equal([1, 1]);
    expect([user.get("b"), user.get("c")]).to.deep.equal(["1", "2"]);
  });

  it("gives way to an election that ends before it hears the directory's answer", () => {
    const { stage, user, creator, others, countOf } = setUp();
    let reconnect;
    const write = untilListed(stage, user, () => (reconnect = stage.network.cut(nodesIn("a"), [creator])));
    const operator = stage.user("b");
    operator.elect(others[0]);
    reconnect();
    operator.put("other", "w");
    expectSuccess(stage, write);
    stage.run(5000);
    expect(countOf("led_without_election")).to.equal(0);
    expect([user.describe().leader, user.get("k"), user.get("other")]).to.deep.equal([others[0], "v", "w"]);
  });

  it("is fenced by the next election, though no elector has heard of it", () => {
    const { stage, user } = setUp({ zones: { a: 3, b: 3, c: 3 }, policy: { election: "delegate" } });
    user.put("k", "v");
    stage.onMessage = ({ id, from, message }) => id === 0 || message.type !== "promise" || !from.startsWith("b");
    const { election_won: wonBefore } = stage.counts;
    const operator = stage.user("c");
    operator.client.call("p", { type: "elect", node: "c1" }, { timeoutMs: 2000 }, () => undefined);
    stage.run(1500);
    expect(stage.counts.election_won, "elections won without a promise").to.equal(wonBefore);
    stage.onMessage = () => undefined;
    expect(operator.get("k", { timeoutMs: 30_000 })).to.equal("v");
  });

  it("leaves its electors no intent to collect", () => {
    const { stage, user, countOf } = setUp();
    user.put("k", "v");
    const messages = stage.record(() => {
      expect(user.describe().intents).to.have.length(1);
      stage.run(10_000);
    });
    expect(receiversOf(messages, "read")).to.deep.equal(nodesIn("b"));
    expect(receiversOf(messages, "nudge")).to.deep.equal([]);
    expect(countOf("election_started")).to.equal(0);
  });

  it("is moved off a zone that is drained while the directory's answer is on its way", () => {
    const { stage, user } = setUp();
    const write = untilListed(stage, user);
    stage.change({ kind: "drain", zone: "b" });
    expectSuccess(stage, write);
    expect(stage.user("a").get("k")).to.equal("v");
  });

  it("leads again without an election when the name is deleted and created again", () => {
    const { stage, user, countOf } = setUp();
    const first = user.put("k", "v");
    user.call({ type: "destroy" });
    stage.run(1000);
    expect(user.put("other", "w").revision).to.be.above(first.revision);
    expect(user.get("k")).to.equal(undefined);
    expect([countOf("led_without_election"), countOf("election_started")]).to.deep.equal([2, 0]);
  });
});

describe("many new partitions", () => {
  const count = 60;
  const names = Array.from({ length: count }, (_, index) => `user:${index}`);

  function createAll(stage, client) {
    const users = names.map((name) => stage.user("b", name, client));
    expectSuccess(stage, ...users.map((user) => user.start(put("name", "a small value"))));
    return users;
  }

  it("share their writes to the directory, and each gets the id that its listing has", () => {
    const { stage, user, countOf } = setUp();
    // This name is taken, and its creator does not know that. So one listing of a batch is not written.
    stage.user("a", names[30]).put("k", "v");
    const { entries: before } = listingsOf(user.client);
    const users = createAll(stage, user.client);
    expect(countOf("slot_chosen") - count).to.be.below(10);
    const listed = listingsOf(user.client).entries.map((entry) => readListing(entry).birth);
    expect(new Set(listed.map(({ id }) => id)).size).to.equal(before.length + count - 1);
    for (const [index, each] of users.entries())
      expect(each.describe().id).to.equal(listed.find(({ name }) => name === names[index]).id);
  });

  it("are listed to a client in the form that the first release reads", () => {
    const { user } = setUp();
    const [{ value }] = listingsOf(user.client).entries;
    expect(decode(listingSchema, value).birth.name).to.equal("earlier");
  });

  it("share one record of their placement, which is repaired from its second copy", () => {
    const { stage, user, creator, countOf } = setUp();
    const users = createAll(stage, user.client);
    stage.untilSilent();
    const { disk } = stage.machine(creator);
    const placements = disk.keys.filter((key) => key.startsWith(layout.placement(0)[0]));
    expect(placements).to.have.length(1);
    const bytes = disk.keys
      .filter((key) => ![layout.membership, layout.secondCopy(layout.membership)].includes(key))
      .reduce((sum, key) => sum + key.length + disk.values.get(key).length, 0);
    expect(bytes / count).to.be.below(650);

    disk.flipBit(placements[0]);
    for (const each of users) expect(each.get("name")).to.equal("a small value");
    stage.run(100);
    expect([countOf("record_repaired"), countOf("election_started")]).to.deep.equal([1, 0]);
    expect(disk.isFlipped(placements[0])).to.equal(false);
  });
});
