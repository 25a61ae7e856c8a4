import { readFileSync } from "node:fs";
import { runLoad } from "#dist/bench/load.js";

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** The items whose `name` is in `names`, or all if there is no such list. `kind` says what they are, for the error. */
export function choose(items, names, kind) {
  const known = items.map(({ name }) => name);
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new Error(`there is no ${kind} ${JSON.stringify(unknown)}; the ${kind}s are ${known.join(", ")}`);
  return items.filter(({ name }) => names?.includes(name) ?? true);
}

export function scaled(count, scale) {
  return Math.max(1, Math.round(count * scale));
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

/**
 * Runs a load several times, and gives the run with the median rate. `cpuUs` has the CPU time that a call cost this
 * process, as `client`, and each named list of processes in `pids`.
 */
export async function medianRun(call, { pids = {}, repeats = 3, warmUpMs = 3000, durationMs = 3000, ...options }) {
  const groups = Object.entries({ ...pids, client: [process.pid] });
  const runs = [];
  while (runs.length < repeats) {
    let before;
    const onStart = () => (before = groups.map(([, group]) => cpuMs(group)));
    const run = await load(call, { ...options, warmUpMs: runs.length === 0 ? warmUpMs : 200, durationMs, onStart });
    const costs = groups.map(([name, group], index) => [name, (1000 * (cpuMs(group) - before[index])) / run.calls]);
    runs.push({ ...run, cpuUs: Object.fromEntries(costs) });
  }
  return runs.sort((a, b) => a.perSecond - b.perSecond)[repeats >> 1];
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

/** The mean of what a node adds to one of its histograms while `action` runs. */
export async function meanObservedMs(cluster, node, histogram, action) {
  const read = async () => {
    const metrics = await cluster.metrics(node);
    return ["sum", "count"].map((part) => metrics.sum(`dpaxos_${histogram}_duration_seconds_${part}`));
  };
  const before = await read();
  await action();
  const [seconds, count] = (await read()).map((now, index) => now - before[index]);
  check(count > 0, `${node} has timed a ${histogram}`);
  return (1000 * seconds) / count;
}

export const eventCount = (cluster, event) => total(cluster, "dpaxos_events_total", { event });

export function check(condition, what) {
  if (!condition) throw new Error(`the experiment's check failed: ${what}`);
}

/** Writes one key after another until `action` has ended, and gives the latencies' median, p99 and maximum. */
export async function latenciesDuring(partition, action) {
  let isOver = false;
  const running = action().finally(() => (isOver = true));
  const times = [];
  const write = async () => {
    while (!isOver) times.push(await timeMs(() => partition.put("k", "v")));
  };
  await Promise.all([running, write()]);
  times.sort((a, b) => a - b);
  const at = (share) => times[Math.floor(share * (times.length - 1))];
  return { "put p50 ms": at(0.5), "put p99 ms": at(0.99), "put max ms": at(1) };
}
