import { setTimeout as sleep } from "node:timers/promises";
import { defaultTuning } from "#dist/model/tuning.js";
import { until } from "../../test/support/cluster.js";
import { check, choose, cpuMs, eventCount, forEachIndex, scaled, timeMs, total } from "../measure.js";
import { startDpaxosStore, withModule } from "../stores.js";

export const about = "what a pending timer in each of 100,000 idle partitions costs, and how late timers fire";

const queue = "timers";
const dayMs = 86_400_000;
const timersPerSecond = [25, 100, 400];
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
async function measureLateness(store, { firedAtMs }, { perSecond, delayMs, durationMs }) {
  const timerEveryMs = 1000 / perSecond;
  const { partitions } = store;
  const dueAtMs = new Map();
  const count = Math.min(partitions.length, Math.ceil(durationMs / timerEveryMs));
  const firstAtMs = performance.now() + delayMs;
  await forEachIndex(count, 8, async (index) => {
    const [id, nowMs] = [`${perSecond} ${index}`, performance.now()];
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
    "a second": perSecond,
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

/** Runs `action` beside a consumer. */
async function withConsumer({ cluster }, action) {
  const consumer = startConsumer(await cluster.connect());
  const result = await action(consumer);
  await consumer.stop();
  check(!consumer.firedAtMs.has("tomorrow"), "no timer fires early");
  return result;
}

async function reportRest(bench, store, { time }) {
  // The journal is merged after five idle seconds, and the garbage of the unloaded partitions is collected some seconds later.
  await sleep(20_000);
  const measure = async (consumers) => ({
    partitions: store.partitions.length,
    consumers,
    ...(await measureRest(store.cluster, Math.max(10_000, 30_000 * time))),
  });
  bench.table("Three nodes at rest, with a timer in each partition", [
    await measure(0),
    await withConsumer(store, () => measure(1)),
  ]);
}

async function reportLateness(bench, store, { time, idleMs }) {
  const durationMs = Math.max(5000, 40_000 * time);
  const delayMs = 1.5 * idleMs + durationMs / 2;
  const rows = [];
  await withConsumer(store, async (consumer) => {
    for (const perSecond of timersPerSecond)
      rows.push(await measureLateness(store, consumer, { perSecond, delayMs, durationMs }));
  });
  bench.table("Timers, each in a partition that is unloaded", rows);
}

async function reportBacklog(bench, store, { time }) {
  bench.table("Messages without a delay, on 100 partitions", [
    await withConsumer(store, (consumer) => measureBacklog(store, consumer, scaled(50_000, time))),
  ]);
}

const allCases = [
  { name: "rest", measure: reportRest },
  { name: "lateness", measure: reportLateness },
  { name: "backlog", measure: reportBacklog },
];

/** `--time` also shortens the time after which a node unloads an idle partition. */
export async function run(bench, { cases, scale, time }) {
  const chosen = choose(allCases, cases, "case");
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
  for (const { measure } of chosen) await measure(bench, store, { time, idleMs });
}
