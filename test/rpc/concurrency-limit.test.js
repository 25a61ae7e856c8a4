import { expect } from "chai";
import { ConcurrencyLimit } from "#dist/rpc/concurrency-limit.js";

describe("a client's concurrency limit", () => {
  it("is cut once for the attempts of one flood, and never below its minimum", () => {
    const limit = new ConcurrencyLimit();
    for (let attempt = 0; attempt < 500; attempt++) limit.noteFailed(512, 0, 100);
    expect(limit.attempts).to.equal(307);
    for (let nowMs = 200; nowMs < 2000; nowMs += 100) limit.noteServed(0.6, limit.attempts, nowMs - 1, nowMs);
    expect(limit.attempts).to.equal(64);
  });

  it("grows up to its maximum while it is used and answers are quick", () => {
    const limit = new ConcurrencyLimit();
    for (let answer = 0; answer < 10_000; answer++) limit.noteServed(0.1, limit.attempts, 0, 1);
    expect(limit.attempts).to.equal(4096);
  });

  it("grows slowly for ten seconds after a cut", () => {
    const limit = new ConcurrencyLimit();
    limit.noteFailed(512, 0, 100);
    for (let answer = 0; answer < 320; answer++) limit.noteServed(0.1, limit.attempts, 200, 10_000);
    expect(limit.attempts).to.equal(317);
    for (let answer = 0; answer < 320; answer++) limit.noteServed(0.1, limit.attempts, 10_100, 10_200);
    expect(limit.attempts).to.equal(637);
  });

  it("stays as it is while the client uses little of it", () => {
    const limit = new ConcurrencyLimit();
    limit.noteServed(0.1, 3, 0, 1);
    limit.noteFailed(3, 1, 2);
    expect(limit.attempts).to.equal(512);
  });
});
