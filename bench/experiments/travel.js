import { setTimeout as sleep } from "node:timers/promises";
import { loadClusterFile } from "#dist/cluster/file/load.js";
import { zonesFile } from "../bench.js";
import { startEtcd } from "../etcd/cluster.js";
import { tableMs } from "../floors.js";
import { check, load, median, timeMs } from "../measure.js";

export const about = "a user's writes as she crosses the paper's seven zones, with follow, with manual, and on etcd";

const route = ["california", "oregon", "virginia", "ireland", "mumbai", "singapore", "tokyo"];
const staySeconds = 12;
const pauseMs = 250;

/** She writes four times a second, or as often as the store lets her. `at` gives her `put` and `get` in a zone. */
async function travel(at) {
  const startedAtMs = performance.now();
  const seconds = () => (performance.now() - startedAtMs) / 1000;
  const writes = [];
  for (const [stop, zone] of route.entries()) {
    const { put, get } = at(zone);
    while (seconds() < staySeconds * (stop + 1)) {
      const atSeconds = seconds();
      const [ms] = await Promise.all([timeMs(() => put(String(writes.length))), sleep(pauseMs)]);
      writes.push({ zone, atSeconds, ms });
    }
    if (stop === route.length - 1) check((await get()) === String(writes.length - 1), "her last write is there");
  }
  return writes;
}

async function onDpaxos(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("paper") });
  const clients = new Map(await Promise.all(route.map(async (zone) => [zone, await cluster.connect(zone)])));
  bench.progress("warming up");
  await Promise.all(
    [...clients].map(([zone, client]) =>
      load(() => client.partition(`warm/${zone}`).put("k", "v"), { ratePerSecond: 100, durationMs: 10_000 }),
    ),
  );
  const trips = {};
  for (const placement of ["follow", "manual"]) {
    bench.progress(`placement: ${placement}`);
    await clients.get(route[0]).partition(placement).create({ placement });
    trips[`dpaxos, ${placement}`] = await travel((zone) => {
      const partition = clients.get(zone).partition(placement);
      return { put: (value) => partition.put("k", value), get: async () => (await partition.get("k")).text() };
    });
  }
  await bench.stopAll();
  return trips;
}

/** One member in each zone, and the leader where she sets out. She talks to the member beside her. */
async function onEtcd(bench) {
  bench.progress("etcd");
  const config = loadClusterFile(zonesFile("paper"));
  const nodes = route.map((zone) => config.zones.find(({ name }) => name === zone).nodes[0]);
  const rttMs = nodes.map((from) => nodes.map((to) => tableMs(config, from, to)));
  const etcd = bench.own(await startEtcd({ size: route.length, rttMs }));
  await etcd.makeLeader(0);
  const clients = await Promise.all(route.map((_, index) => etcd.connect(index)));
  const writes = await travel((zone) => {
    const client = clients[route.indexOf(zone)];
    return { put: (value) => client.put("k", value), get: async () => (await client.get("k")).toString() };
  });
  check((await etcd.leader()) === 0, "etcd kept its leader");
  return writes;
}

export async function run(bench) {
  const trips = { ...(await onDpaxos(bench)), etcd: await onEtcd(bench) };
  const eachTrip = (value) => Object.fromEntries(Object.entries(trips).map(([name, writes]) => [name, value(writes)]));
  const rows = route.map((zone) => {
    const medians = eachTrip((writes) => median(writes.filter((write) => write.zone === zone).map(({ ms }) => ms)));
    return { zone, ...medians, "etcd over follow": medians.etcd / medians["dpaxos, follow"] };
  });
  bench.table(`The median write in ms, in ${staySeconds} s at each stop`, rows);
  bench.chart("latency", {
    title: "A user's writes as she travels through seven zones",
    x: "seconds",
    y: "ms for a write",
    series: eachTrip((writes) => writes.map(({ atSeconds, ms }) => [atSeconds, ms])),
    bands: route.map((zone, stop) => [
      zone[0].toUpperCase() + zone.slice(1),
      staySeconds * stop,
      staySeconds * (stop + 1),
    ]),
  });
}
