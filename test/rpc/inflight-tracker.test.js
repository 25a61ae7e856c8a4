import { expect } from "chai";
import { InflightTracker } from "#dist/rpc/inflight-tracker.js";

describe("a client's suspicion of a silent node", () => {
  it("ends as soon as the node can be reached again", () => {
    const sent = [];
    let nowMs = 0;
    const transport = { send: (_, number, { type }) => sent.push({ number, type }), rttMs: () => 1 };
    const tracker = new InflightTracker(transport, { monotonicMs: () => nowMs });
    tracker.attempt("n", { type: "hello" }, 1, 1000, () => undefined);
    for (; nowMs < 1000; nowMs += 50) tracker.tick();
    sent.length = 0;
    expect([tracker.isSuspected("n"), tracker.isSuspected("n")]).to.deep.equal([true, true]);
    expect(sent.map(({ type }) => type)).to.deep.equal(["ping"]);
    tracker.handleAnswer("n", sent[0].number, { type: "pong" });
    expect(tracker.isSuspected("n")).to.equal(false);
  });
});
