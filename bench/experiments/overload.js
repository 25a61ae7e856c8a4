import { execFileSync } from "node:child_process";
import { availableParallelism } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { runLoad } from "#dist/bench/load.js";
import { keyOf } from "#dist/bench/records.js";
import { zonesFile } from "../bench.js";
import { check, choose, eventCount, forEachIndex, load, scaled, total } from "../measure.js";
import { Recovery } from "../recovery.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore, valueOf } from "../stores.js";

export const about = "memory, elections and a quiet neighbour while clients send more than a node can take";

/** Longer than a call's deadline, so that a call that is starved fails. */
const floodMs = 15_000;

async function floodOnePartition(bench, { time }) {
  const durationMs = time * floodMs;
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

/**
 * Has the `callers` share a fixed rate, and resolves once their last call has ended. Each has a load of its own, since
 * one load stops sending at 10,000 open calls. Only calls that end in time count as served.
 */
async function offer(callers, ratePerSecond, durationMs) {
  const endAtMs = performance.now() + durationMs;
  const options = { ratePerSecond: ratePerSecond / callers.length, durationMs };
  let [sent, served] = [0, 0];
  const offerFrom = async (call) => {
    const counted = async () => {
      sent++;
      await call();
      if (performance.now() <= endAtMs) served++;
    };
    return runLoad(counted, { ...options, signal: AbortSignal.timeout(Math.ceil(durationMs)) });
  };
  const runs = await Promise.all(callers.map(offerFrom));
  return {
    sentPerSecond: (1000 * sent) / durationMs,
    servedPerSecond: (1000 * served) / durationMs,
    failures: runs.reduce((sum, { failures }) => sum + failures, 0),
    p90Ms: Math.max(...runs.map(({ latencyMs }) => latencyMs.p90)),
  };
}

function pin(pid, cores) {
  execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", cores, String(pid)]);
}

/**
 * Gives this process a core of its own, and the cluster the others. Making twice the calls that the cluster serves takes most of a
 * core, which the cluster would otherwise lose just when it is measured.
 */
function separateCores(bench, { pidsByRole: { nodes, nats } }) {
  const last = availableParallelism() - 1;
  check(last > 0, "the machine has two cores");
  for (const pid of [...nodes, ...nats]) pin(pid, `0-${last - 1}`);
  pin(process.pid, String(last));
  bench.own({ stop: () => pin(process.pid, `0-${last}`) });
}

/** Offers half of what the cluster has just been seen to serve, then twice that capacity, then half again. */
async function floodManyPartitions(bench, { scale, time }) {
  const count = scaled(10_000, scale);
  const durationMs = time * floodMs;
  const store = await startDpaxosStore(bench, count);
  await fill(store, count);
  separateCores(bench, store);
  const putAny = () => putRecord(store, anyBelow(count));
  const { perSecond: capacity } = await load(putAny, { callers: 256, warmUpMs: time * 5000, durationMs: time * 5000 });

  const clients = await Promise.all(Array.from({ length: Math.min(20, count) }, () => store.cluster.connect()));
  const callers = clients.map((client, index) => () => {
    const record = index + clients.length * anyBelow(Math.floor(count / clients.length));
    return client.partition(`bench/${record}`).put(keyOf(record), valueOf(record));
  });
  // Each client first learns where its partitions are.
  await forEachIndex(3 * count, 256, (index) => callers[index % callers.length]());
  const usual = await offer(callers, capacity / 2, durationMs);
  const electionsBefore = await eventCount(store.cluster, "election_started");
  const flooding = offer(callers, 2 * capacity, durationMs);
  await sleep(durationMs);
  const slowMs = 2 * usual.p90Ms;
  const [ofFlooders, ofBystander] = [new Recovery(slowMs), new Recovery(slowMs)];
  const [flood, after] = await Promise.all([
    flooding,
    offer(
      callers.map((call) => () => ofFlooders.observe(call)),
      capacity / 2,
      durationMs,
    ),
    offer([() => ofBystander.observe(putAny)], 100, durationMs),
  ]);
  const elections = (await eventCount(store.cluster, "election_started")) - electionsBefore;
  await checkRecords(store, count);

  bench.table(
    `${clients.length} clients that write to ${count} partitions at a fixed rate; 256 callers reach ${Math.round(capacity)} a second`,
    Object.entries({ before: usual, overload: flood, after }).map(([phase, result]) => ({
      phase,
      "sent over capacity": result.sentPerSecond / capacity,
      "served over capacity": result.servedPerSecond / capacity,
      failed: result.failures,
      "p90 ms": result.p90Ms,
    })),
  );
  bench.table(`Seconds from the overload's end until nine calls in ten take at most ${Math.round(slowMs)} ms`, [
    {
      "the same clients": ofFlooders.seconds() ?? "never",
      "another client": ofBystander.seconds() ?? "never",
      elections,
    },
  ]);
}

const allCases = [
  { name: "one-partition", measure: floodOnePartition },
  { name: "many-partitions", measure: floodManyPartitions },
];

export async function run(bench, options) {
  for (const { measure } of choose(allCases, options.cases, "case")) {
    await measure(bench, options);
    await bench.stopAll();
  }
}
