import { setTimeout as sleep } from "node:timers/promises";
import { check, choose, cpuMs, forEachIndex, scaled, timeMs, total } from "../measure.js";
import { fill, startDpaxosStore } from "../stores.js";

export const about = "what idle watchers cost a node, on partitions that exist and on names that do not";

const clientCount = 10;
const checkedMax = 200;
/** Long enough for a node to unload the partitions that nothing keeps loaded. */
const settleMs = 95_000;
const measuredMs = 20_000;

const allCases = [
  { name: "none", watchers: 0, exist: false },
  { name: "existing", watchers: 10_000, exist: true },
  { name: "absent", watchers: 10_000, exist: false },
];

/** Each watcher has a partition of its own. `next` is its open read, which a change will end. */
async function startWatchers(store, count) {
  const clients = await Promise.all(Array.from({ length: clientCount }, () => store.cluster.connect()));
  const watchers = [];
  await forEachIndex(count, 256, async (index) => {
    const partition = store.partitions[index];
    const watch = clients[index % clientCount].partition(partition.name).watch();
    await watch.ready;
    const watcher = { partition, hasEnded: false, next: watch[Symbol.asyncIterator]().next() };
    const noteEnd = () => (watcher.hasEnded = true);
    watcher.next.then(noteEnd, noteEnd);
    watchers.push(watcher);
  });
  return watchers;
}

/** A watcher that had stopped watching would also cost nothing. */
async function checkWatchers(watchers) {
  check(!watchers.some(({ hasEnded }) => hasEnded), "every watcher still waits");
  const step = Math.ceil(watchers.length / checkedMax);
  const sample = watchers.filter((_, index) => index % step === 0);
  await forEachIndex(sample.length, 16, async (index) => {
    const { partition, next } = sample[index];
    await partition.put("changed", "");
    const change = await Promise.race([next, sleep(20_000, undefined, { ref: false })]);
    check(change?.value?.key === "changed", `the watcher of ${partition.name} is told of a put`);
  });
}

async function measureCase(bench, { name, watchers: fullCount, exist }, { scale, time }) {
  const count = fullCount && scaled(fullCount, scale);
  bench.progress(`${name}: ${count} watchers`);
  const store = await startDpaxosStore(bench, count);
  if (exist) await fill(store, count);
  const watchers = await startWatchers(store, count);
  await sleep(time * settleMs);

  const { nodes, nats } = store.pidsByRole;
  const groups = [nats, [process.pid], ...nodes.map((pid) => [pid])];
  const before = groups.map(cpuMs);
  const watchedMs = await timeMs(() => sleep(time * measuredMs));
  const [ofNats, ofClients, ...ofNodes] = groups.map(
    (pids, index) => (100 * (cpuMs(pids) - before[index])) / watchedMs,
  );
  const loaded = (await total(store.cluster, "dpaxos_partitions_awake")) / nodes.length;
  await checkWatchers(watchers);
  await bench.stopAll();
  return {
    case: name,
    watchers: count,
    "busiest node %": Math.max(...ofNodes),
    "NATS %": ofNats,
    "clients %": ofClients,
    "loaded at a node": loaded,
  };
}

export async function run(bench, options) {
  const rows = [];
  for (const each of choose(allCases, options.cases, "case")) rows.push(await measureCase(bench, each, options));
  bench.table("CPU time while nothing changes, as a share of one core", rows);
}
