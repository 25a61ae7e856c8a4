import { setTimeout as sleep } from "node:timers/promises";
import { check, choose, eventCount, forEachIndex, load, scaled, timeMs } from "../measure.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore, withModule } from "../stores.js";

export const about = "the memory of a loaded partition, and puts on 100,000 partitions that are all in use";

/** Longer than a node waits before it merges an idle journal, and shorter than it keeps an idle partition loaded. */
const settleMs = 7000;

/** Each node's live memory, and the number of partitions that it has loaded. */
async function measureNodes(cluster) {
  const nodes = Object.entries(cluster.testbed.manifest().nodes);
  // A buffer's memory is counted as free only some time after the collection that finds it unused.
  for (let collection = 0; collection < 2; collection++) {
    for (const [, { pid }] of nodes) process.kill(pid, "SIGUSR2");
    await sleep(500);
  }
  const measureNode = async ([node]) => {
    const { sum } = await cluster.metrics(node);
    const [heap, buffers] = [sum("nodejs_heap_size_used_bytes"), sum("nodejs_external_memory_bytes")];
    return { node, heap, buffers, loaded: sum("dpaxos_partitions_awake") };
  };
  return Promise.all(nodes.map(measureNode));
}

/** Divides the growth in memory by the growth in loaded partitions, so that a node's fixed costs drop out. */
async function memory(bench, { scale }) {
  const counts = [scaled(2000, scale), scaled(12_000, scale)];
  const options = withModule(new URL("../collect-on-signal.js", import.meta.url));
  const store = await startDpaxosStore(bench, counts[1], options);
  const measured = [];
  for (const count of counts) {
    bench.progress(`${count} partitions`);
    await fill(store, count);
    // The first partitions may have been unloaded while the last were created.
    await fill(store, count);
    await checkRecords(store, count);
    await sleep(settleMs);
    measured.push(await measureNodes(store.cluster));
  }
  const rows = measured[1].map((after, index) => {
    const growth = (field) => after[field] - measured[0][index][field];
    check(growth("loaded") > (counts[1] - counts[0]) / 2, `${after.node} has kept most partitions loaded`);
    const [heap, buffers] = ["heap", "buffers"].map((field) => growth(field) / growth("loaded") / 1000);
    return { node: after.node, loaded: after.loaded, "heap kB": heap, "buffers kB": buffers, kB: heap + buffers };
  });
  bench.table("The memory of one loaded partition with one key", rows);
}

async function rate(bench, { scale, time }) {
  const counts = [scaled(10_000, scale), scaled(100_000, scale)];
  const store = await startDpaxosStore(bench, counts[1]);
  const rows = [];
  for (const count of counts) {
    const created = rows.at(-1)?.partitions ?? 0;
    bench.progress(`creating ${count - created} partitions`);
    const creationMs = await timeMs(() =>
      forEachIndex(count - created, 256, (index) => putRecord(store, created + index)),
    );
    // After this pass the client has seen every partition lately, as it would if all were in use.
    await fill(store, count);
    const electionsBefore = await eventCount(store.cluster, "election_started");
    const { perSecond, latencyMs } = await load(() => putRecord(store, anyBelow(count)), {
      callers: 256,
      warmUpMs: time * 5000,
      durationMs: time * 30_000,
    });
    rows.push({
      partitions: count,
      "creation s": creationMs / 1000,
      "puts per second": perSecond,
      "p99 ms": latencyMs.p99,
      elections: (await eventCount(store.cluster, "election_started")) - electionsBefore,
      "rate over the first": perSecond / (rows[0]?.["puts per second"] ?? perSecond),
    });
  }
  await checkRecords(store, counts[1]);
  bench.table("Puts on partitions drawn evenly, 256 in flight", rows);
}

const allCases = [
  { name: "memory", measure: memory },
  { name: "rate", measure: rate },
];

export async function run(bench, options) {
  for (const { measure } of choose(allCases, options.cases, "case")) {
    await measure(bench, options);
    await bench.stopAll();
  }
}
