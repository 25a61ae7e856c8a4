import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/cluster.js";
import { startEtcd } from "../etcd/cluster.js";
import { check, choose, eventCount, load, median, scaled } from "../measure.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore } from "../stores.js";

export const about = "the gap in writes after the leader's kill -9, beside etcd, and elections under full load";

const kills = 9;

/** Writes rising numbers, one at a time, around `kill`. Gives the longest time between two acknowledgements. */
async function gapMs({ put, get, kill }) {
  let [written, longestMs, lastMs, endMs] = [0, 0, performance.now(), Infinity];
  // At a random moment, so that the kill does not keep step with the heartbeats.
  const killed = sleep(1000 + 300 * Math.random())
    .then(kill)
    .then(() => (endMs = performance.now() + 500));
  while (lastMs < endMs) {
    await put(String(++written));
    longestMs = Math.max(longestMs, performance.now() - lastMs);
    lastMs = performance.now();
  }
  await killed;
  check((await get()) === String(written), "the last write is there");
  return longestMs;
}

/** The client is at a member that lives on, and tries again every 50 ms, so it adds next to nothing to the gap. */
async function etcdGaps(bench) {
  const etcd = bench.own(await startEtcd());
  const gaps = [];
  while (gaps.length < kills) {
    const leader = await etcd.leader();
    const client = await etcd.connect((leader + 1) % 3);
    gaps.push(
      await gapMs({
        put: (value) => until(() => client.put("k", value, 30)),
        get: async () => (await client.get("k")).toString(),
        kill: () => etcd.kill(leader),
      }),
    );
    etcd.start(leader);
  }
  await bench.stopAll();
  return gaps;
}

async function dpaxosGaps(bench) {
  const store = await startDpaxosStore(bench, 1);
  const { testbed } = store.cluster;
  await store.put(0, "");
  const gaps = [];
  while (gaps.length < kills) {
    const { leader } = await store.partitions[0].describe();
    gaps.push(
      await gapMs({ put: (value) => store.put(0, value), get: () => store.get(0), kill: () => testbed.kill(leader) }),
    );
    await testbed.start(leader);
    await until(() => testbed.isReady(leader));
    // A node that has just started waits out the longest lease before it makes promises.
    await sleep(1000);
  }
  await bench.stopAll();
  return gaps;
}

async function electionsUnderLoad(bench, { isSpread, runs }, { scale, time }) {
  const keyCount = scaled(10_000, scale);
  const partitions = isSpread ? keyCount : 1;
  const store = await startDpaxosStore(bench, partitions);
  await fill(store, keyCount);
  const rows = [];
  for (let run = 1; run <= runs; run++) {
    bench.progress(`full load on ${partitions} partitions, run ${run} of ${runs}`);
    const before = await eventCount(store.cluster, "election_started");
    const { perSecond, latencyMs } = await load(() => putRecord(store, anyBelow(keyCount)), {
      callers: 256,
      durationMs: time * 60_000,
    });
    const elections = (await eventCount(store.cluster, "election_started")) - before;
    rows.push({ partitions, "puts per second": perSecond, "slowest ms": latencyMs.max, elections });
  }
  await checkRecords(store, keyCount);
  await bench.stopAll();
  bench.table(`Runs of ${time * 60} s of puts, 256 in flight`, rows);
}

async function gapsAfterKills(bench) {
  const gaps = { etcd: await etcdGaps(bench), dpaxos: await dpaxosGaps(bench) };
  bench.table(
    `The gap in writes, over ${kills} kills`,
    Object.entries(gaps).map(([store, all]) => ({
      store,
      "least ms": Math.min(...all),
      "median ms": median(all),
      "most ms": Math.max(...all),
      "over etcd": median(all) / median(gaps.etcd),
    })),
  );
  const categories = gaps.etcd.map((_, index) => index + 1);
  bench.chart("gaps", { title: "The gap in writes", kind: "bar", x: "kill", y: "ms", categories, series: gaps });
}

const allCases = [
  { name: "gaps", measure: gapsAfterKills },
  { name: "elections-one", measure: electionsUnderLoad, isSpread: false, runs: 1 },
  { name: "elections-many", measure: electionsUnderLoad, isSpread: true, runs: 3 },
];

export async function run(bench, options) {
  for (const each of choose(allCases, options.cases, "case")) await each.measure(bench, each, options);
}
