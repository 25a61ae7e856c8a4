import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "chai";
import { runLoad } from "#dist/bench/load.js";
import { workloadNames, Ycsb, zipfian } from "#dist/bench/ycsb.js";
import { choices, sampleOf } from "../support/property.js";

describe("the load generator", () => {
  it("counts a stall against every call that was due during it", async () => {
    let stalled;
    const { calls, latencyMs } = await runLoad(() => (stalled ??= sleep(400)), { ratePerSecond: 100, durationMs: 400 });
    expect(calls).to.equal(40);
    expect(latencyMs.p50).to.be.at.least(150);
  });

  it("gives the rate of calls that outlast the run", async () => {
    const { perSecond, latencyMs } = await runLoad(() => sleep(300), { callers: 4, durationMs: 100 });
    // Little's law.
    expect((perSecond * latencyMs.mean) / 1000).to.be.within(2, 4.1);
  });

  it("tells of the warm-up's end though no timer gets to run", async () => {
    let starts = 0;
    await runLoad(async () => undefined, { warmUpMs: 10, durationMs: 10, onStart: () => starts++ });
    expect(starts).to.equal(1);
  });

  it("counts failed calls apart, and keeps the first error", async () => {
    let made = 0;
    const result = await runLoad(() => Promise.reject(new Error(`call ${++made}`)), { durationMs: 30 });
    expect(result).to.include({ calls: 0, failures: made });
    expect(result.firstFailure.message).to.equal("call 1");
  });
});

describe("the YCSB workloads", () => {
  it("draws ranks by Zipf's law", () => {
    const { below } = sampleOf(choices);
    const draw = zipfian(1000, () => below(2 ** 31) / 2 ** 31);
    const ranks = Array.from({ length: 100_000 }, draw);
    const weightBelow = (end) => Array.from({ length: end }, (_, rank) => (rank + 1) ** -0.99).reduce((a, b) => a + b);
    for (const end of [1, 2, 10, 100, 1000]) {
      expect(ranks.filter((rank) => rank < end).length / ranks.length).to.be.closeTo(
        weightBelow(end) / weightBelow(1000),
        0.025,
      );
    }
  });

  function recordsInMemory() {
    const values = new Map();
    const counts = { put: 0, get: 0, scan: 0 };
    const records = {
      put: async (record, value) => (counts.put++, values.set(record, value)),
      get: async (record) => (counts.get++, values.get(record)),
      scan: async () => counts.scan++,
    };
    return { values, counts, records };
  }

  const shares = {
    a: [0.5, 0.5, 0],
    b: [0.05, 0.95, 0],
    c: [0, 1, 0],
    d: [0.05, 0.95, 0],
    e: [0.05, 0, 0.95],
    f: [0.5, 1, 0],
  };
  for (const name of workloadNames) {
    it(`makes the calls of workload ${name.toUpperCase()}`, async () => {
      const { values, counts, records } = recordsInMemory();
      const ycsb = new Ycsb(records, 100, 20);
      await ycsb.fill(4);
      counts.put = 0;
      for (let call = 0; call < 20_000; call++) await ycsb.call(name);
      Object.values(counts).forEach((count, index) => expect(count / 20_000).to.be.closeTo(shares[name][index], 0.03));
      expect(values.size).to.equal(100 + ("de".includes(name) ? counts.put : 0));
    });
  }

  it("notices a record that is lost", async () => {
    const { values, records } = recordsInMemory();
    const ycsb = new Ycsb(records, 100, 20);
    await ycsb.fill(4);
    values.delete(42);
    expect((await ycsb.check(4).catch((error) => error)).message).to.equal("record 42 was written, and is not there");
  });
});
