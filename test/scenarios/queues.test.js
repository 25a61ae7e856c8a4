import { expect } from "chai";
import { BackupChain } from "#dist/admin/backup-chain.js";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { sleep } from "#dist/base/task.js";
import { overdueQueues, queuesWithFailures } from "#dist/node/topics/queue-report.js";
import { queueKeyPrefix } from "#dist/kv/queues/limits.js";
import { partitionsWithTopic } from "#dist/rpc/topics/list-topic.js";
import { ackOperation, acknowledge, changeLease } from "#dist/rpc/queues/deliveries.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { enqueueOf, queue, startConsumer, write } from "../simulator/queue-calls.js";
import { runTransaction } from "../simulator/transfers.js";
import { Stage } from "./stage.js";
import { expectDenied, TenantStage } from "./tenants.js";

function start(options) {
  const stage = new Stage({ ...options, tuning: { idleMs: 2000, ...options?.tuning } });
  stage.run(1600);
  const user = stage.user("a");
  user.put("k", "v");
  const enqueue = (id, delayMs, name = "p") => {
    expect(user.client.perform(write(user.client, name, [enqueueOf(id, delayMs)])).ok).to.equal(true);
    return stage.scheduler.nowMs + (delayMs ?? 0);
  };
  return { stage, user, enqueue };
}

/** Starts a consumer, and returns its deliveries so far. It works on each for `workMs`, and then acknowledges it. */
function consume(stage, zone, { client = stage.connect(zone), acknowledges = true, workMs = 0, ...options } = {}) {
  const deliveries = [];
  function* handle(delivery) {
    deliveries.push({ ...delivery, atMs: stage.scheduler.nowMs });
    if (workMs > 0) yield* sleep(client.process, workMs);
    if (acknowledges) yield* acknowledge(client.wire.rpc, delivery.name, delivery, 10_000);
  }
  return Object.assign(deliveries, startConsumer(client, handle, options), { client });
}

const idsOf = (deliveries) => Array.from(deliveries, ({ id }) => id);
const indexRows = (stage) => stage.machines.flatMap(({ adapter }) => [...adapter.rows.keys("b", "c")]);

describe("a timer", () => {
  it("keeps no partition loaded, fires on time, and leaves nothing in the index", () => {
    const { stage, enqueue } = start();
    const deliveries = consume(stage, "a");
    const dueAtMs = enqueue("t", 30_000);
    stage.untilSilent();
    expect(stage.record(() => stage.run(dueAtMs - 10 - stage.scheduler.nowMs))).to.deep.equal([]);
    expect([deliveries.length, stage.machines.map(({ adapter }) => adapter.loadedCount)]).to.deep.equal([0, [0, 0, 0]]);
    stage.run(30);
    expect(idsOf(deliveries)).to.deep.equal(["t"]);
    stage.run(1000);
    expect(indexRows(stage)).to.deep.equal([]);
  });

  it("fires when the leader of its unloaded partition has died", () => {
    const { stage, user, enqueue } = start();
    const dueAtMs = enqueue("t", 20_000);
    const { leader } = user.describe();
    const deliveries = consume(stage, "a");
    stage.untilSilent();
    stage.machine(leader).kill();
    stage.run(dueAtMs + 1000 - stage.scheduler.nowMs);
    expect(idsOf(deliveries)).to.deep.equal(["t"]);
  });

  it("fires when its leader has died before any follower knew that its slot was chosen", () => {
    const { stage, user, enqueue } = start();
    const { leader } = user.describe();
    enqueue("t", 5000);
    stage.machine(leader).kill();
    const deliveries = consume(stage, "a");
    stage.run(6000);
    expect(idsOf(deliveries)).to.deep.equal(["t"]);
  });

  for (const [state, idleMs] of [
    ["still loaded", 60_000],
    ["unloaded", 2000],
  ]) {
    it(`fires soon after a quorum is back, if its slot is open at a lone follower that is ${state}`, () => {
      const { stage, user, enqueue } = start({ tuning: { idleMs } });
      const { leader } = user.describe();
      const [lone, absent] = stage.others(leader).map((name) => stage.machine(name));
      absent.kill();
      enqueue("t");
      stage.machine(leader).kill();
      stage.run(8000);
      expect(lone.adapter.replicas.some(({ copy }) => copy.info.birth.name === "p")).to.equal(state !== "unloaded");
      absent.start();
      stage.until(() => [...lone.adapter.rows.keys("be", "bf")].length > 0, "the index to have the message", 4000);
      const deliveries = consume(stage, "a");
      stage.run(2000);
      expect(idsOf(deliveries)).to.deep.equal(["t"]);
    });
  }

  it("fires at the time of its retry, not at the end of its lease, when the leader has died right after the retry", () => {
    const { stage, user, enqueue } = start();
    enqueue("t");
    const first = consume(stage, "a", { acknowledges: false, leaseMs: 3_600_000 });
    stage.until(() => first.length > 0, "the first delivery");
    first.die();
    stage.run(1500);
    const { leader } = user.describe();
    const retry = { action: "retry", delayMs: 1000, error: null };
    expect(user.client.perform(changeLease(user.client.wire.rpc, "p", first[0], retry, 5000))).to.equal(true);
    stage.machine(leader).kill();
    const second = consume(stage, "a");
    stage.run(10_000);
    expect(idsOf(second)).to.deep.equal(["t"]);
  });

  it("fires when every node has lost its power right after the enqueue", () => {
    const { stage, enqueue } = start();
    enqueue("t", 5000);
    for (const machine of stage.machines) machine.kill();
    for (const machine of stage.machines) machine.start();
    const deliveries = consume(stage, "a");
    stage.run(7000);
    expect(idsOf(deliveries)).to.deep.equal(["t"]);
  });

  it("moves with its partition, and fires while the old zone is cut off", () => {
    const { stage, user, enqueue } = start({ zones: { a: 3, b: 3 } });
    const dueAtMs = enqueue("t", 30_000);
    user.runOperation({ kind: "move", zone: "b" });
    stage.untilSilent();
    expect(stage.holdersOf("for t")).to.have.members(["b1", "b2", "b3"]);
    const deliveries = consume(stage, "b");
    stage.isolate(stage.namesIn("a"));
    stage.run(dueAtMs + 200 - stage.scheduler.nowMs);
    expect(idsOf(deliveries)).to.deep.equal(["t"]);
  });

  it("goes with its partition when that is deleted", () => {
    const { stage, user, enqueue } = start();
    enqueue("t", 3_600_000);
    stage.untilSilent();
    expect(indexRows(stage)).to.have.length(6);
    user.call({ type: "destroy" });
    stage.untilSilent();
    expect([indexRows(stage), stage.holdersOf("for t")]).to.deep.equal([[], []]);
  });

  it("is in a backup, and fires at its time after a restore", () => {
    const { stage, user, enqueue } = start();
    const dueAtMs = enqueue("saved", 20_000);
    enqueue("alone", 20_000, "q");
    const { client } = user;
    const backup = client.perform(inMemory("b", (writer) => backUp(client.wire, writer, "", 5000)));
    enqueue("later", 10_000);
    stage.user("a", "q").call({ type: "destroy" });
    const options = { ...restoreOptions, mode: "overwrite" };
    expect(client.perform(restore(client.wire, new BackupChain([backup]), options)).message).to.equal(undefined);
    const deliveries = consume(stage, "a");
    stage.run(dueAtMs - 100 - stage.scheduler.nowMs);
    expect(idsOf(deliveries)).to.deep.equal([]);
    stage.run(300);
    expect(idsOf(deliveries)).to.have.members(["saved", "alone"]);
    expect(user.describe().keys).to.equal(1);
  });
});

