/** What dpaxos and a Redis Cluster lose of their acknowledged writes under the same faults. */
import { setTimeout as sleep } from "node:timers/promises";
import { RedisWriter } from "../../test/chaos/redis-writer.js";
import { portOf } from "../../test/redis/raw-connection.js";
import { until } from "../../test/support/cluster.js";
import { check, scaled } from "../measure.js";
import { startRedisCluster } from "./sharded.js";

const tag = "ledger";
const writerCount = 8;

async function startDpaxos(bench) {
  const zones = { name: "two", zones: { east: { nodes: 3 }, west: { nodes: 3 } }, rttMs: { east: { west: 10 } } };
  const cluster = await bench.cluster({ zones });
  const { testbed } = cluster;
  const partition = (await cluster.connect()).partition(tag, { follow: false });
  await partition.create();
  const leader = async () => (await until(() => partition.describe({ timeoutMs: 2000 }))).leader;
  async function replaceLeader(stop, resume) {
    const old = await leader();
    await testbed[stop](old);
    await until(async () => (await leader()) !== old);
    await testbed[resume](old);
    await until(() => testbed.isReady(old));
  }
  return {
    ports: Object.values(testbed.manifest().nodes).map(({ redis }) => portOf(redis)),
    faults: {
      kill: () => replaceLeader("kill", "start"),
      pause: () => replaceLeader("pause", "resume"),
      move: async () => partition.moveTo((await leader()).startsWith("east") ? "west" : "east"),
    },
  };
}

async function measure({ ports }, name, fault, times) {
  const writers = Array.from({ length: writerCount }, (_, index) => {
    const rotated = ports.map((_, at) => ports[(at + index) % ports.length]);
    return new RedisWriter({ ports: rotated, prefix: `{${tag}}${name}/${index}/`, timeoutMs: 15_000 });
  });
  let isOver = false;
  const inject = async () => {
    for (let count = 0; await sleep(700), count < times; count++) await fault();
  };
  const write = async (writer) => {
    while (!isOver) await writer.write();
  };
  await Promise.all([inject().finally(() => (isOver = true)), ...writers.map(write)]);
  const totals = {};
  for (const writer of writers) {
    for (const [what, count] of Object.entries(await writer.audit())) totals[what] = (totals[what] ?? 0) + count;
    writer.close();
  }
  return totals;
}

export async function measureLosses(bench, { scale }) {
  const [rows, times] = [[], scaled(10, scale)];
  const stores = { dpaxos: startDpaxos, "Redis Cluster": () => startRedisCluster(bench, `{${tag}}`) };
  for (const [name, start] of Object.entries(stores)) {
    const store = await start(bench);
    for (const [kind, fault] of Object.entries(store.faults)) {
      bench.progress(`${name}: ${kind}`);
      rows.push({ store: name, fault: kind, times, ...(await measure(store, kind, fault, times)) });
    }
    await bench.stopAll();
  }
  bench.table(`INCRs and RPUSHes of ${writerCount} clients while the leader is killed, paused or moved`, rows);
  for (const { store, lost, surplus, reordered } of rows)
    check(store !== "dpaxos" || lost + surplus + reordered === 0, "dpaxos has each write once and in order");
}
