import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { program, start } from "../../test/cli/command.js";
import { until } from "../../test/support/cluster.js";
import { zonesFile } from "../bench.js";
import { check, choose, cpuMs, forEachIndex, scaled, serverPids, timeMs, total } from "../measure.js";

export const about =
  "the time and the memory of backups, restores, exports and imports: of many partitions, and of large ones";

/** A process's own memory, without the pages of the files that it has mapped. */
function ownMegabytes(pid) {
  try {
    return Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0) / 1000;
  } catch {
    return 0;
  }
}

/** The CPU time of the children of this process that have ended. Linux counts it in hundredths of a second. */
function endedChildrenCpuMs() {
  const fields = readFileSync("/proc/self/stat", "utf8").split(") ")[1].split(" ");
  return 10 * (Number(fields[13]) + Number(fields[14]));
}

/** Runs a command, and gives its result, its time, and the CPU time and most memory that it and the nodes took. */
async function measure({ testbed }, words) {
  const pids = Object.values(testbed.manifest().nodes).map(({ pid }) => pid);
  const cpuBefore = [endedChildrenCpuMs(), cpuMs(serverPids(testbed))];
  const startedAtMs = performance.now();
  const { child, ended } = start(
    [process.execPath, program, ...words, "--json", "--server", testbed.natsUrl("local")],
    {
      timeoutMs: 3_600_000,
    },
  );
  const peak = { command: 0, node: 0 };
  const timer = setInterval(() => {
    peak.command = Math.max(peak.command, ownMegabytes(child.pid));
    peak.node = Math.max(peak.node, ...pids.map(ownMegabytes));
  }, 20);
  const { status, stdout, stderr } = await ended;
  clearInterval(timer);
  check(status === 0, stderr);
  const seconds = (performance.now() - startedAtMs) / 1000;
  const cpu = {
    "command's CPU ms": endedChildrenCpuMs() - cpuBefore[0],
    "servers' CPU ms": cpuMs(serverPids(testbed)) - cpuBefore[1],
  };
  return { result: JSON.parse(stdout), seconds, ...cpu, "command's MB": peak.command, "a node's MB": peak.node };
}

const newCluster = (bench) => bench.cluster({ zones: zonesFile("one"), delay: false });

/** Creates partitions of 1 kB, and gives functions that time a command on them against that creation. */
async function smallPartitions(bench, scale) {
  const count = scaled(10_000, scale);
  const cluster = await newCluster(bench);
  const client = await cluster.connect();
  const put = (index) => client.partition(`user:${index}`).put("k", randomBytes(500).toString("hex"));
  const cpuBefore = cpuMs(serverPids(cluster.testbed));
  const createSeconds = (await timeMs(() => forEachIndex(count, 256, put))) / 1000;
  bench.progress(
    `created in ${createSeconds.toFixed(1)} s, with ${cpuMs(serverPids(cluster.testbed)) - cpuBefore} ms of CPU`,
  );
  const path = (name) => join(cluster.testbed.dir, name);
  // What any command takes to start, connect and end.
  const { seconds: startSeconds, ...startCosts } = await measure(cluster, [
    "backup",
    path("empty"),
    "--prefix",
    "none",
  ]);
  delete startCosts.result;
  const rows = [
    {
      step: "backup of nothing",
      seconds: startSeconds,
      "of creating": startSeconds / createSeconds,
      "without the start": 0,
      ...startCosts,
    },
  ];
  async function time(step, words, expected, target = cluster) {
    const { result, seconds, ...memory } = await measure(target, words);
    for (const [field, value] of Object.entries(expected))
      check(result[field] === value, `${step} has ${value} as ${field}, and not ${result[field]}`);
    const ratios = {
      "of creating": seconds / createSeconds,
      "without the start": (seconds - startSeconds) / createSeconds,
    };
    rows.push({ step, seconds, ...ratios, ...memory });
    bench.progress(`${step}: ${seconds.toFixed(2)} s`);
  }
  async function timeBackups(state) {
    await time(`backup, ${state}`, ["backup", path("full")], { partitions: count });
    const changed = scaled(count, 0.01);
    await forEachIndex(changed, 32, (index) => put(Math.floor((index * count) / changed)));
    const words = ["backup", path("next"), "--since", path("full")];
    await time(`incremental, ${state}`, words, { partitions: changed, unchanged: count - changed });
  }
  const figures = `created in ${createSeconds.toFixed(1)} s`;
  const show = () => bench.table(`${count} partitions of 1 kB, ${figures}`, rows);
  return { count, cluster, path, time, timeBackups, show };
}

async function manyLoaded(bench, scale) {
  const { timeBackups, show } = await smallPartitions(bench, scale);
  await timeBackups("just created");
  show();
}

async function manyCopied(bench, scale) {
  const { count, path, time, show } = await smallPartitions(bench, scale);
  await time("backup", ["backup", path("full")], { partitions: count });
  await time("export", ["export", path("all.csv")], { records: count });
  await time("restore into a new cluster", ["restore", path("full")], { restored: count }, await newCluster(bench));
  await time("import into a new cluster", ["import", path("all.csv")], { imported: count }, await newCluster(bench));
  show();
}

async function manyIdle(bench, scale) {
  const { cluster, timeBackups, show } = await smallPartitions(bench, scale);
  const isIdle = async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) < 20);
  const untilIdle = () => until(isIdle, { timeoutMs: 600_000, what: "the partitions to be unloaded" });
  await untilIdle();
  await timeBackups("idle");
  await untilIdle();
  for (const node of Object.keys(cluster.testbed.manifest().nodes)) {
    await cluster.testbed.kill(node);
    await cluster.testbed.start(node);
  }
  await timeBackups("after a restart");
  show();
}

async function large(bench, scale) {
  const cluster = await newCluster(bench);
  const client = await cluster.connect();
  const rows = [];
  for (const [name, keys] of [
    ["small", 3000],
    ["large", 30_000],
  ]) {
    await forEachIndex(scaled(keys, scale), 32, (index) =>
      client.partition(name).put(`k${index}`, randomBytes(10_000)),
    );
  }
  for (const verb of ["backup", "restore"]) {
    for (const name of ["small", "large"]) {
      const file = join(cluster.testbed.dir, `${name}.backup`);
      const figures = await measure(
        cluster,
        verb === "backup" ? [verb, file, "--prefix", name] : [verb, file, "--overwrite"],
      );
      delete figures.result;
      rows.push({ command: verb, "file MB": statSync(file).size / 1e6, ...figures });
    }
  }
  bench.table("One partition", rows);
}

const all = [
  { name: "many", run: manyLoaded },
  { name: "copy", run: manyCopied },
  { name: "idle", run: manyIdle },
  { name: "large", run: large },
];

export async function run(bench, { cases, scale = 1 } = {}) {
  for (const each of choose(all, cases, "case")) {
    await each.run(bench, scale);
    await bench.stopAll();
  }
}
