import { expect } from "chai";
import { InflightTracker } from "#dist/rpc/inflight-tracker.js";
import { PartitionWindow } from "#dist/rpc/partition-window.js";

const callBytes = 8000;

/** Floods a node that is `rttMs` away and serves one call every `serveMs`. Gives the last second's calls and wait. */
function flood({ rttMs, serveMs }) {
  const window = new PartitionWindow();
  const open = [];
  const waitsMs = [];
  for (let nowMs = 0, freeAtMs = 0; nowMs < 8000;) {
    while (window.hasRoom) {
      window.noteSent(callBytes);
      freeAtMs = Math.max(freeAtMs, nowMs) + serveMs;
      open.push({ sentAtMs: nowMs, answeredAtMs: freeAtMs + rttMs });
    }
    const { sentAtMs, answeredAtMs } = open.shift();
    nowMs = answeredAtMs;
    window.noteServed(callBytes, sentAtMs, nowMs);
    window.noteEnded(callBytes);
    if (nowMs > 7000) waitsMs.push(nowMs - sentAtMs - rttMs);
  }
  return { busyShare: (waitsMs.length * serveMs) / 1000, waitMs: Math.max(...waitsMs) };
}

describe("a client's window", () => {
  for (const rttMs of [1, 100]) {
    it(`keeps a node ${rttMs} ms away busy, and its queue short`, () => {
      const { busyShare, waitMs } = flood({ rttMs, serveMs: 0.5 });
      expect(busyShare).to.be.above(0.9);
      expect(waitMs).to.be.below(120);
    });
  }

  it("sends one call at a time to a node that refuses all", () => {
    const window = new PartitionWindow();
    window.noteSent(callBytes);
    window.noteRefused(callBytes, 0);
    window.noteEnded(callBytes);
    expect(window.hasRoom).to.equal(true);
    window.noteSent(callBytes);
    expect(window.hasRoom).to.equal(false);
  });
});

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
