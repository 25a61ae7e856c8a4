import { choose, load, medianRun, scaled, timeMs } from "../measure.js";
import { startProfiledStore } from "../profile/store-profiler.js";
import {
  anyBelow,
  checkRecords,
  fill,
  putRecord,
  startDpaxosStore,
  startEtcdStore,
  startFloorStore,
  startRedisStore,
} from "../stores.js";

export const about = "the targets for puts and gets, as ratios over etcd, beside the floor store and Redis";

/** Above this share of its servers' CPU time, etcd's client slows etcd too much for a fair ratio. */
const etcdClientShareMax = 0.2;

const figures = {
  "a second": ({ perSecond }) => perSecond,
  "median ms": ({ latencyMs }) => latencyMs.p50,
  "p99 ms": ({ latencyMs }) => latencyMs.p99,
};

const put = (store, record) => putRecord(store, record);
const get = (store, record) => store.get(record);
/** Puts warm up for long, since V8 compiles code late that runs only once for each commit. */
const loads = {
  puts: { call: put, figure: "a second", callers: 256, warmUpMs: 6000, durationMs: 6000 },
  gets: { call: get, figure: "a second", callers: 256, warmUpMs: 1500, durationMs: 3000 },
  steady: { call: put, figure: "p99 ms", ratePerSecond: 1000, warmUpMs: 1000, durationMs: 8000 },
  loneGet: { call: get, figure: "median ms", warmUpMs: 500, durationMs: 2000 },
  lonePut: { call: put, figure: "median ms", warmUpMs: 10_000, durationMs: 2000 },
};

/** `target` is the least ratio over etcd for a rate, and the greatest for a latency. */
const allCases = [
  { name: "puts-many", load: loads.puts, isSpread: true, target: 1.5 },
  { name: "puts-one", load: loads.puts, isSpread: false, target: 2.5 },
  { name: "gets-many", load: loads.gets, isSpread: true, target: 3 },
  { name: "gets-one", load: loads.gets, isSpread: false, target: 5 },
  { name: "steady-many", load: loads.steady, isSpread: true, target: 1.5 },
  { name: "lone-get-many", load: loads.loneGet, isSpread: true, target: 1 },
  { name: "lone-put-many", load: loads.lonePut, isSpread: true, target: 1.4 },
  { name: "lone-put-one", load: loads.lonePut, isSpread: false, target: 1.4 },
];

/** No target depends on the floor store or on Redis, so their loads run for half of the time. */
const allSystems = [
  { name: "etcd", start: startEtcdStore, hasPartitions: false, timeShare: 1 },
  { name: "dpaxos", start: startDpaxosStore, hasPartitions: true, timeShare: 1 },
  { name: "floor", start: startFloorStore, hasPartitions: true, timeShare: 0.5 },
  { name: "redis", start: startRedisStore, hasPartitions: false, timeShare: 0.5 },
];

async function measureCase(store, { name, load: { call, warmUpMs, durationMs, ...pace } }, keyCount, time) {
  const callAny = () => call(store, anyBelow(keyCount));
  await load(callAny, { ...pace, durationMs: time * warmUpMs });
  const measure = () =>
    medianRun(callAny, { ...pace, pids: store.pidsByRole, repeats: 1, warmUpMs: 0, durationMs: time * durationMs });
  return store.profile ? store.profile(name, measure) : measure();
}

/** Measures `cases` on one cluster. Cases with the same load share a run. */
async function measureCluster(bench, system, partitions, cases, { keyCount, time }) {
  const store = await system.start(bench, partitions);
  const fillMs = await timeMs(() => fill(store, keyCount));
  bench.progress(`${store.name}: the first ${keyCount} puts took ${(fillMs / 1000).toFixed(1)} s`);
  const runs = new Map();
  for (const each of cases) {
    if (!runs.has(each.load)) runs.set(each.load, await measureCase(store, each, keyCount, time * system.timeShare));
  }
  await checkRecords(store, keyCount);
  return {
    setUp: { system: system.name, partitions, seconds: fillMs / 1000, "puts a second": (1000 * keyCount) / fillMs },
    results: cases.map((each) => ({ system: system.name, case: each, ...runs.get(each.load) })),
  };
}

function clustersFor(system, cases, keyCount) {
  if (!system.hasPartitions) return [{ partitions: 1, cases }];
  return [
    { partitions: 1, cases: cases.filter(({ isSpread }) => !isSpread) },
    { partitions: keyCount, cases: cases.filter(({ isSpread }) => isSpread) },
  ].filter((cluster) => cluster.cases.length > 0);
}

const clientShare = ({ cpuUs }) => cpuUs.client / (cpuUs.nodes + (cpuUs.nats ?? 0));

function detailRow(result) {
  return {
    case: result.case.name,
    system: result.system,
    ...Object.fromEntries(Object.entries(figures).map(([name, figureOf]) => [name, figureOf(result)])),
    "nodes µs": result.cpuUs.nodes,
    "NATS µs": result.cpuUs.nats,
    "client µs": result.cpuUs.client,
    "client over servers": clientShare(result),
  };
}

/** `results` are those of one case, and include etcd's. */
function ratioRow({ name, load: { figure }, target }, results, systems) {
  const resultOf = (system) => results.find((result) => result.system === system);
  const etcd = resultOf("etcd");
  const ratioOf = (system) => resultOf(system) && figures[figure](resultOf(system)) / figures[figure](etcd);
  const others = systems.filter((system) => system.name !== "etcd");
  const isRate = figure === "a second";
  const isMet = isRate ? ratioOf("dpaxos") >= target : ratioOf("dpaxos") <= target;
  const verdict = clientShare(etcd) > etcdClientShareMax ? "void: etcd's client is too costly" : isMet ? "yes" : "no";
  return {
    case: name,
    figure,
    "etcd's figure": figures[figure](etcd),
    ...Object.fromEntries(others.map((system) => [system.name, ratioOf(system.name) ?? "failed"])),
    target: `${isRate ? "at least" : "at most"} ${target}`,
    met: resultOf("dpaxos") && verdict,
    "etcd's client over servers": clientShare(etcd),
  };
}

function report(bench, measured, cases, systems) {
  const results = measured.flatMap((cluster) => cluster.results);
  const resultsOf = (each) => results.filter((result) => result.case === each);
  bench.table(
    "The first put of each key, which also creates the partitions",
    measured.map(({ setUp }) => setUp),
  );
  bench.table("Values of 100 bytes, with the CPU time of one call", cases.flatMap(resultsOf).map(detailRow));
  if (!results.some(({ system }) => system === "etcd")) return;
  bench.table(
    "Ratios over etcd",
    cases.map((each) => ratioRow(each, resultsOf(each), systems)),
  );
}

export async function run(bench, options) {
  const cases = choose(allCases, options.cases, "case");
  const systems = choose(allSystems, options.systems, "system").map((system) =>
    options.profile && system.name === "dpaxos" ? { ...system, start: startProfiledStore } : system,
  );
  const sizes = { keyCount: scaled(10_000, options.scale), time: options.time };
  const measured = [];
  const failures = [];
  for (const system of systems) {
    for (const cluster of clustersFor(system, cases, sizes.keyCount)) {
      try {
        measured.push(await measureCluster(bench, system, cluster.partitions, cluster.cases, sizes));
      } catch (error) {
        failures.push(`${system.name} was not measured: ${error.stack}`);
      }
      await bench.stopAll();
    }
  }
  if (measured.length > 0) report(bench, measured, cases, systems);
  if (failures.length > 0) throw new Error(failures.join("\n"));
}
