import { expect } from "chai";
import { sleep } from "#dist/base/task.js";
import { call } from "#dist/rpc/call-tasks.js";
import { putOf, runTransaction, Transfers } from "../simulator/transfers.js";
import { put, Stage, threeZones } from "./stage.js";
import { TenantStage } from "./tenants.js";
import { add, transfer, twoAccounts } from "./two-accounts.js";

describe("transfers between three zones (rule 20)", () => {
  it("let each reader finish a sum in every 10 s, beside dying clients, moves and backups, and leave nothing held", () => {
    const stage = new Stage({ zones: threeZones, rttMs: () => 110 });
    const banks = ["a", "b", "c"].map((zone, index) => stage.user(zone, `bank${index}`));
    for (const bank of banks) bank.client.wait(`bank${banks.indexOf(bank)}`, { type: "create", policy: {} });
    const transfers = new Transfers(stage, { backsUp: true });
    const sums = ["a", "b", "c"].map((zone) => {
      const client = stage.connect(zone);
      const results = [];
      const sum = function* (run) {
        let total = 0;
        for (const index of banks.keys())
          total += Number(Buffer.from((yield* run.get(`bank${index}`, "balance"))?.value ?? "0"));
        return total;
      };
      const next = () =>
        client.launch(
          runTransaction(client, sum),
          (result) => (results.push(result), client.process.after(1000, next)),
        );
      next();
      return results;
    });
    stage.run(20_000);
    transfers.stop();
    // A sum that had taken 10 s would be an error.
    for (const results of sums) expect(results).to.deep.equal(Array(Math.max(3, results.length)).fill(0));
    stage.until(() => !transfers.isBusy && !transfers.isUnfinished, "nothing to be held");
    stage.finish((done) => transfers.finish(banks[0].client, done));
    expect(stage.counts.transaction_transfer).to.be.above(5);
    expect(stage.counts.transfers_backed_up).to.be.above(0);
  });

  it("reach a participant through another, if it cannot reach the coordinator", () => {
    const { stage, client, prepare, headOf } = twoAccounts({ zones: threeZones });
    stage.user("c", "carol").put("n", "10");
    const commit = prepare(function* (run) {
      for (const name of ["alice", "bob", "carol"]) run.partOf(name).write(add("n", 1));
      yield* sleep(client.process, 0);
    });
    const reconnect = stage.isolate(stage.namesIn("c"));
    commit();
    stage.until(() => headOf("bob").revision === 2, "Bob to have the commit");
    for (const machine of stage.machines) if (machine.zone === "a") machine.kill();
    reconnect();
    stage.run(6000);
    expect(headOf("carol").revision).to.equal(2);
  });
});

describe("a late question about a commit (rule 20)", () => {
  it("does not turn a result that was dropped into a conflict", () => {
    const { stage, alice, bob, client, prepare, untilFinished } = twoAccounts({ tuning: { clientsMax: 8 } });
    const { rpc } = client.wire;
    const [reserveWrite, ids] = [rpc.reserveWrite.bind(rpc), []];
    rpc.reserveWrite = (name) => ids[ids.push(reserveWrite(name)) - 1];
    const commit = prepare(transfer);
    const leader = stage.machine(bob.describe().leader).partitions.loaded.get(bob.describe().id).paxos.leader;
    const [{ id }] = leader.machine.records.prepared.values();
    commit();
    untilFinished();
    // The ninth session has the three oldest dropped, which leaves room for the question.
    for (let count = 0; count < 7; count++) stage.user("a", "alice").put("other", "v");
    const coordinator = alice.describe().id;
    const send = (step, more) =>
      stage.finish((done) => rpc.call("alice", { type: "twoPhase", step }, { timeoutMs: 3000, ...more }, done));
    stage
      .connect("a")
      .perform(
        call(
          stage.clients.at(-1).wire.rpc,
          "alice",
          { type: "twoPhase", step: { kind: "resolve", coordinator, ids: [id] } },
          { timeoutMs: 3000 },
        ),
      );
    const again = { kind: "commit", coordinator, participants: ["bob"], part: { checks: [], ranges: [], ops: [] } };
    expect(send(again, { writeId: ids[0].writeId }).type).to.equal("badStamp");
  });
});

