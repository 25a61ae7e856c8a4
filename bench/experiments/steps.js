import { choose, cpuMs, load, scaled } from "../measure.js";
import { nowUs, openNodeProfiler } from "../profile/node-profiler.js";
import { timeByStep } from "../profile/steps.js";
import { between } from "../profile/summary.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore, startFloorStore, withModule } from "../stores.js";

export const about = "what each step of a put costs under full load, beside the floor store";

const allCases = [
  { name: "one", isSpread: false },
  { name: "many", isSpread: true },
];
const systems = [startDpaxosStore, startFloorStore];

/** Profiles all three nodes, and returns their microseconds for one put, by step. */
async function measure(bench, start, partitions, { keyCount, time }) {
  const profiler = await openNodeProfiler(bench);
  const store = await start(bench, partitions, withModule(profiler.module, profiler.variable));
  await fill(store, keyCount);
  const put = () => load(() => putRecord(store, anyBelow(keyCount)), { callers: 256, durationMs: time * 6000 });
  await put();
  const { nodes } = store.pidsByRole;
  await Promise.all(nodes.map(profiler.start));
  const [startUs, cpuMsBefore] = [nowUs(), cpuMs(nodes)];
  const { calls } = await put();
  const [endUs, cpuUs] = [nowUs(), 1000 * (cpuMs(nodes) - cpuMsBefore)];
  const costs = new Map();
  for (const profile of await Promise.all(nodes.map(profiler.stop)))
    for (const [step, us] of timeByStep(between(profile, startUs, endUs)))
      costs.set(step, (costs.get(step) ?? 0) + us / calls);
  await checkRecords(store, keyCount);
  await bench.stopAll();
  return { name: store.name, costs: costs.set("CPU time of all threads", cpuUs / calls) };
}

export async function run(bench, { cases, scale, time }) {
  const keyCount = scaled(10_000, scale);
  const columns = [];
  for (const { isSpread } of choose(allCases, cases, "case"))
    for (const start of systems) columns.push(await measure(bench, start, isSpread ? keyCount : 1, { keyCount, time }));
  const rowOf = (step) => ({ step, ...Object.fromEntries(columns.map(({ name, costs }) => [name, costs.get(step)])) });
  bench.table("Microseconds of the three nodes' main threads for one put", [...columns[0].costs.keys()].map(rowOf));
}
