import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { check, forEachIndex, timeMs } from "../measure.js";

export const about = "another partition's latency while a large one is deleted, moved, expires or is abused";

const mebibyte = 1024 * 1024;
const usualMs = 5000;
const long = { timeoutMs: 600_000 };
const oneZone = { name: "neighbours", zones: { a: { nodes: 3 } } };
const twoZones = { name: "neighbours", zones: { a: { nodes: 3 }, b: { nodes: 3 } }, rttMs: { a: { b: 1 } } };

/** Puts `count` keys in transactions of about half a megabyte. `fields` gives what each put has besides. */
async function fill(partition, count, valueBytes, fields = () => ({})) {
  const value = randomBytes(valueBytes);
  const batch = Math.max(1, Math.min(1000, Math.floor(mebibyte / 2 / valueBytes)));
  await forEachIndex(Math.ceil(count / batch), 2, (index) => {
    const keys = Array.from({ length: Math.min(batch, count - index * batch) }, (_, at) => `k${index * batch + at}`);
    return partition.txn({ ops: keys.map((key) => ({ op: "put", key, value, ...fields() })) }, long);
  });
}

/** Makes sure of a partition's size, and returns the action on it. */
function filled(count, valueBytes, action) {
  return async (partition, scale) => {
    const keys = Math.ceil(count * scale);
    await fill(partition, keys, valueBytes);
    check((await partition.describe()).keys === keys, "every key is stored");
    await sleep(2000);
    return () => action(partition, keys);
  };
}

const destroy = async (partition) => check((await partition.destroy(long)).deleted, "the partition is deleted");

async function move(partition, keys) {
  const moved = await partition.moveTo("b", long);
  check(moved.leader.startsWith("b") && moved.keys === keys, "the partition has arrived");
}

async function expire(partition, scale) {
  const keys = Math.ceil(400_000 * scale);
  // All keys get one deadline, which must lie after the last put. A trial tells how long those will take.
  const trialMs = await timeMs(() => fill(partition, keys / 10, 16, () => ({ ttlMs: 3_600_000 })));
  const dueAtMs = performance.now() + 20 * trialMs + 2000;
  await fill(partition, keys, 16, () => ({ ttlMs: Math.max(1000, Math.round(dueAtMs - performance.now())) }));
  check(performance.now() < dueAtMs - 1000, "the keys are stored before they fall due");
  await sleep(dueAtMs - performance.now() - 200);
  return async () => {
    while ((await partition.describe(long)).keys > 0) await sleep(500);
  };
}

async function touch(partition, scale) {
  const keys = Math.ceil(2100 * scale);
  await fill(partition, keys, mebibyte, () => ({ ttlMs: 3_600_000 }));
  await sleep(2000);
  return async () => {
    for (let index = 0; index < keys; index++)
      check((await partition.touch(`k${index}`, 7_200_000, long)).found, "a key is there");
    // A partition writes its state when it leaves memory, which is within 90 s.
    await sleep(92_000 * Math.min(1, scale));
  };
}

async function checkOften(partition) {
  const { revision } = await partition.put("k", randomBytes(mebibyte));
  const txn = {
    checks: Array.from({ length: 999 }, () => ({ key: "k", revision })),
    ops: [{ op: "put", key: "n", value: "v" }],
  };
  return async () => {
    // One round is over too soon for a percentile.
    for (let round = 0; round < 10; round++) {
      const results = await Promise.all(Array.from({ length: 10 }, () => partition.txn(txn, long)));
      check(
        results.every(({ ok }) => ok),
        "the checks hold",
      );
      await sleep(200);
    }
  };
}

/** `prepare` fills the partition, and returns what is to be measured. */
const allCases = {
  "delete-large": { zones: oneZone, prepare: filled(3000, 100_000, destroy) },
  "delete-small": { zones: oneZone, prepare: filled(300_000, 16, destroy) },
  "move-large": { zones: twoZones, prepare: filled(3000, 100_000, move) },
  "move-small": { zones: twoZones, prepare: filled(300_000, 16, move) },
  expire: { zones: oneZone, prepare: expire },
  touch: { zones: oneZone, prepare: touch },
  checks: { zones: oneZone, prepare: checkOften },
};

