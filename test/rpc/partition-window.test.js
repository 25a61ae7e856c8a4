import { expect } from "chai";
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

describe("a client's window for one partition", () => {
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
