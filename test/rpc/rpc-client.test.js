import { expect } from "chai";
import { RpcClient } from "#dist/rpc/rpc-client.js";
import { Process, Scheduler } from "../simulator/scheduler.js";

const write = { type: "write", checks: [], ops: [{ op: "delete", key: "k" }] };
const served = { type: "txn", ok: true, revision: 1, results: [] };

describe("an RPC client", () => {
  let scheduler, rpc, sent;
  const call = (name, timeoutMs = 10_000, done = () => undefined) => rpc.call(name, write, { timeoutMs }, done);

  beforeEach(() => {
    scheduler = new Scheduler();
    sent = [];
    const send = (_, number, request) => sent.push({ number, ...request });
    rpc = new RpcClient("c", { send, rttMs: () => 0, contacts: () => ["n"], timeMs: () => 1 }, new Process(scheduler));
    rpc.suggestRoute("p", { partition: 1, node: "n" });
  });

  it("releases a write's result only when it and all earlier writes to that partition have ended", () => {
    const [first] = [call("p"), call("p"), call("p")];
    rpc.handleAnswer("n", sent[1].number, served);
    call("p");
    first.fail("CLOSED", "it was aborted");
    // A late refusal of the ended write must leave the others open.
    rpc.handleAnswer("n", sent[0].number, { type: "badStamp", stamp: 5 });
    call("p");
    expect(sent.map(({ released }) => released)).to.deep.equal([1, 1, 1, 1, 3]);
  });

  it("ends each call within a tick of its own deadline", () => {
    const lateMs = [];
    for (const timeoutMs of [900, 10, 75, 60, 400])
      call("p", timeoutMs, () => lateMs.push(scheduler.nowMs - timeoutMs));
    scheduler.run(2000);
    expect(lateMs).to.deep.equal([40, 25, 40, 0, 0]);
  });

  it("keeps the routes of 100,000 partitions", () => {
    for (let partition = 0; partition < 100_000; partition++)
      rpc.suggestRoute(`p${partition}`, { partition, node: "n" });
    call("p");
    expect(sent.map(({ type }) => type)).to.deep.equal(["write"]);
  });
});
