import { expect } from "chai";
import { ConcurrencyLimit } from "#dist/rpc/concurrency-limit.js";

describe("a client's allowance of attempts", () => {
  it("is cut once for the attempts of one flood, and never below its least", () => {
    const allowance = new ConcurrencyLimit();
    for (let attempt = 0; attempt < 500; attempt++) allowance.failed(512, 0, 100);
    expect(allowance.attempts).to.equal(307);
    for (let nowMs = 200; nowMs < 2000; nowMs += 100) allowance.served(0.6, allowance.attempts, nowMs - 1, nowMs);
    expect(allowance.attempts).to.equal(64);
  });

  it("grows up to its most while it is used and answers are quick", () => {
    const allowance = new ConcurrencyLimit();
    for (let answer = 0; answer < 10_000; answer++) allowance.served(0.1, allowance.attempts, 0, 1);
    expect(allowance.attempts).to.equal(4096);
  });

  it("stays as it is while the client uses little of it", () => {
    const allowance = new ConcurrencyLimit();
    allowance.served(0.1, 3, 0, 1);
    allowance.failed(3, 1, 2);
    expect(allowance.attempts).to.equal(512);
  });
});
