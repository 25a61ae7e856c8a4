import { setTimeout as sleep } from "node:timers/promises";
import { runLoad } from "#dist/bench/load.js";
import { keyOf } from "#dist/bench/records.js";
import { zonesFile } from "../bench.js";
import { check, eventCount, load, total } from "../measure.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore, valueOf } from "../stores.js";

export const about = "memory, elections and a quiet neighbour while clients send more than a node can take";

/** Longer than a call's deadline, so that a call that is starved fails. */
const durationMs = 15_000;

async function floodOnePartition(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const client = await cluster.connect();
  const [busy, quiet] = [client.partition("busy"), client.partition("quiet")];
  await Promise.all([busy.put("k", "v"), quiet.put("k", "v")]);
  const { leader } = await busy.describe();
  await quiet.handoff(leader);
  const elections = await eventCount(cluster, "election_started");
  const value = "v".repeat(8000);

  const rows = [];
  for (const clientCount of [1, 4, 16]) {
    const clients = await Promise.all(Array.from({ length: clientCount }, () => cluster.connect()));
    const handles = clients.map((each) => each.partition("busy"));
    const callers = 1000 * clientCount;
    const flood = runLoad((caller) => handles[caller % clientCount].put(`k${caller % 1000}`, value), {
      callers,
      durationMs,
    });
    const neighbour = runLoad(() => quiet.put("k", "v"), { ratePerSecond: 10, durationMs });
    let residentMax = 0;
    for (let second = 0; second < durationMs / 1000; second++) {
      residentMax = Math.max(residentMax, (await cluster.metrics(leader)).sum("process_resident_memory_bytes"));
      await sleep(1000);
    }
    const { perSecond, failures, firstFailure } = await flood;
    rows.push({
      callers,
      "puts per second": perSecond,
      "told to wait": await total(cluster, "dpaxos_requests_total", { answer: "overloaded" }),
      failed: failures > 0 ? `${failures} ${firstFailure.code}` : 0,
      "leader's MB": residentMax / 1e6,
      "quiet p50 ms": (await neighbour).latencyMs.p50,
      "quiet failed": (await neighbour).failures,
      elections: (await eventCount(cluster, "election_started")) - elections,
    });
  }
  check((await busy.verify()).ok, "the copies are equal");
  bench.table("Values of 8 kB to one partition", rows);
}

/** Calls arrive whether or not earlier ones have ended, at multiples of what the cluster has just been seen to serve. */
async function floodManyPartitions(bench) {
  const count = 10_000;
  const store = await startDpaxosStore(bench, count);
  await fill(store, count);
  const { perSecond: capacity } = await load(() => putRecord(store, anyBelow(count)), {
    callers: 256,
    warmUpMs: 5000,
    durationMs: 3000,
  });
  const clients = await Promise.all(Array.from({ length: 20 }, () => store.cluster.connect()));
  const put = () => {
    const record = anyBelow(count);
    return clients[record % clients.length].partition(`bench/${record}`).put(keyOf(record), valueOf(record));
  };
  const rows = [];
  for (const share of [0.5, 2]) {
    const elections = await eventCount(store.cluster, "election_started");
    const { perSecond, failures, calls } = await runLoad(put, { ratePerSecond: share * capacity, durationMs });
    rows.push({
      "offered a second": share * capacity,
      "over capacity": share,
      served: calls,
      "rate over capacity": perSecond / capacity,
      failed: failures,
      elections: (await eventCount(store.cluster, "election_started")) - elections,
    });
  }
  await checkRecords(store, count);
  bench.table("20 clients that write to 10,000 partitions at a fixed rate", rows);
}

export async function run(bench) {
  await floodOnePartition(bench);
  await bench.stopAll();
  await floodManyPartitions(bench);
}
