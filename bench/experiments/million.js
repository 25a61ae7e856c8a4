import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/cluster.js";
import { change, startWithSpares } from "../../test/support/spares.js";
import { check, cpuMs, forEachIndex, serverPids, timeMs, total } from "../measure.js";
import { rollingRestart, runCommand } from "../rolling.js";

export const about =
  "every step in the life of very many partitions on three nodes; --partitions 100000,1000000 compares two counts";

const zones = { name: "million", zones: { local: { nodes: 4 } } };
const [firstNodes, spare] = [["local-1", "local-2", "local-3"], "local-4"];
const sampleMax = 10_000;
const settleMs = 20_000;
const watchMs = 60_000;
const patient = { timeoutMs: 120_000 };

const nameOf = (index) => `user/${index}`;
const valueOf = (index) => `${index} `.padEnd(100, "v");

/** Runs `action`, and gives its time and the servers' CPU time, for each of `count` partitions. */
async function costOf({ testbed }, count, action) {
  const beforeMs = new Map(serverPids(testbed).map((pid) => [pid, cpuMs([pid])]));
  const tookMs = await timeMs(action);
  const usedMs = serverPids(testbed).reduce((sum, pid) => sum + cpuMs([pid]) - (beforeMs.get(pid) ?? 0), 0);
  return { seconds: tookMs / 1000, "µs each": (1000 * tookMs) / count, "CPU µs each": (1000 * usedMs) / count };
}

/** The highest figures of the three nodes, once they are idle. A short run does not wait for the partitions to be unloaded. */
async function measureRest(cluster, count, time) {
  const areIdle = async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) < 20);
  if (time >= 1) await until(areIdle, { timeoutMs: 900_000, what: "the partitions to leave memory" });
  await sleep(time * settleMs);
  const nodes = firstNodes.map((node) => cluster.testbed.manifest().nodes[node]);
  const scrubbedBefore = await total(cluster, "dpaxos_copies_scrubbed_total");
  const beforeMs = nodes.map(({ pid }) => cpuMs([pid]));
  const watchedMs = await timeMs(() => sleep(time * watchMs));
  const usedMs = nodes.map(({ pid }, index) => cpuMs([pid]) - beforeMs[index]);
  const scrubbed = (await total(cluster, "dpaxos_copies_scrubbed_total")) - scrubbedBefore;
  return {
    "idle CPU %": (100 * Math.max(...usedMs)) / watchedMs,
    "scrubbed a second": (1000 * scrubbed) / nodes.length / watchedMs,
    "disk bytes each": Math.max(...nodes.map(({ dataDir }) => statSync(join(dataDir, "data.mdb")).size)) / count,
  };
}

async function live(bench, count, time) {
  const cluster = bench.own(await startWithSpares({ zones, spares: [spare], delay: false }));
  const { testbed } = cluster;
  const client = await cluster.connect();
  const costs = new Map();
  const step = async (name, size, action) => {
    bench.progress(`${count} partitions: ${name}`);
    costs.set(name, await costOf(cluster, size, action));
    bench.progress(
      JSON.stringify(costs.get(name), (_, value) => (typeof value === "number" ? Math.round(value) : value)),
    );
  };

  await step("create", count, () =>
    forEachIndex(count, 256, async (index) => {
      await client.partition(nameOf(index)).put("k", valueOf(index), patient);
      if ((index + 1) % 50_000 === 0) bench.progress(`${index + 1} created`);
    }),
  );
  const node = await measureRest(cluster, count, time);
  bench.progress(JSON.stringify(node));
  await step("restart", count, async () => Object.assign(node, await rollingRestart(bench, cluster, firstNodes)));
  await testbed.start(spare);
  await step("replace a node", count, () =>
    change(testbed, "local", { kind: "replace", node: firstNodes[0], successor: spare }),
  );
  await testbed.wipe(firstNodes[0]);
  const file = join(testbed.dir, "all.backup");
  await step("back up", count, () => runCommand(cluster, "backup", file));
  check(statSync(file).size > count * valueOf(0).length, "the backup has room for every value");

  const sampleSize = Math.min(count, sampleMax);
  const sampled = (sample) => Math.floor((sample * count) / sampleSize);
  await step("read a sample", sampleSize, () =>
    forEachIndex(sampleSize, 64, async (sample) => {
      const entry = await client.partition(nameOf(sampled(sample))).get("k", patient);
      check(entry?.text() === valueOf(sampled(sample)), `${nameOf(sampled(sample))} has its value`);
    }),
  );
  await forEachIndex(Math.ceil(sampleSize / 10), 16, async (sample) => {
    const { ok, copies } = await client.partition(nameOf(sampled(10 * sample))).verify(patient);
    check(ok && copies.length === 3, "a partition has three equal copies");
  });
  await bench.stopAll();
  return { costs, node };
}

export async function run(bench, { partitions = "100000", time }) {
  const counts = partitions.split(",").map(Number);
  check(
    counts.every((count) => Number.isInteger(count) && count > 0),
    "--partitions is a list of counts, such as 100000,1000000",
  );
  let first;
  for (const count of counts) {
    const { costs, node } = await live(bench, count, time);
    first ??= costs;
    const rows = [...costs].map(([step, cost]) => ({
      step,
      ...cost,
      [`over that of ${counts[0]}`]: cost["µs each"] / first.get(step)["µs each"],
    }));
    bench.table(`${count} partitions of one key: what each step costs for each partition`, rows);
    bench.table(`A node with ${count} idle partitions`, [node]);
  }
}
