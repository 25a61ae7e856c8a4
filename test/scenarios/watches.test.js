import { expect } from "chai";
import { ChangeReader } from "#dist/sdk/change-reader.js";
import { call } from "#dist/rpc/call-tasks.js";
import { get, Stage, threeZones } from "./stage.js";

const everything = { start: "", end: "\xff" };
const write = (...ops) => ({ type: "txn", checks: [], ops });
const expiring = (key, ttlMs) => ({ op: "put", key, value: "v", ttlMs });

describe("a watcher that stalls through a failover (etcd 15271, 18089)", () => {
  it("gets every change in order or COMPACTED, wherever the history ends, also at a delete", () => {
    const stage = new Stage({ tuning: { historyBytes: 30_000 } });
    const user = stage.user("a");
    const truth = [];
    for (let turn = 0; turn < 40; turn++) {
      const key = `k${Math.floor(turn / 2)}`;
      // Each delete comes with a put that fills a segment, so the history is always cut at a delete.
      const ops =
        turn % 2 === 0
          ? [{ op: "put", key, value: "v" }]
          : [
              { op: "delete", key },
              { op: "put", key: "large", value: "x".repeat(9000) },
            ];
      const { revision } = user.call(write(...ops));
      truth.push(...ops.map((op) => `${revision} ${op.op} ${op.key}`));
      if (turn % 15 === 14) {
        const leader = stage.machine(user.describe().leader);
        leader.kill();
        user.get("k");
        leader.start();
      }
    }
    const fates = Array.from({ length: 40 }, (_, after) => {
      const feed = new ChangeReader(user.client.wire.rpc, "p", everything, after);
      const seen = [];
      while (feed.revision < 40) {
        const changes = user.client.perform(feed.next());
        if (changes.code) return seen.length === 0 && changes.code;
        seen.push(...changes.map(([revision, key, value]) => `${revision} ${value ? "put" : "delete"} ${key}`));
      }
      expect(seen).to.deep.equal(truth.filter((change) => parseInt(change) > after));
      return "whole";
    });
    expect(fates).to.deep.equal([...Array(32).fill("COMPACTED"), ...Array(8).fill("whole")]);
  });
});

describe("watchers of quiet keys", () => {
  /** Gives an object that has `changes` once there are some, or the error. */
  function watch({ client }, key, after, name = "p") {
    const pending = {};
    const feed = new ChangeReader(client.wire.rpc, name, { start: key, end: `${key}\0` }, after);
    client.launch(feed.next(), (changes) => (pending.changes = changes));
    return pending;
  }
  const briefly = ({ changes }) => changes.code ?? changes.map(([revision, key]) => `${revision} ${key}`);

  it("share one read of the history, and each gets its own changes", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    const { leader, id } = user.describe();
    const watchers = Array.from({ length: 200 }, (_, index) => watch(user, `w${index}`, 1));
    stage.run(100);
    const { machine } = stage.machine(leader).partitions.loaded.get(id).paxos.log;
    const read = machine.changesAfter.bind(machine);
    let reads = 0;
    machine.changesAfter = (after) => (reads++, read(after));
    user.call(write(...["w70", "w", "w7", "w7x"].map((key) => ({ op: "put", key, value: "v" }))));
    stage.run(100);
    expect(reads).to.equal(1);
    expect(watchers.filter(({ changes }) => changes).map(briefly)).to.deep.equal([["2 w7"], ["2 w70"]]);
  });

  it("outlast a failover, though other keys have filled the history while they waited", () => {
    const stage = new Stage({ tuning: { historyBytes: 100_000 } });
    const user = stage.user("a");
    user.put("k", "v");
    const watcher = watch(stage.user("a"), "quiet", 1);
    stage.run(100);
    for (let turn = 0; turn < 20; turn++) user.put("busy", "x".repeat(9000));
    stage.machine(user.describe().leader).kill();
    user.put("quiet", "v");
    stage.until(() => watcher.changes, "the change");
    expect(briefly(watcher)).to.deep.equal(["22 quiet"]);
  });

  it("do not count as work for their node while it holds their requests", () => {
    const stage = new Stage({ tuning: { subscriptionBytesMax: 0 } });
    const user = stage.user("a");
    user.put("k", "v");
    const { admission } = stage.machine(user.describe().leader).node.member;
    const watcher = watch(user, "quiet", 1);
    stage.run(100);
    expect([admission.held.calls, admission.busyPartitions]).to.deep.equal([1, 0]);
    user.start(write({ op: "put", key: "quiet", value: "v" }));
    stage.until(() => admission.busyPartitions === 1, "the write to arrive");
    stage.until(() => watcher.changes, "the change");
    stage.run(100);
    expect([admission.held.calls, admission.busyPartitions]).to.deep.equal([0, 0]);
  });

  it("hold no write of their client back when there is no room for them, and get their changes later", () => {
    const stage = new Stage({ tuning: { partitionCallsMax: 4, subscriptionBytesMax: 0 } });
    const user = stage.user("a");
    const timeOfPut = () => {
      const startedAtMs = stage.scheduler.nowMs;
      user.put("k", "v");
      return stage.scheduler.nowMs - startedAtMs;
    };
    timeOfPut();
    const usualMs = timeOfPut();
    const watchers = Array.from({ length: 10 }, () => watch(user, "quiet", 2));
    stage.run(1000);
    expect(Math.max(...Array.from({ length: 50 }, timeOfPut))).to.be.below(2 * usualMs);
    user.put("quiet", "v");
    stage.until(() => watchers.every(({ changes }) => changes), "the changes");
    expect(watchers.map(briefly)).to.deep.equal(Array(10).fill(["53 quiet"]));
  });
});

