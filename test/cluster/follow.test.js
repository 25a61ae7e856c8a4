import { expect } from "chai";
import { decideMove, longStayMs, addRequests } from "#dist/cluster/following.js";

/** `requests` are `[zone, count]` for each tenth of a second in turn. The partition is in zone a, 100 ms from zone b. */
function decideAfter(requests, { bytes = 100, justLeft } = {}) {
  const traffic = requests.reduce((sum, [zone, count], tick) => addRequests(sum, zone, count, 100 * tick, bytes), []);
  const at = (zone) => ({ zone, quorumMs: 0 });
  const rttMs = (from, to) => (from === to ? 0 : 100);
  return decideMove({
    traffic,
    nowMs: 100 * requests.length,
    bytes,
    home: at("a"),
    options: [at("a"), at("b")],
    justLeft,
    rttMs,
  });
}

const repeat = (times, ...requests) => Array.from({ length: times }, () => requests).flat();

describe("the decision to follow", () => {
  it("does not move for one or two requests", () => {
    expect(decideAfter([["b", 2]])).to.equal(undefined);
    expect(decideAfter([["b", 3]]).zone).to.equal("b");
  });

  it("has a dead band up to twice as many requests from the other zone", () => {
    expect(decideAfter(repeat(50, ["a", 10], ["b", 19]))).to.equal(undefined);
    expect(decideAfter(repeat(50, ["a", 10], ["b", 22])).reason).to.match(/^69% of recent requests came from b/);
  });

  it("forgets a long history of requests once its zone has been silent for a second", () => {
    const past = repeat(300, ["a", 100]);
    expect(decideAfter([...past, ...repeat(7, ["b", 1])])).to.equal(undefined);
    expect(decideAfter([...past, ...repeat(10, ["b", 1])]).zone).to.equal("b");
  });

  it("needs more requests to move a large partition, whose copy costs more", () => {
    const bytes = 1e9;
    expect(decideAfter(repeat(100, ["b", 5]), { bytes })).to.equal(undefined);
    expect(decideAfter(repeat(100, ["b", 15]), { bytes }).zone).to.equal("b");
  });

  it("returns to its old zone at once only if the new zone has stopped using it, and then stays for a minute", () => {
    expect(decideAfter(repeat(50, ["a", 1], ["b", 50]), { justLeft: "b" })).to.equal(undefined);
    expect(decideAfter([["a", 5], ...repeat(20, ["b", 1])], { justLeft: "b" })).to.include({
      zone: "b",
      stayMs: longStayMs,
    });
  });
});
