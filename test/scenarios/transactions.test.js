import { expect } from "chai";
import { limitUser } from "#dist/admin/users.js";
import { sleep } from "#dist/base/task.js";
import { putOf, runTransaction } from "../simulator/transfers.js";
import { get, put, threeZones } from "./stage.js";
import { TenantStage } from "./tenants.js";
import { add, textOf, transfer, twoAccounts } from "./two-accounts.js";

describe("transactions across partitions (rule 20)", () => {
  it("commit in one round trip to the other zone and two local commits", () => {
    const { stage, transact, balances, untilFinished } = twoAccounts({ rttMs: () => 100 });
    transact(transfer);
    untilFinished();
    let readAtMs;
    transact(function* (run) {
      yield* transfer(run);
      readAtMs = stage.scheduler.nowMs;
    });
    expect(stage.scheduler.nowMs - readAtMs).to.be.within(100, 110);
    expect(balances()).to.deep.equal(["8", "12"]);
  });

  it("take one slot in a single partition, and none if they only read", () => {
    const { stage, transact } = twoAccounts();
    const before = stage.counts.slot_chosen;
    transact(function* (run) {
      run.partOf("alice").write(putOf("m", textOf(yield* run.get("alice", "n"))));
    });
    transact(function* (run) {
      for (const name of ["alice", "bob"]) yield* run.get(name, "n");
    });
    expect(stage.counts.slot_chosen - before).to.equal(1);
  });

  it("take three slots each while they follow one another, and one more to forget the last", () => {
    const { stage, transact, headOf, untilFinished } = twoAccounts();
    const slots = () => headOf("alice").slot + headOf("bob").slot;
    const before = slots();
    for (let count = 0; count < 10; count++) {
      transact(transfer);
      stage.run(300);
    }
    untilFinished();
    expect(slots() - before).to.equal(3 * 10 + 1);
  });

  it("have reads and writes of held keys wait for the decision, and no others", () => {
    const { stage, bob, prepare } = twoAccounts();
    const commit = prepare(transfer);
    const read = bob.start(get("n"));
    const write = bob.start({ type: "txn", checks: [], ops: [add("n", 100)] });
    bob.put("other", "free");
    stage.run(300);
    expect([read.output, write.output]).to.deep.equal([undefined, undefined]);
    commit();
    stage.until(() => read.output && write.output, "the calls");
    expect(read.output.results[0].entry.value).to.be.oneOf(["11", "111"]);
    expect(bob.get("n")).to.equal("111");
  });

  it("are seen by their own client's stale reads, and keep no other client's stale reads waiting", () => {
    const { stage, bob, client, prepare } = twoAccounts({ rttMs: () => 100 });
    bob.runOperation({ kind: "update", choices: { mirrors: ["a"] } });
    const [own, other] = [stage.user("a", "bob", client), stage.user("a", "bob")];
    stage.run(1000);
    expect(own.get("n", { stale: true })).to.equal("10");
    const commit = prepare(transfer);
    // This write takes the revision that the prepare has foreseen.
    bob.put("other", "v");
    stage.run(1000);
    expect(other.get("n", { stale: true })).to.equal("10");
    commit();
    expect(own.get("n", { stale: true })).to.equal("11");
  });

  it("count what is prepared against a user's limit on a partition's size", () => {
    const stage = new TenantStage({ zones: { a: 3, b: 3 } });
    const shop = stage.tenant("shop");
    shop.wait("shop/near", put("k", "v"));
    stage.tenant("shop", "b").wait("shop/far", put("k", "v"));
    stage.operate(limitUser, "shop", { partitionBytes: 1000 });
    let open = 0;
    for (let index = 0; index < 8; index++) {
      const grow = function* (run) {
        yield* sleep(shop.process, 10 * index);
        run.partOf("shop/near").write(add(`n${index}`, 1));
        run.partOf("shop/far").write(putOf(`k${index}`, "v".repeat(400)));
      };
      open++;
      shop.launch(runTransaction(shop, grow), () => open--);
    }
    stage.until(() => open === 0, "the transactions");
    stage.run(1000);
    expect(shop.wait("shop/far", { type: "describe" }).description.bytes).to.equal(2 + 2 * 402);
  });

  it("hold what they have only read: a key, an absent key and a range", () => {
    const { stage, bob, prepare } = twoAccounts();
    const commit = prepare(function* (run) {
      yield* run.get("bob", "n");
      yield* run.get("bob", "absent");
      yield* run.list("bob", { start: "r/", end: "r0", limit: 10, reverse: false });
      run.partOf("alice").write(putOf("n", 0));
    });
    const writes = ["n", "absent", "r/1"].map((key) => bob.start(put(key, "x")));
    expect(bob.get("n")).to.equal("10");
    stage.run(300);
    expect(writes.filter(({ output }) => output)).to.deep.equal([]);
    commit();
    stage.until(() => writes.every(({ output }) => output?.ok), "the writes");
  });

  it("free the keys of a client that has died, and refuse its commit if that comes late", () => {
    const { stage, prepare, balances, untilFinished } = twoAccounts();
    let runs = 0;
    const commit = prepare(function* (run) {
      if (runs++ === 0) yield* transfer(run);
    });
    const preparedAtMs = stage.scheduler.nowMs;
    untilFinished();
    expect(stage.scheduler.nowMs - preparedAtMs).to.be.within(2900, 3500);
    commit();
    expect(balances()).to.deep.equal(["10", "10"]);
    expect(runs).to.equal(2);
  });

  it("free a dead client's keys at the next call, if only a leader that is cut off knew of the prepare", () => {
    const { stage, bob, prepare, headOf } = twoAccounts();
    const { leader } = bob.describe();
    prepare(transfer);
    stage.isolate([leader]);
    stage.run(10_000);
    expect(headOf("bob").twoPhase, "what no follower knows to be chosen").to.not.equal(undefined);
    const startedAtMs = stage.scheduler.nowMs;
    expect(stage.user("b", "bob").get("n")).to.equal("10");
    expect(stage.scheduler.nowMs - startedAtMs).to.be.below(1500);
    expect(headOf("bob").twoPhase).to.equal(undefined);
  });

  it("are finished with no call by followers that had yet to apply the prepare when their leader died", () => {
    const { stage, bob, prepare, untilFinished, balances } = twoAccounts();
    const { id, leader } = bob.describe();
    prepare(transfer);
    // The next proposal tells the followers that the prepare is chosen.
    bob.put("other", "v");
    const follower = stage.machine(stage.namesIn("b").find((name) => name !== leader));
    const { log } = follower.partitions.loaded.get(id).paxos;
    expect(log.applied).to.be.above(log.stateSlot);
    stage.machine(leader).kill();
    untilFinished();
    expect(balances()).to.deep.equal(["10", "10"]);
  });

  it("do not keep a partition loaded at a former leader that stays cut off", () => {
    const { stage, bob, prepare } = twoAccounts({ tuning: { idleMs: 2000 } });
    const { leader } = bob.describe();
    prepare(transfer);
    stage.isolate([leader]);
    stage.run(10_000);
    stage.until(() => stage.machine(leader).adapter.loadedCount === 0, "the former leader to unload everything");
  });

  it("refuse a late commit also after the coordinator has dropped the abort", () => {
    const { stage, prepare, balances, untilFinished } = twoAccounts({ tuning: { clientsMax: 1 } });
    let runs = 0;
    const commit = prepare(function* (run) {
      if (runs++ === 0) yield* transfer(run);
    });
    untilFinished();
    for (let count = 0; count < 3; count++) stage.user("a", "alice").put("other", "v");
    commit();
    expect(balances()).to.deep.equal(["10", "10"]);
  });

  it("keep a commit until a participant that was cut off has it, through failovers and moves", () => {
    const { stage, alice, bob, prepare, balances, untilFinished } = twoAccounts({ zones: threeZones });
    const commit = prepare(transfer);
    const reconnect = stage.isolate(stage.namesIn("b"));
    expect(commit()).to.equal(undefined);
    stage.run(10_000);
    stage.machine(alice.describe().leader).kill();
    stage.machine(bob.describe().leader).kill();
    alice.runOperation({ kind: "move", zone: "c" });
    reconnect();
    untilFinished();
    expect(balances()).to.deep.equal(["9", "11"]);
  });

  it("finish after every node has restarted, with no call", () => {
    const { stage, prepare, headOf, untilFinished } = twoAccounts();
    prepare(transfer);
    stage.run(50);
    for (const machine of stage.machines) machine.kill();
    for (const machine of stage.machines) machine.start();
    expect(headOf("bob").twoPhase).to.not.equal(undefined);
    untilFinished();
    expect(stage.counts.transaction_resolved_abort).to.equal(1);
  });

  it("name a participant that cannot be reached, and free the others at once", () => {
    const { stage, transact, headOf } = twoAccounts({ zones: threeZones });
    stage.user("c", "carol").put("n", "10");
    const addToAll = function* (run) {
      for (const name of ["alice", "bob", "carol"]) run.partOf(name).write(add("n", 1));
      yield* sleep(stage.clients[0].process, 0);
    };
    transact(addToAll);
    stage.run(1000);
    stage.isolate(stage.namesIn("c"));
    expect(transact(addToAll, { timeoutMs: 2000 })).to.include({ code: "UNAVAILABLE", partition: "carol" });
    stage.run(200);
    expect(headOf("bob")).to.include({ revision: 2, twoPhase: undefined });
  });

  it("have a deletion wait for what is prepared, and for a commit that is not delivered", () => {
    const { stage, alice, bob, prepare } = twoAccounts();
    const commit = prepare(transfer);
    expect(bob.call({ type: "destroy" }, { timeoutMs: 900 }).code).to.be.a("string");
    const reconnect = stage.isolate(stage.namesIn("b"));
    commit();
    const deletion = alice.start({ type: "destroy" }, { timeoutMs: 60_000 });
    stage.run(5000);
    expect(deletion.output).to.equal(undefined);
    reconnect();
    stage.until(() => deletion.output, "the deletion");
    expect(deletion.output).to.deep.equal({ deleted: true });
    expect(bob.get("n")).to.equal("11");
  });

  it("do not commit in a later partition with the coordinator's name", () => {
    const { alice, bob, prepare, untilFinished } = twoAccounts();
    let runs = 0;
    const commit = prepare(function* (run) {
      for (const name of runs++ === 0 ? ["alice", "bob"] : []) run.partOf(name).write(add("n", 1));
      yield* run.get("bob", "other");
    });
    alice.call({ type: "destroy" });
    untilFinished();
    alice.put("n", "0");
    commit();
    expect([alice.get("n"), bob.get("n")]).to.deep.equal(["0", "10"]);
  });

  it("refuse a prepare whose abort would put the coordinator's stamps far ahead", () => {
    const { stage, alice, client } = twoAccounts();
    const coordinator = { id: alice.describe().id, name: "alice" };
    const part = { checks: [], ranges: [], ops: [putOf("n", 0)] };
    const step = { kind: "prepare", commit: { sequence: 1, stamp: 2 ** 52 }, coordinator, holdMs: 0, part };
    const error = stage.finish((done) =>
      client.wire.rpc.call("bob", { type: "twoPhase", step }, { timeoutMs: 5000 }, done),
    );
    expect(error).to.include({ code: "LIMIT_EXCEEDED" });
    expect(error.message).to.include("the commit's stamp");
  });

  it("keep a held key from expiring until the decision", () => {
    const { stage, bob, prepare, headOf, untilFinished } = twoAccounts();
    bob.call({ type: "txn", checks: [], ops: [{ op: "put", key: "t", value: "5", ttlMs: 500 }] });
    const commit = prepare(function* (run) {
      run.partOf("alice").write(putOf("copy", textOf(yield* run.get("bob", "t"))));
    });
    stage.run(2000);
    expect(headOf("bob").keys).to.equal(2);
    commit();
    untilFinished();
    stage.until(() => headOf("bob").keys === 1, "the key to expire", 1000);
  });

  it("protect a key of a partition that does not exist, and do not create it", () => {
    const { stage, alice, start, transact } = twoAccounts();
    const claim = function* (run) {
      const owner = yield* run.get("email", "owner");
      yield* sleep(stage.clients[0].process, 500);
      run.partOf("alice").write(putOf("email", owner ? "taken" : "free"));
    };
    transact(claim);
    expect(alice.get("email")).to.equal("free");
    expect(alice.client.wait("email", { type: "describe" }, {}).type).to.equal("absent");
    const pending = start(claim);
    stage.run(200);
    stage.user("a", "email").put("owner", "bob");
    stage.until(() => pending.isOver, "the transaction");
    expect(alice.get("email")).to.equal("taken");
  });

  it("do not take an absent key for unchanged if it has come and gone", () => {
    const { stage, alice, bob, start } = twoAccounts();
    const remove = { type: "txn", checks: [], ops: [{ op: "delete", key: "flag" }] };
    const pause = () => sleep(stage.clients[0].process, 1000);
    bob.put("flag", "1");
    const pending = start(function* (run) {
      const first = yield* run.get("alice", "flag");
      yield* pause();
      const second = yield* run.get("bob", "flag");
      yield* pause();
      return [first, second].filter(Boolean).length;
    });
    // One of the two flags is raised until the second read is over.
    stage.run(200);
    alice.put("flag", "1");
    bob.call(remove);
    stage.run(1200);
    bob.put("flag", "1");
    alice.call(remove);
    bob.call(remove);
    stage.run(1200);
    expect(pending.isOver, "the first run has been taken").to.equal(undefined);
  });

  it("do not let an error out that comes from a torn state", () => {
    const { stage, start } = twoAccounts();
    let runs = 0;
    const pending = start(function* (run) {
      const first = Number(textOf(yield* run.get("alice", "n")));
      if (runs++ === 0) yield* sleep(stage.clients[0].process, 1000);
      if (first + Number(textOf(yield* run.get("bob", "n"))) !== 20) throw new Error("torn");
      return "whole";
    });
    stage.run(100);
    start(transfer, {}, stage.connect("a"));
    stage.until(() => pending.isOver, "the reader");
    expect([pending.result, runs]).to.deep.equal(["whole", 2]);
  });

  it("give a slow reader its turn beside transfers that never pause", () => {
    const { stage, start, transact } = twoAccounts();
    const writer = stage.connect("a");
    let transfers = 0;
    const next = () => writer.launch(runTransaction(writer, transfer), () => (transfers++, next()));
    next();
    stage.run(500);
    const sum = transact(function* (run) {
      const first = Number(textOf(yield* run.get("alice", "n")));
      yield* sleep(writer.process, 400);
      return first + Number(textOf(yield* run.get("bob", "n")));
    });
    expect(sum).to.equal(20);
    const before = transfers;
    const other = start(transfer);
    stage.until(() => transfers > before + 2 && other.isOver, "the transfers to go on", 5000);
  });

  it("let ten clients take turns on one key, in under twice the time of as many in a row", () => {
    const { stage, alice, start, transact } = twoAccounts();
    const count = function* (run) {
      run.partOf("alice").write(putOf("n", Number(textOf(yield* run.get("alice", "n"))) + 1));
    };
    const clients = Array.from({ length: 10 }, () => stage.connect("a"));
    for (const client of clients) client.perform(runTransaction(client, count));
    const times = [stage.scheduler.nowMs];
    for (let index = 0; index < 10; index++) transact(count);
    times.push(stage.scheduler.nowMs);
    const all = Array.from({ length: 60 }, (_, index) =>
      start(count, { random: stage.random.next }, clients[index % 10]),
    );
    stage.until(() => all.every(({ isOver }) => isOver), "the transactions");
    expect(stage.scheduler.nowMs - times[1]).to.be.below(2 * 6 * (times[1] - times[0]));
    expect(alice.get("n")).to.equal("90");
  });

  it("reserve without losing again, once an earlier one of their client has had to", () => {
    const { stage, alice, start } = twoAccounts();
    let runs = 0;
    const count = function* (run) {
      runs++;
      run.partOf("alice").write(putOf("n", Number(textOf(yield* run.get("alice", "n"))) + 1));
    };
    const clients = Array.from({ length: 4 }, () => stage.connect("a"));
    const all = Array.from({ length: 60 }, (_, index) =>
      start(count, { random: stage.random.next }, clients[index % 4]),
    );
    stage.until(() => all.every(({ isOver }) => isOver), "the transactions");
    expect(alice.get("n")).to.equal("70");
    // Each loses once, when all start together.
    expect(runs).to.be.below(2 * 60 + 15);
  });

  it("run 200 of one client's transactions on one key in about the time of 200 in a row", () => {
    const { stage, alice, start, transact } = twoAccounts();
    const count = function* (run) {
      run.partOf("alice").write(putOf("n", Number(textOf(yield* run.get("alice", "n"))) + 1));
    };
    const timeOf = (action) => {
      const startedAtMs = stage.scheduler.nowMs;
      action();
      return stage.scheduler.nowMs - startedAtMs;
    };
    transact(count);
    const oneMs = timeOf(() => transact(count));
    const allMs = timeOf(() => {
      const all = Array.from({ length: 200 }, () => start(count));
      stage.until(() => all.every(({ isOver }) => isOver), "the transactions");
    });
    expect(alice.get("n")).to.equal("212");
    expect(allMs).to.be.below(1.2 * 200 * oneMs);
  });
});
