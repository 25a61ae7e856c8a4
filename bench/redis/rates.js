/** `redis-benchmark` on a node's Redis port, beside the SDK on the same cluster, and on Redis. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { portOf } from "../../test/redis/raw-connection.js";
import { connectResp } from "../../test/redis/resp-client.js";
import { zonesFile } from "../bench.js";
import { check, cpuMs, forEachIndex, median, medianRun, scaled, serverPids } from "../measure.js";
import { anyBelow } from "../stores.js";
import { startRedis } from "./cluster.js";

const value = "v".repeat(100);
const inFlight = 256;
const pipelines = [1, 16];

/** `redis-benchmark` puts twelve digits in place of `__rand_int__`. */
const digits = (number) => String(number).padStart(12, "0");

async function benchmark({ port, pids, keyCount, pipeline, count }, words) {
  const flags = ["-p", port, "-c", inFlight / pipeline, "-P", pipeline, "-r", keyCount, "-n", count, "--csv"];
  const before = cpuMs(pids);
  const { stdout } = await promisify(execFile)("redis-benchmark", [...flags, ...words].map(String));
  const perSecond = Number(stdout.trim().split("\n").at(-1).split('","')[1]);
  return { perSecond, cpuUs: (1000 * (cpuMs(pids) - before)) / count };
}

/**
 * The run with the median rate, of three that each take about `durationMs`. A short run gives the length of one that warms up, as
 * the SDK does, and that one gives theirs.
 */
async function medianBenchmark(options, words, durationMs) {
  let count = 16 * inFlight;
  for (let round = 0; round < 2; round++) {
    const { perSecond } = await benchmark({ ...options, count }, words);
    count = inFlight * Math.ceil((perSecond * durationMs) / 1000 / inFlight);
  }
  const runs = [];
  while (runs.length < 3) runs.push(await benchmark({ ...options, count }, words));
  return runs.find((run) => run.perSecond === median(runs.map((each) => each.perSecond)));
}

/** Has the node find every partition's leader, as the SDK's client has while it wrote the keys. */
async function readAll(port, key, keyCount) {
  const idle = await Promise.all(Array.from({ length: 64 }, () => connectResp(port)));
  await forEachIndex(keyCount, idle.length, async (record) => {
    const connection = idle.pop();
    const reply = await connection.call("GET", key.replace("__rand_int__", digits(record)));
    check(reply === `$${value}`, "the Redis port has the SDK's keys");
    idle.push(connection);
  });
  for (const connection of idle) connection.close();
}

async function measureDpaxos(bench, tagCount, keyCount, durationMs) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const [client, pids] = [await cluster.connect(), serverPids(cluster.testbed)];
  const partitions = Array.from({ length: tagCount }, (_, index) => client.partition(digits(index)));
  const keyOf = (record) => (tagCount === 1 ? digits(record) : "k");
  const calls = {
    SET: (record) => partitions[record % tagCount].put(keyOf(record), value),
    GET: (record) => partitions[record % tagCount].get(keyOf(record)),
  };
  await forEachIndex(keyCount, inFlight, calls.SET);
  // With one tag the client is at the leader, as the SDK is. With many, its node leads a third of them.
  const port = portOf(cluster.testbed.redisUrl((await partitions[0].describe()).leader));
  const key = tagCount === 1 ? `{${digits(0)}}__rand_int__` : "{__rand_int__}k";
  await readAll(port, key, keyCount);
  const rows = [];
  for (const [command, call] of Object.entries(calls)) {
    bench.progress(`${command} on ${tagCount} tags`);
    const options = { pids: { servers: pids }, warmUpMs: durationMs, durationMs };
    const sdkWith = (callers) => medianRun(() => call(anyBelow(keyCount)), { ...options, callers });
    const row = (name, open, perSecond, cpuUs, sdk) => ({
      ...{ client: name, command, tags: tagCount, "in flight": open, "per second": perSecond },
      ...{ "server µs": cpuUs, "over the SDK": perSecond / sdk.perSecond },
    });
    const sdk = await sdkWith(inFlight);
    rows.push(row("SDK", inFlight, sdk.perSecond, sdk.cpuUs.servers, sdk));
    for (const pipeline of pipelines) {
      const words = [command, key, ...(command === "SET" ? [value] : [])];
      const { perSecond, cpuUs } = await medianBenchmark({ port, pids, keyCount, pipeline }, words, durationMs);
      rows.push(row(`redis-benchmark -P ${pipeline}`, inFlight, perSecond, cpuUs, sdk));
      if (command === "GET" || tagCount === 1 || pipeline === 1) continue;
      // A pipeline's writes to several tags go one by one, to keep their order. So does a caller of the SDK that needs an order.
      const connections = inFlight / pipeline;
      const ordered = await sdkWith(connections);
      rows.push(row("SDK", connections, ordered.perSecond, ordered.cpuUs.servers, ordered));
      rows.push(row("the same run of redis-benchmark", connections, perSecond, cpuUs, ordered));
    }
  }
  await bench.stopAll();
  return rows;
}

export async function measureRates(bench, { scale, time }) {
  const [keyCount, durationMs] = [scaled(10_000, scale), 3000 * time];
  const rows = [];
  for (const tagCount of [1, keyCount]) rows.push(...(await measureDpaxos(bench, tagCount, keyCount, durationMs)));
  bench.table("dpaxos on three nodes, with values of 100 bytes", rows);

  const { port, pids } = await startRedis(bench);
  const theirs = [];
  for (const words of [
    ["SET", "__rand_int__", value],
    ["GET", "__rand_int__"],
  ]) {
    for (const pipeline of pipelines) {
      const { perSecond } = await medianBenchmark({ port, pids: pids.nodes, keyCount, pipeline }, words, durationMs);
      theirs.push({ client: `redis-benchmark -P ${pipeline}`, command: words[0], "per second": perSecond });
    }
  }
  bench.table("Redis with appendfsync always and two replicas, for which it does not wait", theirs);
}