describe("a watcher that is ahead", () => {
  const feedAfter = ({ client }, revision) => new ChangeReader(client.wire.rpc, "p", everything, revision);

  it("of its partition gets the answer `compacted`, which every SDK knows", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    const answer = user.client.perform(
      call(user.client.wire.rpc, "p", { type: "watch", ...everything, after: 2 }, { timeoutMs: 10_000 }),
    );
    expect(answer).to.deep.equal({ type: "compacted", floor: 1 });
  });

  it("only of a leader that has been replaced without knowing it gets its changes", () => {
    const stage = new Stage({ zones: threeZones, policy: { zoneFailures: 1 } });
    const [watcher, writer] = [stage.user("a"), stage.user("b")];
    watcher.put("k", "1");
    const { leader } = watcher.describe();
    stage.network.cut([leader], stage.others(leader));
    writer.elect("b1");
    const { revision } = writer.put("k", "2");
    let changes;
    watcher.client.launch(feedAfter(watcher, revision).next(), (result) => (changes = result));
    stage.run(2000);
    writer.put("k", "3");
    stage.until(() => changes, "the change");
    expect(changes.code ?? changes.map(([at]) => at)).to.deep.equal([revision + 1]);
  });
});

describe("keys that expire", () => {
  const keysAt = (stage, name, id) => stage.machine(name).partitions.loaded.get(id)?.paxos.log.machine.head.keys;

  for (const isLeaderDead of [false, true]) {
    it(`load an idle partition when they are due and no sooner${isLeaderDead ? ", though its leader is dead" : ""}`, () => {
      const stage = new Stage();
      const user = stage.user("a");
      user.call(write(expiring("k", 100_000)));
      const { leader, id } = user.describe();
      stage.untilSilent();
      if (isLeaderDead) stage.machine(leader).kill();
      expect(stage.record(() => stage.run(100_000 - stage.scheduler.nowMs))).to.deep.equal([]);
      stage.until(() => stage.machines.some(({ name }) => keysAt(stage, name, id) === 0), "the key to go", 3000);
      stage.untilSilent();
    });
  }

  it("load a replica that cannot hear its leader less and less often", () => {
    const stage = new Stage();
    const user = stage.user("a");
    for (let index = 0; index < 8; index++) user.call(write(expiring(`k${index}`, 1000 + 300 * index)));
    const { leader } = user.describe();
    const [deaf] = stage.others(leader);
    stage.run(2500);
    stage.network.cut([leader], [deaf]);
    stage.run(135_000);
    expect(stage.record(() => stage.run(100_000)).filter(({ from }) => from === deaf)).to.deep.equal([]);
  });

  it("are all gone for a read and for a write, however many fall due at once", () => {
    const stage = new Stage();
    const user = stage.user("a");
    for (const group of ["a", "b", "c"])
      user.call(write(...Array.from({ length: 1000 }, (_, index) => expiring(group + index, 2000))));
    for (const machine of stage.machines) machine.kill();
    stage.run(5000);
    for (const machine of stage.machines) machine.start();
    const calls = [user.start(get("c999")), user.start(write({ op: "putIfAbsent", key: "c998", value: "new" }))];
    stage.until(() => calls.every(({ output }) => output), "the calls");
    expect([calls[0].output.results[0].entry, calls[1].output.results[0].created]).to.deep.equal([undefined, true]);
    stage.untilSilent();
    expect(user.describe().keys).to.equal(1);
  });
});
