import { expect } from "chai";
import { putOf, runTransaction } from "../simulator/transfers.js";
import { put, threeZones } from "./stage.js";
import { TenantStage } from "./tenants.js";
import { transfer, twoAccounts } from "./two-accounts.js";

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
    stage.run(40_000);
    const [atAlice, atBob] = stuck();
    expect(atAlice).to.include({ partition: "alice", state: "committed", waitsFor: "bob", count: 1 });
    expect(atBob).to.include({
      partition: "bob",
      state: "prepared",
      waitsFor: "alice",
      transaction: atAlice.transaction,
    });
    expect(atBob.ageMs).to.be.within(48_000, 50_000);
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
    /** Writes one put after another for 40 s. Returns the longest wait, and the share of the time that puts have waited. */
    const write = () => {
      const waits = [];
      for (const endMs = stage.scheduler.nowMs + 40_000; stage.scheduler.nowMs < endMs; stage.run(100)) {
        const startedAtMs = stage.scheduler.nowMs;
        expect(shop.wait("shop/prices", put("k", "w"), { timeoutMs: 60_000 }).ok).to.equal(true);
        waits.push(stage.scheduler.nowMs - startedAtMs);
      }
      return { longestMs: Math.max(...waits), share: waits.reduce((sum, each) => sum + each) / 40_000 };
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
    every(200, () => {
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
