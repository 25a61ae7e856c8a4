import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/cluster.js";
import { check, cpuMs, forEachIndex, median, medianMs, timeMs, total } from "../measure.js";
import { anyBelow, putRecord, startDpaxosStore, valueOf, withModule } from "../stores.js";

export const about = "what 10,000 and 100,000 idle partitions cost a node; IDLE_PARTITIONS lists other counts";

const counts = (process.env.IDLE_PARTITIONS ?? "10000,100000").split(",").map(Number);
const options = withModule(new URL("../collect-on-signal.js", import.meta.url));
const names = ["local-1", "local-2", "local-3"];

/** Each figure is the highest of the three nodes'. */
async function measureRest(cluster) {
  const nodes = Object.values(cluster.testbed.manifest().nodes);
  await until(async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) <= names.length), {
    timeoutMs: 300_000,
    what: "every partition but the directory to leave memory",
  });
  // The journal is merged after five idle seconds, and a slow machine needs longer still to clear up after the creations.
  await sleep(20_000);
  const before = nodes.map(({ pid }) => cpuMs([pid]));
  const watchedMs = await timeMs(() => sleep(30_000));
  const usedMs = nodes.map(({ pid }, index) => cpuMs([pid]) - before[index]);
  for (const { pid } of nodes) process.kill(pid, "SIGUSR2");
  await sleep(1000);
  const metrics = await Promise.all(names.map((name) => cluster.metrics(name)));
  return {
    "CPU %": (100 * Math.max(...usedMs)) / watchedMs,
    "heap MB": Math.max(...metrics.map((each) => each.sum("nodejs_heap_size_used_bytes"))) / 1e6,
    "disk MB": Math.max(...nodes.map(({ dataDir }) => statSync(join(dataDir, "data.mdb")).size)) / 1e6,
  };
}

/** From the start of a killed node's process until it is ready. */
async function restartMs({ testbed }) {
  const start = options.nodes[names[2]];
  const times = [];
  while (times.length < 5) {
    await testbed.kill(names[2]);
    times.push(await timeMs(() => testbed.start(names[2], start).then(() => until(() => testbed.isReady(names[2])))));
  }
  return median(times);
}

export async function run(bench) {
  check(
    counts.every((count, index) => Number.isInteger(count) && count > (counts[index - 1] ?? 0)),
    "IDLE_PARTITIONS is a list of rising counts",
  );
  const store = await startDpaxosStore(bench, counts.at(-1), options);
  const checkOne = async (record) => check((await store.get(record)) === valueOf(record), `record ${record} is there`);
  const rows = [];
  for (const count of counts) {
    const created = rows.at(-1)?.partitions ?? 0;
    const creationsMs = await timeMs(() =>
      forEachIndex(count - created, 256, async (index) => {
        await putRecord(store, created + index);
        if ((created + index + 1) % 10_000 === 0) bench.progress(`${created + index + 1} partitions`);
      }),
    );
    rows.push({
      partitions: count,
      "created per second": (1000 * (count - created)) / creationsMs,
      ...(await measureRest(store.cluster)),
      "waking write ms": await medianMs(200, () => putRecord(store, anyBelow(count))),
      "restart ms": await restartMs(store.cluster),
    });
    await forEachIndex(2000, 64, () => checkOne(anyBelow(count)));
  }
  const over = (row, column) => row[column] / rows[0][column];
  bench.table(
    "Three nodes, each with a copy of every partition",
    rows.map((row) => ({ ...row, "heap ratio": over(row, "heap MB"), "restart ratio": over(row, "restart ms") })),
  );
}
