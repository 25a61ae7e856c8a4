import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/cluster.js";
import { change, startWithSpares } from "../../test/support/spares.js";
import { besideBystanders, createBystanders } from "../bystander.js";
import { check, choose, cpuMs, forEachIndex, scaled, serverPids, total } from "../measure.js";
import { startWriters } from "../writers.js";

export const about =
  "replacing a node under writes, with 10,000 idle partitions and beside the released commit; then the other changes";

const usualMs = 5000;
/** The released commit would take hours for more, and its rate does not depend on the count. */
const releasedCountMax = 10_000;
const verifiedMax = 10_000;
const oneZone = { name: "members", zones: { west: { nodes: 4 } } };
const twoZones = { name: "members", zones: { west: { nodes: 5 }, east: { nodes: 3 } }, rttMs: { west: { east: 20 } } };

/** Starts a cluster and fills it. A short run does not wait the minute after which partitions are unloaded. */
async function setUp(bench, options, { count, time }) {
  const cluster = bench.own(await startWithSpares({ ...options, delay: false }));
  const client = await cluster.connect("west");
  await forEachIndex(count, 64, (index) => client.partition(`idle/${index}`).put("k", String(index)));
  const bystanders = await createBystanders(client, 6);
  bench.progress("waiting for the partitions to go idle");
  const areIdle = async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) < 40);
  if (time >= 1) await until(areIdle, { timeoutMs: 300_000 });
  return { cluster, client, bystanders };
}

/** Reads an even sample of the partitions, and compares their copies. */
async function verifySample(client, count, time) {
  const sampleSize = Math.min(count, scaled(verifiedMax, time ** 4));
  await forEachIndex(sampleSize, 128, async (sample) => {
    const index = Math.floor((sample * count) / sampleSize);
    const partition = client.partition(`idle/${index}`);
    check((await partition.get("k")).text() === String(index), "a partition has its value");
    const { ok, copies } = await partition.verify();
    check(ok && copies.length === 3, "a partition has three equal copies");
  });
}

async function replaceOneNode(bench, { count: wanted, time, systems }) {
  const builds = [{ name: "released" }, { name: "current" }];
  const rows = [];
  for (const { name } of choose(builds, systems, "system")) {
    const build = name === "released" ? (await import("../../test/compatibility/builds.js")).released : undefined;
    const count = build ? Math.min(wanted, releasedCountMax) : wanted;
    const options = { zones: oneZone, spares: ["west-4"], build };
    const { cluster, client, bystanders } = await setUp(bench, options, { count, time });
    const { testbed } = cluster;
    await testbed.start("west-4");
    bench.progress(`replacing a node of the ${name} code`);
    let usedMs;
    const { seconds, ...latency } = await besideBystanders(bystanders, time * usualMs, async () => {
      const beforeMs = cpuMs(serverPids(testbed));
      await change(testbed, "west", { kind: "replace", node: "west-1", successor: "west-4" });
      usedMs = cpuMs(serverPids(testbed)) - beforeMs;
    });
    await testbed.wipe("west-1");
    await verifySample(client, count, time);
    await bench.stopAll();
    const perSecond = count / seconds;
    const ratio = perSecond / (rows[0]?.["a second"] ?? perSecond);
    rows.push({
      code: name,
      partitions: count,
      "a second": perSecond,
      ratio,
      "CPU ms each": usedMs / count,
      ...latency,
    });
  }
  bench.table("Replacing a node that serves, beside 100 writes a second to other partitions", rows);
}

async function makeOtherChanges(bench, { count, time }) {
  const options = { zones: twoZones, spares: ["west-4", "west-5"] };
  const { cluster, client, bystanders } = await setUp(bench, options, { count, time });
  const { testbed } = cluster;
  const [other, east] = await Promise.all(["west", "east"].map((zone) => cluster.connect(zone)));
  await client.partition("busy").create({ placement: "manual" });
  const replace = (node, successor) => change(testbed, "east", { kind: "replace", node, successor });
  const steps = {
    "replace a lost disk": [
      () => testbed.wipe("west-2").then(() => testbed.start("west-2")),
      () => replace("west-2", "west-2"),
    ],
    "replace a dead node": [
      () => testbed.wipe("west-3").then(() => testbed.start("west-4")),
      () => replace("west-3", "west-4"),
    ],
    "add a node": [
      () => testbed.start("west-5"),
      () => change(testbed, "east", { kind: "add", node: "west-5", zone: "west" }),
    ],
    "remove the first zone": [
      () => change(testbed, "east", { kind: "removeZone", zone: "west" }),
      () => Promise.all(["west-1", "west-2", "west-4", "west-5"].map((node) => testbed.wipe(node))),
    ],
  };
  const rows = [];
  for (const [name, actions] of Object.entries(steps)) {
    bench.progress(name);
    // These writers record a history, which must be linearizable.
    const stopWriters = await startWriters([client.partition("busy"), other.partition("busy")], 5);
    const figures = await besideBystanders(bystanders, time * usualMs, async () => {
      for (const action of actions) await action();
    });
    await stopWriters();
    rows.push({ change: name, "a second": count / figures.seconds, ...figures });
  }
  bench.table(`Other changes, each with ${count} partitions`, rows);
  let listed = 0;
  for await (const { leaderZones } of east.partitions()) listed += Number(leaderZones.join() === "east");
  check(listed === count + bystanders.length + 1, "the directory has every partition in the zone that is left");
  await verifySample(east, count, time);
}

export async function run(bench, { cases, systems, scale, time }) {
  const all = [
    { name: "replace", run: replaceOneNode },
    { name: "others", run: makeOtherChanges },
  ];
  for (const each of choose(all, cases, "case")) await each.run(bench, { count: scaled(10_000, scale), time, systems });
}
