import { setTimeout as sleep } from "node:timers/promises";
import { defaultTuning } from "#dist/model/tuning.js";
import { until } from "../../test/support/cluster.js";
import { check, cpuMs, eventCount, forEachIndex, scaled, timeMs, total } from "../measure.js";
import { startDpaxosStore, withModule } from "../stores.js";

export const about = "what a pending timer in each of 100,000 idle partitions costs, and how late timers fire";

const queue = "timers";
const dayMs = 86_400_000;
const timerEveryMs = 40;
/** Each node may keep the directory and its zone's directory loaded. */
const awakeMax = 6;

/** Takes messages until it is closed, and notes when each came. It has up to 64 acknowledgements under way. */
function startConsumer(client) {
  const [consumer, firedAtMs, acks] = [client.consume(queue), new Map(), []];
  const ended = (async () => {
    for await (const message of consumer) {
      if (!firedAtMs.has(message.id)) firedAtMs.set(message.id, performance.now());
      if (acks.push(message.ack()) > 64) await acks.shift();
    }
    await Promise.all(acks);
  })();
  return { firedAtMs, stop: () => (consumer.close(), ended) };
}

async function measureRest(cluster, durationMs) {
  const pids = Object.values(cluster.testbed.manifest().nodes).map(({ pid }) => pid);
  const woken = await eventCount(cluster, "partition_woke");
  const before = pids.map((pid) => cpuMs([pid]));
  const watchedMs = await timeMs(() => sleep(durationMs));
  return {
    "CPU % of the busiest node":
      (100 * Math.max(...pids.map((pid, index) => cpuMs([pid]) - before[index]))) / watchedMs,
    "partitions loaded meanwhile": (await eventCount(cluster, "partition_woke")) - woken,
  };
}

/** A timer is late from when it was asked for, so the figures include the way of its request. */
async function measureLateness(store, { firedAtMs }, { label, delayMs, durationMs }) {
  const { partitions } = store;
  const dueAtMs = new Map();
  const count = Math.min(partitions.length, Math.ceil(durationMs / timerEveryMs));
  const firstAtMs = performance.now() + delayMs;
  await forEachIndex(count, 1, async (index) => {
    const [id, nowMs] = [`${label} ${index}`, performance.now()];
    const wait = Math.max(0, Math.round(firstAtMs + timerEveryMs * index - nowMs));
    dueAtMs.set(id, nowMs + wait);
    await partitions[Math.floor((index * partitions.length) / count)].enqueue(queue, id, { id, delayMs: wait });
  });
  await sleep(firstAtMs - 200 - performance.now());
  const awake = await total(store.cluster, "dpaxos_partitions_awake");
  const haveFired = () => [...dueAtMs.keys()].every((id) => firedAtMs.has(id));
  await until(haveFired, { timeoutMs: durationMs + 60_000, what: "every timer to fire" });
  const late = [...dueAtMs].map(([id, atMs]) => firedAtMs.get(id) - atMs).sort((a, b) => a - b);
  const at = (share) => late[Math.min(late.length - 1, Math.floor(share * late.length))];
  const within = (100 * late.filter((ms) => ms <= 200).length) / count;
  return {
    timers: count,
    "loaded before": awake,
    "min ms": late[0],
    "p50 ms": at(0.5),
    "p99 ms": at(0.99),
    "max ms": at(1),
    "% within 200 ms": within,
  };
}

async function measureBacklog(store, { firedAtMs }, count) {
  const before = firedAtMs.size;
  const tookMs = await timeMs(async () => {
    await forEachIndex(count, 64, (index) =>
      store.partitions[(index % 100) % store.partitions.length].enqueue(queue, "now"),
    );
    await until(() => firedAtMs.size === before + count, { timeoutMs: 120_000, what: "every message to be delivered" });
  });
  return { messages: count, "enqueued and delivered per second": (1000 * count) / tookMs };
}

/** `--time` also shortens the time after which a node unloads an idle partition. */
export async function run(bench, { scale, time }) {
  const [count, idleMs] = [scaled(100_000, scale), defaultTuning.idleMs * time];
  const shortened = withModule(new URL("../short-idle.js", import.meta.url), `BENCH_IDLE_MS=${idleMs}`);
  const store = await startDpaxosStore(bench, count, time === 1 ? {} : shortened);
  const { cluster, partitions } = store;
  await forEachIndex(count, 256, async (index) => {
    await partitions[index].enqueue(queue, "tomorrow", { id: "tomorrow", delayMs: dayMs });
    if ((index + 1) % 10_000 === 0) bench.progress(`${index + 1} partitions`);
  });
  await until(async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) <= awakeMax), {
    timeoutMs: 300_000,
    what: "the partitions to leave memory",
  });
  // The journal is merged after five idle seconds, and the garbage of the unloaded partitions is collected some seconds later.
  await sleep(20_000);
  const restMs = Math.max(5000, 30_000 * time);
  const alone = await measureRest(cluster, restMs);
  const consumer = startConsumer(await cluster.connect());
  bench.table("Three nodes at rest, with a timer in each partition", [
    { partitions: count, consumers: 0, ...alone },
    { partitions: count, consumers: 1, ...(await measureRest(cluster, restMs)) },
  ]);

  const durationMs = Math.max(5000, 40_000 * time);
  const delayMs = 1.5 * idleMs + durationMs / 2;
  const lateness = await measureLateness(store, consumer, { label: "unloaded", delayMs, durationMs });
  bench.table("25 timers a second, each in a partition that is unloaded", [lateness]);
  bench.table("Messages without a delay, on 100 partitions", [
    await measureBacklog(store, consumer, scaled(50_000, time)),
  ]);
  await consumer.stop();
  check(!consumer.firedAtMs.has("tomorrow"), "no timer fires early");
}
