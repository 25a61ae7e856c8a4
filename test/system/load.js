import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "chai";
import { until } from "../support/cluster.js";

/** Keeps one increment of `n` going on each partition. `stop` waits for the last, and throws if any has failed. */
export function keepIncrementing(partitions, pauseMs = 0) {
  const values = [];
  let stopped = false;
  const running = Promise.all(
    partitions.map(async (partition) => {
      while (!stopped) {
        values.push((await partition.increment("n", 1, { timeoutMs: 30_000 })).value);
        if (pauseMs > 0) await sleep(pauseMs);
      }
    }),
  );
  running.catch(() => (stopped = true));
  return {
    values,
    /** Resolves once `count` further increments have succeeded. */
    async progress(count = 20) {
      const target = values.length + count;
      await until(() => values.length >= target || stopped, { what: "further increments", timeoutMs: 30_000 });
      if (stopped) await running;
    },
    async stop() {
      stopped = true;
      await running;
      return values;
    },
  };
}

/** Every increment took effect once: the values are 1 to their number, and the key ends at that number. */
export async function expectExactCount(partition, values) {
  const sorted = values.toSorted((a, b) => a - b);
  expect(sorted.findIndex((value, index) => value !== index + 1)).to.equal(-1);
  expect((await partition.get("n")).text()).to.equal(String(values.length));
}
