import { expect } from "chai";
import { defaultTuning } from "#dist/model/tuning.js";
import { IdleUnloader } from "#dist/node/partitions/idle-unloader.js";
import { StatsCounter } from "#dist/node/partitions/stats.js";
import { Ticker } from "#dist/node/partitions/ticker.js";

const tableOf = (size, make) => new Map(Array.from({ length: size }, (_, id) => [id, make(id)]));

describe("a pass over a large table of partitions", () => {
  it("ticks each partition in slices, and again for a change that comes during the pass", () => {
    let ticks = 0;
    const timers = [];
    const loaded = tableOf(1700, () => ({ tick: () => ticks++ }));
    const ticker = new Ticker(loaded, { after: (_, action) => timers.push(action) }, { defersTick: () => false });
    const runTimers = () => {
      while (timers.length > 0) timers.shift()();
    };
    ticker.tick(true);
    ticker.tick(true);
    expect(ticks).to.equal(500);
    runTimers();
    expect(ticks).to.equal(1700);
    for (let round = 0; round < 2; round++) {
      ticker.tick(false);
      runTimers();
      expect(ticks).to.equal(3400);
    }
  });

  it("reaches idle partitions that lie behind many busy ones", () => {
    const nowMs = 10 * defaultTuning.idleMs;
    const loaded = tableOf(10_000, (id) => ({
      context: { descriptor: { id } },
      activeAtMs: id < 9000 ? nowMs : 0,
      prepareToUnload: () => false,
      unload: () => undefined,
    }));
    const unloader = new IdleUnloader({
      table: { loaded, remove: ({ context }) => loaded.delete(context.descriptor.id) },
      deferredWork: { remove: () => undefined },
      clock: { monotonicMs: () => nowMs },
      tuning: defaultTuning,
    });
    const sizes = Array.from({ length: 7 }, () => (unloader.tick(), loaded.size));
    expect(sizes).to.deep.equal([10_000, 10_000, 9750, 9500, 9250, 9000, 9000]);
  });

  it("counts only for a reader, in slices, and never passes a part of a count for a recent one", () => {
    let nowMs = 0;
    const timers = new Set();
    const after = (delayMs, action) => {
      const timer = { atMs: nowMs + Math.max(1, delayMs), action };
      timers.add(timer);
      return () => timers.delete(timer);
    };
    const run = (durationMs) => {
      for (const untilMs = nowMs + durationMs; nowMs < untilMs; nowMs++)
        for (const timer of timers) if (timer.atMs <= nowMs && timers.delete(timer)) timer.action();
    };
    const electing = () => ({ context: {}, load: { calls: 1 }, paxos: { log: { isIntact: true }, candidate: {} } });
    const loaded = tableOf(9000, electing);
    const stats = new StatsCounter({
      cluster: { topology: { nodes: [] }, membership: {} },
      loaded,
      scrubber: { unrepairableCopies: 1 },
      clock: { monotonicMs: () => nowMs, after },
    });
    const readWithin = (waitMs) => {
      const results = [];
      stats.refresh(waitMs, () => results.push(stats.read()));
      run(100);
      expect(results).to.have.length(1);
      expect(timers.size).to.equal(0);
      return results[0];
    };
    run(5000);
    expect(readWithin(4)).to.include({ loaded: 9000, electing: 750, ageMs: 5004 });
    loaded.get(0).paxos.candidate = undefined;
    expect(readWithin(50)).to.include({ electing: 9000, damaged: 1, ageMs: 100 });
    run(1000);
    expect(readWithin(50)).to.include({ electing: 8999, ageMs: 37 });
    for (let id = 10; id < 9000; id++) loaded.delete(id);
    expect(readWithin(50)).to.include({ loaded: 10, electing: 9, ageMs: 0 });
  });
});
