import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { commandLine } from "../../test/chaos/command-line.js";
import { until } from "../../test/support/cluster.js";
import { zonesFile } from "../bench.js";
import {
  check,
  choose,
  cpuMs,
  eventCount,
  forEachIndex,
  median,
  medianRun,
  scaled,
  timeMs,
  total,
} from "../measure.js";
import { startProfiledStore } from "../profile/store-profiler.js";
import { anyBelow, fill, putRecord, startDpaxosStore, startEtcdStore } from "../stores.js";

export const about =
  "creating partitions, each with its first write, beside etcd's puts; the disk that each takes; and a generated name's first write";

const callers = 256;
const rounds = 5;
const value = "a small value";
/** Longer than a node waits before it merges an idle journal. */
const mergeMs = 11_000;

/** The handles are not kept, so that this process stays small with a million partitions. */
async function startCreating(bench, { profile }) {
  const store = await (profile ? startProfiledStore : startDpaxosStore)(bench, 1);
  await putRecord(store, 0);
  const client = await store.cluster.connect();
  const partition = (index) => client.partition(`user:${(Math.imul(index, 0x9e3779b1) >>> 0).toString(16)}`);
  return {
    ...store,
    create: (first, count) => forEachIndex(count, callers, (index) => partition(first + index).put("name", value)),
    checkSample: (count) =>
      forEachIndex(Math.min(count, 1000), 64, async () =>
        check((await partition(anyBelow(count)).get("name"))?.text() === value, "a new partition has its key"),
      ),
  };
}

async function etcdPutsPerSecond(bench, time) {
  const store = await startEtcdStore(bench);
  await fill(store, 10_000);
  const options = { callers, warmUpMs: 3000 * time, durationMs: 3000 * time };
  const { perSecond } = await medianRun(() => putRecord(store, anyBelow(10_000)), options);
  await bench.stopAll();
  return perSecond;
}

/** What the cluster and this process have spent so far. */
async function costsOf({ cluster, pidsByRole }) {
  return {
    "nodes µs": 1000 * cpuMs(pidsByRole.nodes),
    "NATS µs": 1000 * cpuMs(pidsByRole.nats),
    "client µs": 1000 * cpuMs([process.pid]),
    messages: await total(cluster, "dpaxos_peer_messages_sent_total"),
    slots: await eventCount(cluster, "slot_chosen"),
    syncs: await total(cluster, "dpaxos_sync_duration_seconds_count"),
    elections: await eventCount(cluster, "election_started"),
  };
}

async function rate(bench, options) {
  const withEtcd = options.systems?.includes("etcd") ?? true;
  const etcdRate = withEtcd ? await etcdPutsPerSecond(bench, options.time) : undefined;
  const store = await startCreating(bench, options);
  const count = scaled(20_000, options.scale);
  const rows = [];
  for (let round = 0; round < rounds; round++) {
    const before = await costsOf(store);
    const create = async () => ({ calls: count, tookMs: await timeMs(() => store.create(round * count, count)) });
    const { tookMs } = await (store.profile && round === rounds - 1 ? store.profile("rate", create) : create());
    const costs = Object.entries(await costsOf(store)).map(([what, cost]) => [what, (cost - before[what]) / count]);
    const perSecond = (1000 * count) / tookMs;
    bench.progress(`${(round + 1) * count} partitions, ${Math.round(perSecond)} a second`);
    rows.push({
      partitions: (round + 1) * count,
      "per second": perSecond,
      ...(withEtcd && { "etcd's puts": etcdRate, "over etcd": perSecond / etcdRate }),
      ...Object.fromEntries(costs),
    });
  }
  await store.checkSample(rounds * count);
  bench.table(`New partitions with their first write, ${callers} in flight, and the cost of one`, rows);
}

/** A partition has written all its rows only once it has left memory. Every node also has a copy of the directory. */
async function disk(bench, options) {
  const store = await startCreating(bench, options);
  const { cluster } = store;
  const count = scaled(100_000, options.scale);
  await store.create(0, count);
  const nodes = Object.entries(cluster.testbed.manifest().nodes);
  await until(async () => (await sleep(1000), (await total(cluster, "dpaxos_partitions_awake")) <= nodes.length), {
    timeoutMs: 600_000,
    what: "every partition but the directory to leave memory",
  });
  await sleep(mergeMs);
  const rows = [];
  for (const [node, { dataDir }] of nodes) {
    const bytesOfOne = () => statSync(join(dataDir, "data.mdb")).size / count;
    const bytes = bytesOfOne();
    const compactionMs = await timeMs(async () => {
      const { status, stderr } = await commandLine(cluster.testbed)(["compact", node], 3_600_000);
      check(status === 0, `${node} is compacted: ${stderr}`);
    });
    rows.push({ node, partitions: count, bytes, compacted: bytesOfOne(), "compaction s": compactionMs / 1000 });
  }
  await store.checkSample(count);
  bench.table("The bytes of data.mdb for a partition of one small key, with its listing in the directory", rows);
}

/** Signs users up one at a time. The three times are taken by turns, as the machine's speed drifts. */
async function timeSignUps(client, count) {
  const runs = [];
  while (runs.length < count) {
    let user;
    const createMs = await timeMs(async () => (user = await client.newPartition({ prefix: "user:" })));
    const firstMs = await timeMs(() => user.put("name", value));
    runs.push({ createMs, firstMs, laterMs: await timeMs(() => user.put("seen", value)) });
    check((await user.get("name"))?.text() === value, "a new partition has its key");
  }
  const [firstMs, laterMs] = ["firstMs", "laterMs"].map((field) => median(runs.map((each) => each[field])));
  const bothMs = median(runs.map((each) => each.createMs + each.firstMs));
  return {
    "newPartition ms": median(runs.map((each) => each.createMs)),
    "first write ms": firstMs,
    "later write ms": laterMs,
    "first over later": firstMs / laterMs,
    "both over later": bothMs / laterMs,
  };
}

/** The zone that is cut off has generated no name before, so its directory begins without any other zone. */
async function generated(bench, { scale }) {
  const cluster = await bench.cluster({ zones: zonesFile("paper") });
  const { testbed } = cluster;
  const clients = await Promise.all(testbed.config.zones.map(({ name }) => cluster.connect(name)));
  const count = scaled(200, scale);
  const measure = async (client) => {
    bench.progress(client.zone);
    await timeSignUps(client, count);
    return timeSignUps(client, count);
  };
  const last = clients.at(-1);
  await testbed.isolate(last.zone);
  const cutOff = { zone: `${last.zone}, cut off`, ...(await measure(last)) };
  await testbed.heal();
  const rows = [];
  for (const client of clients) {
    const chosen = client.partition(`chosen:${client.zone}`);
    const row = { zone: client.zone, ...(await measure(client)) };
    rows.push({ ...row, "chosen name ms": await timeMs(() => chosen.put("name", value, { timeoutMs: 60_000 })) });
  }
  let listed = 0;
  for await (const { name } of clients[0].partitions({ prefix: "user:" })) listed += Number(name.startsWith("user:"));
  check(listed === 2 * count * (clients.length + 1), "every generated name is listed");
  bench.table("newPartition and the first write, against a later write (medians)", [...rows, cutOff]);
}

const allCases = [
  { name: "rate", measure: rate },
  { name: "disk", measure: disk },
  { name: "generated", measure: generated },
];

export async function run(bench, options) {
  for (const { measure } of choose(allCases, options.cases, "case")) {
    await measure(bench, options);
    await bench.stopAll();
  }
}
