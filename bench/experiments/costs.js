import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { measuredRttMs } from "../floors.js";
import { cpuMs, load, meanObservedMs, medianRun, timeMs, total } from "../measure.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore } from "../stores.js";

export const about = "where a write's time goes, and what a put costs as the partitions grow in number";

const keyCount = 10_000;

/** Means, as only those add up. The two rows of code are what is left when the measured parts are taken away. */
async function lonePut(bench, store) {
  const { cluster } = store;
  const { leader, electors } = await store.partitions[0].describe();
  const follower = electors.find((node) => node !== leader);
  const put = () => putRecord(store, anyBelow(keyCount));
  await load(put, { durationMs: 3000 });
  let wholeMs, leaderMs;
  const syncMs = await meanObservedMs(cluster, follower, "sync", async () => {
    leaderMs = await meanObservedMs(cluster, leader, "write", async () => {
      wholeMs = (await load(put, { durationMs: 5000 })).latencyMs.mean;
    });
  });
  const url = cluster.testbed.natsUrl("local");
  const natsMs = await measuredRttMs({ name: "here", url }, { name: "there", url }, 5000);
  const parts = {
    "NATS, from the client to the leader and back": natsMs,
    "NATS, from the leader to a follower and back": natsMs,
    "a follower's commit": syncMs,
    "the nodes' code, and their waits for a core": leaderMs - natsMs - syncMs,
    "the SDK, and the leader's decoding and encoding": wholeMs - leaderMs - natsMs,
    "the whole write": wholeMs,
  };
  bench.table(
    "One put at a time, on loopback",
    Object.entries(parts).map(([part, ms]) => ({ part, ms, "%": (100 * ms) / wholeMs })),
  );
}

async function underLoad(store) {
  const { cluster } = store;
  const counts = () =>
    Promise.all([
      total(cluster, "dpaxos_write_duration_seconds_count"),
      total(cluster, "dpaxos_slots_committed_total"),
    ]);
  const before = await counts();
  const { perSecond, cpuUs } = await medianRun(() => putRecord(store, anyBelow(keyCount)), {
    callers: 256,
    pids: store.pidsByRole,
  });
  const [puts, slots] = (await counts()).map((now, index) => now - before[index]);
  return {
    partitions: store.partitions.length,
    "puts per second": perSecond,
    "puts per slot": puts / slots,
    "nodes µs": cpuUs.nodes,
    "NATS µs": cpuUs.nats,
    "client µs": cpuUs.client,
  };
}

/** What is left when no partition has work: the heartbeats. */
async function atRest(bench, file) {
  const { testbed } = await bench.cluster({ zones: zonesFile(file), delay: false });
  const pids = Object.values(testbed.manifest().nodes).map(({ pid }) => pid);
  await sleep(15_000);
  const before = cpuMs(pids);
  const watchedMs = await timeMs(() => sleep(15_000));
  const share = (cpuMs(pids) - before) / watchedMs / pids.length;
  await bench.stopAll();
  return { nodes: pids.length, "a node's CPU %": 100 * share };
}

export async function run(bench) {
  const rows = [];
  for (const partitions of [1, 10, 100, 1000, 10_000]) {
    bench.progress(`${partitions} partitions`);
    const store = await startDpaxosStore(bench, partitions);
    await fill(store, keyCount);
    rows.push(await underLoad(store));
    if (partitions === 1) await lonePut(bench, store);
    await checkRecords(store, keyCount);
    await bench.stopAll();
  }
  bench.table("Puts, 256 in flight, with the CPU time of each", rows);
  bench.chart("partitions", {
    title: "CPU time for a put",
    kind: "bar",
    x: "partitions",
    y: "µs",
    categories: rows.map((row) => row.partitions),
    series: Object.fromEntries(["nodes", "NATS", "client"].map((part) => [part, rows.map((row) => row[`${part} µs`])])),
  });
  bench.table("A cluster at rest", [await atRest(bench, "one"), await atRest(bench, "paper")]);
}