describe("stuck transactions (rule 20)", () => {
  it("are named in the status of both sides, with what they wait for, until they have finished", () => {
    const { stage, prepare, untilFinished } = twoAccounts({ zones: threeZones });
    const stuck = () => stage.machines.flatMap(({ node }) => node.status.stuckTransactions ?? []);
    const commit = prepare(transfer);
    const reconnect = stage.isolate(stage.namesIn("b"));
    commit();
    stage.run(8000);
    expect(stuck()).to.deep.equal([]);
    // This is longer than an idle partition stays loaded.
    stage.run(22_000);
    const [atAlice, atBob] = stuck();
    expect(atAlice).to.include({ partition: "alice", state: "committed", waitsFor: "bob", count: 1 });
    expect(atBob).to.include({
      partition: "bob",
      state: "prepared",
      waitsFor: "alice",
      transaction: atAlice.transaction,
    });
    expect(atBob.ageMs).to.be.within(30_000, 32_000);
    reconnect();
    untilFinished();
    stage.run(3000);
    expect(stuck()).to.deep.equal([]);
  });
});

describe("a user that may only read a partition", () => {
  function withReader() {
    const stage = new TenantStage({ zones: { a: 3 } });
    stage.grant("billing", ["read"], "shop/*");
    const [shop, billing] = [stage.tenant("shop"), stage.tenant("billing")];
    shop.wait("shop/prices", put("k", "v"));
    billing.wait("billing/own", put("k", "v"));
    /** Writes one put after another for 30 s. Returns the longest wait, and the share of the time that puts have waited. */
    const write = () => {
      const waits = [];
      for (const endMs = stage.scheduler.nowMs + 30_000; stage.scheduler.nowMs < endMs; stage.run(100)) {
        const startedAtMs = stage.scheduler.nowMs;
        expect(shop.wait("shop/prices", put("k", "w"), { timeoutMs: 60_000 }).ok).to.equal(true);
        waits.push(stage.scheduler.nowMs - startedAtMs);
      }
      return { longestMs: Math.max(...waits), share: waits.reduce((sum, each) => sum + each) / 30_000 };
    };
    const every = (periodMs, action) => {
      action();
      billing.process.after(periodMs, () => every(periodMs, action));
    };
    const send = (body) => billing.wire.rpc.call("shop/prices", body, { timeoutMs: 1000 }, () => undefined);
    return { stage, shop, billing, write, every, send };
  }

  it("delays its writers for a bounded time and share with transactions that it never finishes", () => {
    const { billing, write, every, send } = withReader();
    const coordinator = { id: billing.wait("billing/own", { type: "describe" }).description.id, name: "billing/own" };
    const part = { checks: [], ranges: [], ops: [{ op: "get", key: "k" }] };
    every(400, () => {
      const { rpc } = billing.wire;
      const commit = { sequence: rpc.nextSequence(), stamp: rpc.transport.timeMs() };
      send({ type: "twoPhase", step: { kind: "prepare", commit, coordinator, holdMs: 30_000, part } });
    });
    const { longestMs, share } = write();
    expect(longestMs).to.be.within(2000, 5500);
    expect(share).to.be.below(0.4);
  });

  it("delays them for a bounded share with reservations that it keeps renewing", () => {
    const { write, every, send } = withReader();
    const footprint = { reads: ["k"], ranges: [], writes: [] };
    every(200, () => send({ type: "reserve", ticket: 1, beganAtMs: 0, forMs: 10_000, footprint }));
    expect(write().share).to.be.within(0.1, 0.4);
  });

  it("is refused a transaction that writes there, which leaves nothing held or applied in its own partitions", () => {
    const { stage, billing } = withReader();
    billing.wait("billing/other", put("k", "v"));
    const error = billing.perform(
      runTransaction(billing, function* (run) {
        for (const name of ["billing/own", "billing/other", "shop/prices"]) {
          yield* run.get(name, "k");
          run.partOf(name).write(putOf("k", "changed"));
        }
      }),
    );
    expect(error.code).to.equal("DENIED");
    expect(error.message).to.include("shop/prices").and.include("write");
    stage.run(200);
    for (const { descriptor, reference } of stage.safety.factsById.values())
      if (descriptor.name.includes("/"))
        expect(reference.head)
          .to.include({ revision: 1 })
          .and.to.satisfy((head) => !head.twoPhase);
  });

  it("commits its own transactions beside a busy writer", () => {
    const { stage, shop, billing } = withReader();
    const next = () => shop.call("shop/prices", put("k", "w"), {}, () => shop.process.after(20, next));
    next();
    for (let count = 0; count < 30; count++) {
      const copy = function* (run) {
        yield* run.get("shop/prices", "k");
        run.partOf("billing/own").write(putOf("copy", count));
        return count;
      };
      expect(billing.perform(runTransaction(billing, copy))).to.equal(count);
    }
    expect(stage.counts.reader_turned_away).to.equal(undefined);
  });
});
