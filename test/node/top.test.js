import { expect } from "chai";
import { HeavyHitters, RecentHeavyHitters } from "#dist/node/monitor/heavy-hitters.js";
import { RequestMonitor } from "#dist/node/monitor/request-monitor.js";
import { Sampler } from "#dist/node/monitor/sampler.js";
import { SlowLog } from "#dist/node/monitor/slow-log.js";

describe("the sketch of heavy hitters", () => {
  it("finds the heavy keys among 200,000 others, within its size and its stated error", () => {
    const sketch = new HeavyHitters(1024);
    let sizeMax = 0;
    for (let index = 0; index < 200_000; index++) {
      sketch.add(`rare${index}`, 1);
      if (index % 100 === 0) sketch.add("often", 1);
      if (index % 50_000 === 0) sketch.add("large", 1000);
      sizeMax = Math.max(sizeMax, sketch.totals.size);
    }
    expect(sizeMax).to.be.below(1024);
    expect(sketch.error).to.be.within(1, 206_000 / 512);
    expect(sketch.totals.get("often")).to.be.within(2000 - sketch.error, 2000);
    expect(sketch.totals.get("large")).to.be.within(4000 - sketch.error, 4000);
  });

  it("forgets a key after two periods", () => {
    const sketch = new RecentHeavyHitters(16, 1000, 0);
    sketch.add("old", 5);
    sketch.tick(1000);
    sketch.add("new", 3);
    expect([sketch.ranking(), sketch.windowMs(1500)]).to.deep.equal([["old", "new"], 1500]);
    sketch.tick(2000);
    expect([sketch.ranking(), sketch.windowMs(2500)]).to.deep.equal([["new"], 1500]);
  });
});

describe("the sampler", () => {
  it("takes few of many calls, and its weights add up for callers that take strict turns", () => {
    const sampler = new Sampler();
    const totals = [0, 0, 0, 0];
    let samples = 0;
    for (let call = 0; call < 1_000_000; call++) {
      if (call % 5000 === 0) sampler.tick();
      const weight = sampler.next();
      totals[call % 4] += weight;
      if (weight > 0) samples++;
    }
    expect(samples).to.be.below(25_000);
    for (const total of totals) expect(total).to.be.closeTo(250_000, 15_000);

    for (let tick = 0; tick < 3; tick++) sampler.tick();
    expect(Array.from({ length: 20 }, () => sampler.next())).to.deep.equal(Array(20).fill(1));
  });
});

describe("the request monitor", () => {
  it("counts each large request exactly once, while it samples the small ones", () => {
    const monitor = new RequestMonitor({ monotonicMs: () => 0 }, {}, undefined);
    const serve = (partition, bytes) =>
      monitor.traceOf({ request: { type: "write", partition } }, bytes)?.finish({ type: "done" });
    for (let call = 1; call <= 10_000; call++) {
      serve(1, 10);
      if (call % 1000 === 0) serve(1 + call / 1000, 900_000);
    }
    const { partitions } = monitor.top.report({ by: "bytes", limit: 10 }, String);
    expect(partitions.map(({ requests }) => requests)).to.deep.equal(Array(10).fill(1));
  });
});

describe("the slow-request log", () => {
  const request = (durationMs) => ({ partition: 7, arrivedAtMs: 100, durationMs, stagesMs: { commit: durationMs } });

  it("writes the ten slowest of a second and counts the rest, each with the syncs and pauses in its time", () => {
    const lines = [];
    const log = new SlowLog(10, { warn: (fields) => lines.push(fields) });
    log.syncs.add(130, 50);
    log.syncs.add(5000, 50);
    log.pauses.add(400, 200);
    for (let index = 0; index < 1000; index++) log.add(request(10 + ((index * 7) % 1000)));
    log.tick(2000, (id) => `p${id}`);
    expect(lines).to.have.length(11);
    expect(lines[0]).to.include({ partition: "p7", durationMs: 1009, diskMs: 30, pausedMs: 200 });
    expect([lines[9].durationMs, lines[10]]).to.deep.equal([1000, { requests: 990 }]);
    log.add(request(20));
    log.tick(2500, String);
    expect(lines).to.have.length(11);
    log.tick(3000, String);
    expect(lines[11]).to.include({ durationMs: 20, diskMs: 20, pausedMs: 0 });
  });
});
