import { expect } from "chai";
import { callGet } from "#dist/rpc/data-calls.js";
import { runOneRequest } from "../simulator/one-requests.js";
import { putOf } from "../simulator/transfers.js";
import { put, Stage } from "./stage.js";
import { expectDenied, TenantStage } from "./tenants.js";
import { add, transfer, twoAccounts } from "./two-accounts.js";

const txn = (checks, ...ops) => ({ type: "txn", checks, ops });
const all = { type: "deleteRange" };

describe("the deletion of a range", () => {
  it("waits for a transaction that has read a key in it, or is about to create one", () => {
    const holders = {
      *reader(run) {
        run.partOf("alice").write(putOf("copy", (yield* run.get("bob", "n")).value.length));
      },
      *creator(run) {
        yield* run.get("alice", "n");
        for (const name of ["alice", "bob"]) run.partOf(name).write(putOf("new", 1));
      },
    };
    for (const [kind, deleted] of [
      ["reader", 1],
      ["creator", 2],
    ]) {
      const { stage, bob, prepare } = twoAccounts();
      const commit = prepare(holders[kind]);
      const pending = bob.start(all);
      expect(bob.call({ type: "deleteRange", prefix: "other" }).deleted).to.equal(0);
      stage.run(300);
      expect(pending.output, kind).to.equal(undefined);
      commit();
      stage.until(() => pending.output, "the deletion");
      expect(pending.output.deleted, kind).to.equal(deleted);
    }
  });

  it("takes 1,000 keys in a step, and a count takes 2,000", () => {
    const user = new Stage().user("a");
    for (let from = 0; from < 2100; from += 700)
      user.call(txn([], ...Array.from({ length: 700 }, (_, index) => put(`k${10_000 + from + index}`, "").ops[0])));
    expect(user.call({ type: "count" }).count).to.equal(2000);
    expect(user.client.wait("p", all)).to.include({ deleted: 1000, next: "k11000" });
    expect(user.call({ type: "count" }).count).to.equal(1100);
  });
});

describe("a check on a value or a range", () => {
  it("waits for a transaction that holds its keys", () => {
    const { stage, bob, prepare } = twoAccounts();
    const { revision } = bob.call(txn([]));
    const commit = prepare(transfer);
    const checks = [
      { key: "n", value: "10" },
      { count: 1, revision },
    ];
    const pending = checks.map((check) => bob.start(txn([check], add("m", 1))));
    stage.run(300);
    commit();
    stage.until(() => pending.every(({ output }) => output), "the writes");
    expect(pending.map(({ output }) => output.failedCheck)).to.deep.equal([0, 0]);
  });

  it("needs the right to read, as the deletion of a range does", () => {
    const stage = new TenantStage();
    stage.tenant("shop").wait("shop/1", put("n", "1"));
    stage.grant("writer", ["write"], "shop/*");
    const writer = stage.tenant("writer");
    const guarded = (check) => writer.wait("shop/1", txn([check], ...put("m", "").ops));
    expect(guarded({ key: "n", exists: true }).ok).to.equal(true);
    for (const output of [
      guarded({ key: "n", value: "1" }),
      guarded({ count: 2, revision: 9 }),
      writer.wait("shop/1", all),
    ])
      expectDenied(output, "no right to read");
  });
});

describe("a key's time of expiry", () => {
  it("is told by the caller's clock, also after all nodes have restarted with their clocks set back", () => {
    const stage = new Stage();
    const user = stage.user("a", "t");
    const { process, wire } = user.client;
    user.call(txn([], { ...add("n", 1), ttlMs: 3_600_000 }));
    const endMs = stage.scheduler.nowMs + 3_600_000;
    const errorMs = () => {
      const { expiresAtMs } = stage.finish((done) => callGet(wire.rpc, "t", "n", { timeoutMs: 10_000 }, done));
      return expiresAtMs - process.wallMs() - (endMs - stage.scheduler.nowMs);
    };
    expect(errorMs()).to.be.closeTo(0, 100);
    process.offsetMs += 7_200_000;
    expect(errorMs()).to.be.closeTo(0, 100);
    for (const machine of stage.machines) machine.kill();
    for (const machine of stage.machines) {
      machine.clock.offsetMs = -600_000;
      machine.start();
    }
    stage.run(3000);
    user.put("other", "v");
    stage.run(3000);
    expect(stage.counts.time_corrected).to.be.above(0);
    // The partition's time has stood still while the nodes were down.
    expect(errorMs()).to.be.within(0, 10_000);
  });
});

describe("a transaction across partitions as one request", () => {
  const ops = [
    { partition: "bob", ...add("n", 1) },
    { partition: "alice", ...add("n", -1) },
  ];
  const idempotency = { key: "k".repeat(22), request: "r".repeat(22) };

  it("commits in one round trip to the other zone, with no read before it", () => {
    const { stage, client, untilFinished } = twoAccounts({ rttMs: () => 100 });
    client.perform(runOneRequest(client, { ops }));
    untilFinished();
    const startedAtMs = stage.scheduler.nowMs;
    const checks = [{ partition: "bob", key: "n", value: "11" }];
    expect(client.perform(runOneRequest(client, { checks, ops }, { idempotency })).numbers).to.deep.equal([12, 8]);
    expect(stage.scheduler.nowMs - startedAtMs).to.be.within(100, 110);
  });

  it("is applied once when a copy comes from another zone while the first is prepared", () => {
    const { stage, client, balances } = twoAccounts({ rttMs: () => 100 });
    const answers = [];
    for (const caller of [client, stage.connect("b"), client])
      caller.launch(runOneRequest(caller, { ops }, { idempotency, random: stage.random.next }), (answer) =>
        answers.push(answer),
      );
    stage.until(() => answers.length === 3, "the copies");
    expect(answers).to.deep.equal(Array(3).fill({ numbers: [11, 9] }));
    expect(balances()).to.deep.equal(["9", "11"]);
  });

  it("is not applied by a late copy, once another has been told that a check fails", () => {
    const { alice, client, balances } = twoAccounts();
    const send = () =>
      client.perform(
        runOneRequest(client, { checks: [{ partition: "alice", key: "ok", exists: true }], ops }, { idempotency }),
      );
    expect(send()).to.deep.equal({ failedCheck: 0 });
    alice.put("ok", "");
    expect(send()).to.deep.equal({ failedCheck: 0 });
    expect(balances()).to.deep.equal(["10", "10"]);
  });

  it("does not read one partition before a transfer and the other after it", () => {
    const { stage, transact } = twoAccounts();
    const reader = stage.connect("a");
    const { rpc } = reader.wire;
    const [call, kept] = [rpc.call.bind(rpc), []];
    rpc.call = (...given) => (given[0] === "bob" ? (kept.push(given), { fail() {} }) : call(...given));
    let answer;
    const gets = ops.map(({ partition }) => ({ partition, op: "get", key: "n" }));
    reader.launch(runOneRequest(reader, { ops: gets }), (result) => (answer = result));
    stage.run(300);
    transact(transfer);
    rpc.call = call;
    call(...kept[0]);
    stage.until(() => answer, "the read");
    expect(answer.numbers).to.deep.equal([11, 9]);
  });
});