describe("the consumers of a queue", () => {
  it("take the messages of their own zone first, and another zone's when it has none or they are late", () => {
    const { stage, enqueue } = start({ zones: { a: 3, b: 3 } });
    const far = consume(stage, "b");
    const near = consume(stage, "a", { workMs: 60_000, leaseMs: 100_000 });
    stage.run(500);
    enqueue("near");
    stage.run(500);
    enqueue("late");
    stage.run(1500);
    expect([idsOf(near), idsOf(far)]).to.deep.equal([["near"], []]);
    stage.run(4000);
    const atMs = enqueue("far");
    stage.run(500);
    expect(idsOf(far)).to.deep.equal(["late", "far"]);
    expect(far[1].atMs - atMs).to.be.below(150);
  });

  it("leave a message to an idle one while they are busy", () => {
    const { stage, enqueue } = start();
    const names = ["p", "q", "r", "s", "t", "u"];
    const consumers = names.map(() => consume(stage, "a", { workMs: 20_000 }));
    for (const name of names) {
      const atMs = enqueue(name, 0, name);
      stage.run(100);
      expect(consumers.flat().find(({ id }) => id === name)?.atMs - atMs, name).to.be.below(50);
    }
    expect(consumers.map(({ length }) => length)).to.deep.equal([1, 1, 1, 1, 1, 1]);
  });

  it("get one partition's backlog in order, in few slots, and another's message meanwhile", () => {
    const { stage, user, enqueue } = start();
    const ids = Array.from({ length: 900 }, (_, index) => `m${(index * 7) % 900}`);
    const backlog = ids.map((id) => enqueueOf(id));
    user.client.perform(write(user.client, "p", backlog));
    enqueue("other", 0, "q");
    const { slot } = user.describe();
    const deliveries = consume(stage, "a", { acknowledges: false });
    stage.run(1000);
    expect(idsOf(deliveries).filter((id) => id !== "other")).to.deep.equal(ids);
    expect(idsOf(deliveries).indexOf("other")).to.be.within(0, 100);
    expect(user.describe().slot - slot).to.be.below(60);
  });

  it("are told only of the partitions that their user may read and write", () => {
    const stage = new TenantStage();
    const { operator } = stage;
    for (const name of ["billing/1", "news", "shop/1"]) operator.perform(write(operator, name, [enqueueOf(name)]));
    stage.grant("shop", ["read"], "news");
    const shop = stage.tenant("shop");
    const request = { type: "awaitDue", topic: `q${queue}`, prefix: "", consumer: 1, count: 10 };
    const told = [];
    for (const { id } of stage.machines)
      shop.wire.rpc.ask(id, request, 10_000, ({ partitions }) => told.push(...partitions.map(([, name]) => name)), 0);
    stage.run(6000);
    expect([[...new Set(told)], shop.perform(partitionsWithTopic(shop.wire, request, 1000))]).to.deep.equal([
      ["shop/1"],
      ["shop/1"],
    ]);
    const lease = { op: "lease", key: queueKeyPrefix, queue, count: 1, leaseMs: 1000, attemptsMax: 1 };
    expectDenied(shop.perform(write(shop, "news", [lease])), 'no right to write partition "news"');

    const deliveries = consume(stage, "a", { client: shop });
    stage.run(2000);
    stage.grant("shop", ["read", "write"], "news");
    stage.run(2000);
    expect(idsOf(deliveries)).to.deep.equal(["shop/1", "news"]);
  });

  it("are bounded for each tenant, which keeps a share of a node that others have filled", () => {
    const stage = new TenantStage();
    const [{ id: node }] = stage.machines;
    const [shop, billing] = ["shop", "billing"].map((user) => stage.tenant(user));
    let topics = 0;
    /** Waits on `count` new topics and gives up at once, which leaves their groups behind. Returns the refusals. */
    const addGroups = ({ wire: { rpc } }, count) => {
      const refusals = [];
      const note = (answer) => answer.type === "overloaded" && refusals.push(answer.message);
      for (let left = count; left > 0; left -= 512) {
        const some = Array.from({ length: Math.min(left, 512) }, () => ({ topic: `q${topics++}`, consumer: 1 }));
        for (const each of some) rpc.ask(node, { type: "awaitDue", ...each, prefix: "", count: 1 }, 10_000, note, 0);
        stage.run(10);
        for (const each of some) rpc.ask(node, { type: "declineDue", ...each, ids: [] }, 10_000, note, 0);
        stage.run(10);
      }
      return refusals;
    };
    const ofShop = 'user "shop" has 1024 kinds of consumers waiting at a1; use fewer queues and prefixes';
    expect(addGroups(shop, 1025)).to.deep.equal([ofShop]);
    expect(addGroups(stage.operator, 15_361)).to.deep.equal(["a1 has 16384 kinds of consumers waiting"]);
    expect(addGroups(billing, 9)).to.deep.equal(["a1 has 16392 kinds of consumers waiting"]);
    stage.run(3500);
    expect(addGroups(shop, 1025)).to.deep.equal([ofShop]);
  });

  it("are missed in each node's report, which also names the queues with failed messages", () => {
    const { stage, user, enqueue } = start();
    enqueue("m");
    user.client.perform(write(user.client, "p", [{ ...enqueueOf("later", 60_000), queue: `${queue}2` }]));
    stage.run(7000);
    const reports = () =>
      stage.machines.map(({ node, partitions: { topicIndex } }) => {
        const overdue = overdueQueues(topicIndex, node.member.wallMs).map(([name, ms]) => [
          name,
          Math.round(ms / 1000),
        ]);
        return `${overdue.join(" ")}; ${queuesWithFailures(topicIndex).join()}`;
      });
    expect(reports()).to.deep.equal(Array(3).fill("jobs,7 jobs2,0; "));
    consume(stage, "a", { acknowledges: false, leaseMs: 500, attemptsMax: 2 });
    stage.run(3000);
    expect(reports()).to.deep.equal(Array(3).fill("jobs2,0; jobs"));
    expect(stage.counts).to.include({ message_enqueued: 2, message_leased: 2, message_failed: 1 });
  });

  it("count a message once, when its lease has passed to another that has acknowledged it", () => {
    const { stage, user, enqueue } = start();
    stage.user("a", "q").put("k", "v");
    enqueue("m");
    const deliveries = consume(stage, "a", { acknowledges: false, leaseMs: 1000 });
    stage.run(1500);
    deliveries.close();
    expect(Array.from(deliveries, ({ attempt }) => attempt)).to.deep.equal([1, 2]);
    const count = (delivery) =>
      user.client.perform(
        runTransaction(user.client, function* (run) {
          yield* run.get("q", "k");
          run.partOf("p").write(ackOperation(delivery));
          run.partOf("q").write({ op: "increment", key: "n", by: 1 });
        }),
      )?.code;
    expect([count(deliveries[1]), count(deliveries[0])]).to.deep.equal([undefined, "CONFLICT"]);
    // A later message of the same id is not the one that was delivered.
    enqueue("m");
    expect([count(deliveries[0]), stage.user("a", "q").get("n")]).to.deep.equal(["CONFLICT", "1"]);
  });
});

describe("a cluster at version 1", () => {
  it("stores no message", () => {
    const { stage, user } = start({ clusterVersion: 1, startsOld: true });
    expect(user.client.perform(write(user.client, "p", [enqueueOf("m")], 500)).code).to.equal("UNAVAILABLE");
    user.put("k", "enqueue");
    expect([stage.holdersOf("for m"), indexRows(stage)]).to.deep.equal([[], []]);
  });
});