/** One caller on each partition puts every few milliseconds while `action` runs. Gives the worst partition's figures. */
async function latencyDuring(partitions, action) {
  let isOver = false;
  let failures = 0;
  const callers = partitions.map(async (partition) => {
    const times = [];
    while (!isOver) {
      times.push(await timeMs(() => partition.put("k", "v").catch(() => failures++)));
      await sleep(3);
    }
    return times.sort((a, b) => a - b);
  });
  const tookMs = await timeMs(action).finally(() => (isOver = true));
  const all = await Promise.all(callers);
  const worst = (share) => Math.max(...all.map((times) => times[Math.ceil(share * times.length) - 1]));
  return { tookMs, failures, calls: all.flat().length, p99: worst(0.99), slowest: worst(1) };
}

/** Waits until no node has background work left, as rows are removed after the call that deletes them has returned. */
async function untilQuiet(cluster, nodes) {
  for (const node of nodes) while ((await cluster.metrics(node)).sum("dpaxos_background_jobs") > 0) await sleep(1000);
}

/** Samples the largest memory of a node, without the pages of LMDB's file, which the system takes back at will. */
function watchMemory(pids) {
  let peakMiB = 0;
  const mibOf = (pid) => /RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024;
  const timer = setInterval(() => (peakMiB = Math.max(peakMiB, ...pids.map(mibOf))), 100);
  return { stop: () => (clearInterval(timer), peakMiB) };
}

async function runCase(bench, name, scale) {
  const { zones, prepare } = allCases[name];
  const cluster = await bench.cluster({ zones, delay: false });
  const { testbed } = cluster;
  const nodes = testbed.config.zones.flatMap((zone) => zone.nodes);
  const clients = await Promise.all(testbed.config.zones.map((zone) => cluster.connect(zone.name)));
  const large = clients[0].partition("large");
  const neighbours = clients.map((client, index) => client.partition(`neighbour-${index}`));
  for (const partition of [large, ...neighbours]) await partition.create({ placement: "manual" });
  // A neighbour that has the same leader is the worst off.
  await neighbours[0].handoff((await large.describe()).leader);
  await latencyDuring(neighbours, () => sleep(usualMs));
  const usual = await latencyDuring(neighbours, () => sleep(usualMs));

  const action = await prepare(large, scale);
  const downs = () =>
    nodes.flatMap((node) => readFileSync(testbed.logFile(node), "utf8").match(/a peer is down/g) ?? []).length;
  const downsBefore = downs();
  const memory = bench.own(watchMemory(nodes.map((node) => testbed.manifest().nodes[node].pid)));
  const during = await latencyDuring(neighbours, async () => {
    await action();
    await sleep(500);
    await untilQuiet(cluster, nodes);
  });
  return {
    case: name,
    seconds: during.tookMs / 1000,
    calls: during.calls,
    "usual p99 ms": usual.p99,
    "p99 ms": during.p99,
    ratio: during.p99 / usual.p99,
    "slowest ms": during.slowest,
    failed: during.failures,
    "taken for dead": downs() - downsBefore,
    "peak MiB": Math.round(memory.stop()),
  };
}

export async function run(bench, { cases = Object.keys(allCases), scale }) {
  for (const name of cases) check(name in allCases, `${name} is one of ${Object.keys(allCases).join(", ")}`);
  check(scale > 0, "--scale is a number above 0");
  const rows = [];
  for (const name of cases) {
    rows.push(await runCase(bench, name, scale));
    bench.progress(`${name}: p99 is ${rows.at(-1).ratio.toFixed(1)} times the usual one`);
    await bench.stopAll();
  }
  bench.table(`Puts to a neighbouring partition${scale === 1 ? "" : `, at ${scale} of the full sizes`}`, rows);
  check(
    rows.every((row) => row.failed === 0 && row["taken for dead"] === 0),
    "no call fails and no node is taken for dead",
  );
}
