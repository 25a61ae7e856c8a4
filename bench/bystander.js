import { setTimeout as sleep } from "node:timers/promises";
import { check, median } from "./measure.js";

const everyMs = 10;

function p99(times) {
  return times.toSorted((a, b) => a - b)[Math.floor(0.99 * times.length)];
}

/**
 * Runs `action` beside writes to other partitions, which also run alone for `usualMs` before and after it. They are on a fixed
 * schedule, so that a slow period gets its full share of the samples. A failed write ends the run.
 */
export async function besideBystanders(partitions, usualMs, action) {
  const writes = [];
  const timer = setInterval(() => {
    const atMs = performance.now();
    writes.push(
      partitions[writes.length % partitions.length].put("k", "v").then(
        () => ({ atMs, tookMs: performance.now() - atMs }),
        (error) => ({ error }),
      ),
    );
  }, everyMs);
  let fromMs, untilMs;
  try {
    await sleep(usualMs);
    fromMs = performance.now();
    await action();
    untilMs = performance.now();
    await sleep(usualMs);
  } finally {
    clearInterval(timer);
  }
  const all = await Promise.all(writes);
  const failed = all.find(({ error }) => error);
  check(!failed, `no bystander's write fails, but ${failed?.error}`);
  const timesOf = (keep) => all.filter(({ atMs }) => keep(atMs)).map(({ tookMs }) => tookMs);
  const during = timesOf((atMs) => atMs >= fromMs && atMs < untilMs);
  const usual = timesOf((atMs) => atMs < fromMs || atMs >= untilMs);
  return {
    seconds: (untilMs - fromMs) / 1000,
    "usual ms": median(usual),
    "during ms": median(during),
    "usual p99": p99(usual),
    "during p99": p99(during),
    "p99 ratio": p99(during) / p99(usual),
  };
}

/** Partitions that stay in the client's zone, each written once. */
export function createBystanders(client, count) {
  const create = async (_, index) => {
    const partition = client.partition(`bystander/${index}`);
    await partition.create({ placement: "manual" });
    await partition.put("k", "v");
    return partition;
  };
  return Promise.all(Array.from({ length: count }, create));
}
