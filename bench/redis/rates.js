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

/** The run with the median rate, of three that each take about `durationMs`. A first, short run gives their length. */
async function medianBenchmark(options, words, durationMs) {
  const { perSecond } = await benchmark({ ...options, count: 8 * inFlight + Math.round(5 * durationMs) }, words);
  const count = inFlight * Math.ceil((perSecond * durationMs) / 1000 / inFlight);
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
    const options = { callers: inFlight, pids: { servers: pids }, warmUpMs: durationMs, durationMs };
    const sdk = await medianRun(() => call(anyBelow(keyCount)), options);
    const row = (name, perSecond, cpuUs) => ({
      ...{ client: name, command, tags: tagCount, "per second": perSecond },
      ...{ "server µs": cpuUs, "over the SDK": perSecond / sdk.perSecond },
    });
    rows.push(row("SDK", sdk.perSecond, sdk.cpuUs.servers));
    for (const pipeline of pipelines) {
      const words = [command, key, ...(command === "SET" ? [value] : [])];
      const { perSecond, cpuUs } = await medianBenchmark({ port, pids, keyCount, pipeline }, words, durationMs);
      rows.push(row(`redis-benchmark -P ${pipeline}`, perSecond, cpuUs));
    }
  }
  await bench.stopAll();
  return rows;
}

export async function measureRates(bench, { scale, time }) {
  const [keyCount, durationMs] = [scaled(10_000, scale), 3000 * time];
  const rows = [];
  for (const tagCount of [1, keyCount]) rows.push(...(await measureDpaxos(bench, tagCount, keyCount, durationMs)));
  bench.table(`dpaxos on three nodes: values of 100 bytes, ${inFlight} commands in flight`, rows);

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
