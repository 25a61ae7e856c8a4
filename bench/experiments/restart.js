import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { check, choose, forEachIndex, scaled } from "../measure.js";
import { rollingRestart, untilReleasedHasCaughtUp } from "../rolling.js";
import { anyBelow } from "../stores.js";

export const about = "a rolling restart at 500 writes a second on 10,000 partitions, beside the released commit";

const nodes = ["local-1", "local-2", "local-3"];
const warmUpMs = 10_000;
const spreadMsMax = 60_000;

/** Increments random partitions on a fixed schedule, so that a slow period gets its full share of the samples. */
function startWrites(partitions, perSecond) {
  const startedAtMs = performance.now();
  const writes = [];
  const write = async (index, atMs) => {
    const error = await partitions[index].increment("n").then(
      () => undefined,
      (failure) => failure,
    );
    return { index, atMs, tookMs: performance.now() - atMs, error };
  };
  const dueAtMs = () => startedAtMs + (1000 * writes.length) / perSecond;
  const timer = setInterval(() => {
    while (dueAtMs() <= performance.now()) writes.push(write(anyBelow(partitions.length), dueAtMs()));
  }, 2);
  return {
    stop: () => {
      clearInterval(timer);
      return Promise.all(writes);
    },
  };
}

/** Waits until each node leads between a quarter and a half of the loaded partitions, or the time is up. */
async function awaitSpread(cluster, limitMs) {
  const startedAtMs = performance.now();
  for (; ; await sleep(1000)) {
    const led = await Promise.all(
      nodes.map(async (node) => (await cluster.metrics(node)).sum("dpaxos_partitions_leading")),
    );
    const shares = led.map((count) => count / led.reduce((a, b) => a + b));
    const isSpread = shares.every((share) => share >= 0.25 && share <= 0.5);
    const waitedMs = performance.now() - startedAtMs;
    if (!isSpread && waitedMs < limitMs) continue;
    const percentages = shares.map((share) => Math.round(100 * share)).join(", ");
    return { "spread after s": isSpread ? waitedMs / 1000 : "not yet", "% led": percentages };
  }
}

async function checkCounters(partitions, writes) {
  const counts = partitions.map(() => ({ least: 1, most: 1 }));
  for (const { index, error } of writes) {
    if (!error) counts[index].least++;
    if (!error || error.code === "OUTCOME_UNKNOWN") counts[index].most++;
  }
  await forEachIndex(partitions.length, 64, async (index) => {
    const value = Number((await partitions[index].get("n", { timeoutMs: 60_000 })).text());
    check(value >= counts[index].least && value <= counts[index].most, "each write is applied once");
  });
}

async function measure(bench, build, { scale, time }) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false, build });
  const client = await cluster.connect();
  const partitions = Array.from({ length: scaled(10_000, scale) }, (_, index) => client.partition(`user/${index}`));
  await forEachIndex(partitions.length, 64, (index) => partitions[index].increment("n"));
  const load = bench.own(startWrites(partitions, scaled(500, Math.min(1, scale))));
  await sleep(time * warmUpMs);
  const fromMs = performance.now();
  const steps = await rollingRestart(bench, cluster, nodes, build && (() => untilReleasedHasCaughtUp(cluster, client)));
  const spread = await awaitSpread(cluster, time * spreadMsMax);
  const writes = await load.stop();
  await checkCounters(partitions, writes);
  await bench.stopAll();

  const during = writes.filter(({ atMs }) => atMs >= fromMs);
  const times = during.map(({ tookMs }) => tookMs).sort((a, b) => a - b);
  const at = (share) => times[Math.floor(share * (times.length - 1))];
  const failed = during.filter(({ error }) => error).length;
  return { calls: times.length, failed, "p50 ms": at(0.5), "p99 ms": at(0.99), "max ms": at(1), ...steps, ...spread };
}

export async function run(bench, options) {
  const rows = [];
  for (const { name } of choose([{ name: "released" }, { name: "current" }], options.systems, "system")) {
    const build = name === "released" ? (await import("../../test/compatibility/builds.js")).released : undefined;
    bench.progress(`restarting the nodes of the ${name} code`);
    rows.push({ code: name, ...(await measure(bench, build, options)) });
  }
  bench.table("Each of three nodes is stopped and started in turn; each step's time is that of the slowest node", rows);
  check(!rows.some(({ code, failed }) => code === "current" && failed > 0), "no call fails");
}
