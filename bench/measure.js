import { readFileSync } from "node:fs";
import { runLoad } from "#dist/bench/load.js";

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export async function timeMs(action) {
  const startedAtMs = performance.now();
  await action();
  return performance.now() - startedAtMs;
}

/** The median of `count` calls, one after another. */
export async function medianMs(count, action) {
  const times = [];
  while (times.length < count) times.push(await timeMs(() => action(times.length)));
  return median(times);
}

/** As `runLoad`, but a failed call fails the experiment. */
export async function load(call, options) {
  const result = await runLoad(call, options);
  if (result.failures > 0) throw result.firstFailure;
  return result;
}

/** Calls `action` for each number below `count`, with `callers` calls open at a time. */
export async function forEachIndex(count, callers, action) {
  let next = 0;
  const work = async () => {
    while (next < count) await action(next++);
  };
  await Promise.all(Array.from({ length: callers }, work));
}

/** The CPU time that the processes have used, all their threads together. Linux counts it in hundredths of a second. */
export function cpuMs(pids) {
  const ticksOf = (pid) => readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
  return 10 * pids.flatMap(ticksOf).reduce((sum, ticks) => sum + Number(ticks), 0);
}

/** The testbed's nodes and NATS servers that run. */
export function serverPids(testbed) {
  const { nodes, zones } = testbed.manifest();
  return [...Object.values(nodes), ...Object.values(zones)].flatMap(({ pid }) => pid ?? []);
}

/** A metric, added up over all nodes that run. */
export async function total(cluster, name, labels) {
  const running = Object.entries(cluster.testbed.manifest().nodes).filter(([, { state }]) => state === "running");
  const all = await Promise.all(running.map(([node]) => cluster.metrics(node)));
  return all.reduce((sum, metrics) => sum + metrics.sum(name, labels), 0);
}

export const eventCount = (cluster, event) => total(cluster, "dpaxos_events_total", { event });

export function check(condition, what) {
  if (!condition) throw new Error(`the experiment's check failed: ${what}`);
}
