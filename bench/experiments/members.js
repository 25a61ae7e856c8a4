import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/cluster.js";
import { change, startWithSpares } from "../../test/support/spares.js";
import { check, forEachIndex, median, total } from "../measure.js";
import { startWriters } from "../writers.js";

export const about =
  "replacing every node of a zone, then removing that zone, under writes and with 10,000 idle partitions";

const count = Number(process.env.MEMBERS_PARTITIONS ?? 10_000);
const usualMs = 4000;
const zones = { name: "members", zones: { west: { nodes: 5 }, east: { nodes: 3 } }, rttMs: { west: { east: 20 } } };

/** Writes on a fixed schedule, so that a slow period gets its full share of the samples. */
function startPaced(partition) {
  const writes = [];
  const timer = setInterval(() => {
    const atMs = performance.now();
    writes.push(
      partition.put("k", "v").then(
        () => ({ atMs, tookMs: performance.now() - atMs }),
        (error) => ({ error }),
      ),
    );
  }, 20);
  return async () => {
    clearInterval(timer);
    const all = await Promise.all(writes);
    check(
      all.every(({ error }) => !error),
      `no write fails, but ${all.find(({ error }) => error)?.error}`,
    );
    return all;
  };
}

/** Runs `action` under writers, who also run alone before and after it. A failed call or a wrong history ends the run. */
async function underWrites(clients, action) {
  const stopWriters = await startWriters(
    clients.map((client) => client.partition("busy")),
    5,
  );
  const stopPaced = startPaced(clients[0].partition("paced"));
  await sleep(usualMs);
  const fromMs = performance.now();
  await action();
  const untilMs = performance.now();
  await sleep(usualMs);
  const [writes, calls] = await Promise.all([stopPaced(), stopWriters()]);
  const timesOf = (keep) => writes.filter(({ atMs }) => keep(atMs)).map(({ tookMs }) => tookMs);
  const during = timesOf((atMs) => atMs >= fromMs && atMs < untilMs).sort((a, b) => a - b);
  const usual = median(timesOf((atMs) => atMs < fromMs || atMs >= untilMs));
  return {
    seconds: (untilMs - fromMs) / 1000,
    calls: calls.length + writes.length,
    "usual ms": usual,
    "during ms": median(during),
    ratio: median(during) / usual,
    p99: during[Math.floor(0.99 * during.length)],
    slowest: during.at(-1),
  };
}

export async function run(bench) {
  const cluster = bench.own(await startWithSpares({ zones, spares: ["west-4", "west-5"], delay: false }));
  const { testbed } = cluster;
  const [west, other, east] = await Promise.all(["west", "west", "east"].map((zone) => cluster.connect(zone)));
  await forEachIndex(count, 64, (index) => west.partition(`idle/${index}`).put("k", String(index)));
  for (const name of ["busy", "paced"]) await west.partition(name).create({ placement: "manual" });
  bench.progress("waiting for the partitions to go idle");
  await until(async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) < 20), {
    timeoutMs: 300_000,
  });

  const replace = (node, successor) => change(testbed, "east", { kind: "replace", node, successor });
  const steps = {
    "replace a node that serves": [
      () => testbed.start("west-4"),
      () => replace("west-1", "west-4"),
      () => testbed.wipe("west-1"),
    ],
    "replace a lost disk": [
      () => testbed.wipe("west-2").then(() => testbed.start("west-2")),
      () => replace("west-2", "west-2"),
    ],
    "replace a dead node": [
      () => testbed.wipe("west-3").then(() => testbed.start("west-5")),
      () => replace("west-3", "west-5"),
    ],
    "remove the first zone": [
      () => undefined,
      () => change(testbed, "east", { kind: "removeZone", zone: "west" }),
      () => Promise.all(["west-2", "west-4", "west-5"].map((node) => testbed.wipe(node))),
    ],
  };
  const rows = [];
  for (const [name, actions] of Object.entries(steps)) {
    bench.progress(name);
    const figures = await underWrites([west, other], async () => {
      for (const action of actions) await action();
    });
    rows.push({ change: name, ...figures });
  }
  bench.table(`Writes to one partition, while ${count} idle ones follow each change`, rows);

  let listed = 0;
  for await (const { leaderZones } of east.partitions()) listed += Number(leaderZones.join() === "east");
  check(listed === count + 2, "the directory has every partition in the zone that is left");
  await forEachIndex(count, 128, async (index) => {
    const partition = east.partition(`idle/${index}`);
    check((await partition.get("k")).text() === String(index), "a partition has its value");
    const { ok, copies } = await partition.verify();
    check(ok && copies.length === 3, "a partition has three equal copies");
  });
  bench.table("Afterwards", [{ "partitions read and verified": count }]);
}
