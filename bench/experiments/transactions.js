import { zonesFile } from "../bench.js";
import { check, choose, forEachIndex, load, median, medianMs, medianRun, scaled, timeMs } from "../measure.js";
import { startProfiledStore } from "../profile/store-profiler.js";
import { anyBelow, startDpaxosStore } from "../stores.js";

export const about = "transactions across partitions: a commit between two zones, the rate in one, and contention";

const numberAt = async (partition, key) => Number((await partition.get(key))?.text() ?? 0);

/** The time from the end of a transfer's reads to its answer, against the bound that the two phases should keep. */
async function commitBetweenZones(bench, { scale }) {
  const cluster = await bench.cluster({ zones: zonesFile("three") });
  const [here, ...others] = cluster.testbed.config.zones.map(({ name }) => name);
  const client = await cluster.connect(here);
  const near = client.partition("near");
  await near.create({ placement: "manual" });
  const rows = [];
  for (const zone of others) {
    await (await cluster.connect(zone)).partition(zone).create({ placement: "manual" });
    const localMs = await medianMs(scaled(200, scale), () => near.put("other", "v"));
    const rttMs = cluster.testbed.config.rttMs.get(here).get(zone);
    const times = [];
    while (times.length < scaled(60, scale)) {
      let readAtMs;
      await client.transact(async (tx) => {
        const [from, to] = [tx.partition("near"), tx.partition(zone)];
        const [left, right] = await Promise.all([numberAt(from, zone), numberAt(to, "n")]);
        from.put(zone, String(left - 1));
        to.put("n", String(right + 1));
        readAtMs = performance.now();
      });
      times.push(performance.now() - readAtMs);
    }
    check((await numberAt(client.partition(zone), "n")) === times.length, "each transfer has arrived once");
    const [commitMs, floorMs] = [median(times), rttMs + 2 * localMs];
    rows.push({
      to: zone,
      "round trip ms": rttMs,
      "local commit ms": localMs,
      "commit ms": commitMs,
      "over a round trip and two local commits": commitMs / floorMs,
    });
  }
  bench.table(`A transfer from ${here}, after its reads (medians)`, rows);
}

/** Each caller has keys of its own, so that the rate is not that of conflicts. */
async function rateInOneZone(bench, { scale, time, profile }) {
  const rows = [];
  for (const count of [2, scaled(1000, scale)]) {
    const store = await (profile ? startProfiledStore : startDpaxosStore)(bench, count);
    const { partitions } = store;
    const client = await store.cluster.connect();
    await forEachIndex(count, 64, (index) => partitions[index].put("first", "0"));
    const pair = () => {
      const first = anyBelow(count);
      return [first, (first + 1 + anyBelow(count - 1)) % count].map((index) => partitions[index].name);
    };
    let serial = 0;
    const key = () => `k${serial++ % 5000}`;
    const calls = {
      "a single put": () => client.partition(pair()[0]).put(key(), "0"),
      "two increments": () =>
        client.transact((tx) => {
          const [[from, to], account] = [pair(), key()];
          tx.partition(from).increment(account, -1);
          tx.partition(to).increment(account, 1);
        }),
      "two reads and two puts": () =>
        client.transact(async (tx) => {
          const [[from, to], account] = [pair().map((name) => tx.partition(name)), key()];
          const [left, right] = await Promise.all([numberAt(from, account), numberAt(to, account)]);
          from.put(account, String(left - 1));
          to.put(account, String(right + 1));
        }),
    };
    // Four processes on two cores take several seconds to compile the code of transactions.
    const options = { callers: 256, pids: store.pidsByRole, warmUpMs: 10_000 * time, durationMs: 3000 * time };
    let putsPerSecond;
    for (const [call, run] of Object.entries(calls)) {
      const { perSecond, cpuUs } = await medianRun(run, options);
      if (profile && call === "two reads and two puts")
        await store.profile(`${count}-partitions`, () => load(run, { ...options, warmUpMs: 0 }));
      putsPerSecond ??= perSecond;
      rows.push({
        partitions: count,
        call,
        "per second": perSecond,
        "over puts": perSecond / putsPerSecond,
        "nodes µs": cpuUs.nodes,
        "client µs": cpuUs.client,
      });
    }
    let sum = 0;
    await forEachIndex(count, 64, async (index) => {
      for await (const entry of partitions[index].list()) sum += Number(entry.text());
    });
    check(sum === 0, "the accounts add up to 0");
    await bench.stopAll();
  }
  bench.table("One zone, 256 calls in flight", rows);
}

async function contention(bench, { scale }) {
  const callers = 200;
  const { cluster } = await startDpaxosStore(bench, 1);
  const clients = await Promise.all(Array.from({ length: 10 }, () => cluster.connect()));
  const rows = [];
  for (const [partitions, clientCount] of [
    [1, 1],
    [2, 1],
    [1, 10],
    [2, 10],
  ]) {
    bench.progress(`${partitions} partitions, ${clientCount} clients`);
    const names = Array.from({ length: partitions }, (_, index) => `hot/${clientCount}/${partitions}/${index}`);
    const count = (index) =>
      clients[index % clientCount].transact(
        async (tx) => {
          const all = names.map((name) => tx.partition(name));
          const values = await Promise.all(all.map((each) => numberAt(each, "n")));
          all.forEach((each, at) => each.put("n", String(values[at] + 1)));
        },
        { timeoutMs: 60_000 },
      );
    const runs = [];
    while (runs.length < scaled(5, scale)) {
      const inRowMs = await timeMs(() => forEachIndex(callers, 1, count));
      const atOnceMs = await timeMs(() => forEachIndex(callers, callers, count));
      runs.push({ "in a row ms": inRowMs, "at once ms": atOnceMs, ratio: atOnceMs / inRowMs });
    }
    for (const name of names)
      check((await numberAt(clients[0].partition(name), "n")) === 2 * callers * runs.length, "each call counts once");
    rows.push({ partitions, clients: clientCount, ...runs.sort((a, b) => a.ratio - b.ratio)[runs.length >> 1] });
  }
  bench.table(`${callers} transactions that read and write one key in each partition`, rows);
}

const cases = [
  { name: "commit", measure: commitBetweenZones },
  { name: "rate", measure: rateInOneZone },
  { name: "contention", measure: contention },
];

export async function run(bench, options) {
  for (const { name, measure } of choose(cases, options.cases, "case")) {
    bench.progress(name);
    await measure(bench, options);
    await bench.stopAll();
  }
}
