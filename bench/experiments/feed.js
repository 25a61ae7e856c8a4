import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/cluster.js";
import { FeedMirror } from "../../test/support/feed-mirror.js";
import { check, choose, cpuMs, forEachIndex, medianRun, scaled, timeMs, total } from "../measure.js";
import { anyBelow, fill, putRecord, startDpaxosStore } from "../stores.js";

export const about = "what a change feed costs writers and idle partitions, and a rebuild from one under faults";

/** Consumes the feed until the returned function is called. */
function startConsumer(client, handle, options) {
  const feed = client.feed("bench", options);
  const running = (async () => {
    for await (const batch of feed) {
      handle(batch);
      await batch.ack();
    }
  })();
  return () => feed.close().then(() => running);
}

/** The consumer shares the writers' process and cores, so its own work counts against their rate. */
async function compareWriters(bench, count, time) {
  const store = await startDpaxosStore(bench, count);
  const client = await store.cluster.connect();
  await fill(store, count);
  let puts = 0;
  const put = () => (puts++, putRecord(store, anyBelow(Math.max(count, 10_000))));
  const options = { pids: store.pidsByRole, callers: 256, warmUpMs: time * 4000, durationMs: time * 4000 };
  const before = await medianRun(put, options);

  await client.createFeed("bench");
  let changes = (puts = 0);
  const delaysMs = [];
  const stop = startConsumer(client, (batch) => {
    changes += batch.changes.length;
    if (batch.changes.length > 0 && anyBelow(16) === 0) delaysMs.push(Date.now() - batch.changes[0].timeMs);
  });
  // The first write to each partition also attaches the feed.
  const attachMs = await timeMs(() => fill(store, count));
  puts += count;
  // One long run, so that it pays for the acknowledgements that are saved now and then.
  const fed = await medianRun(put, { ...options, repeats: 1, durationMs: time * 60_000 });
  await until(() => changes >= puts, { what: "the consumer to get every put" });
  await stop();
  await client.deleteFeed("bench");

  // These writes detach it.
  await fill(store, count);
  const after = await medianRun(put, options);
  const without = Math.max(before.perSecond, after.perSecond);
  delaysMs.sort((a, b) => a - b);
  const row = {
    partitions: count,
    "puts/s before": before.perSecond,
    "with a feed": fed.perSecond,
    after: after.perSecond,
    ratio: fed.perSecond / without,
    "nodes' µs without": (before.cpuUs.nodes + after.cpuUs.nodes) / 2,
    "nodes' µs with": fed.cpuUs.nodes,
    "client's µs without": (before.cpuUs.client + after.cpuUs.client) / 2,
    "client's µs with": fed.cpuUs.client,
    "first writes s": attachMs / 1000,
    "delay p50 ms": delaysMs[delaysMs.length >> 1],
    "delay p99 ms": delaysMs[Math.floor(0.99 * delaysMs.length)],
  };
  bench.table("256 writers, with and without a feed and its consumer", [row]);
}

const writers = (bench, { scale, time }) => compareWriters(bench, scaled(10_000, scale), time);
const hot = (bench, { time }) => compareWriters(bench, 1, time);

/** Begins with the present state, and goes on under writes, deletions, kills of nodes and restarts of the consumer. */
async function rebuild(bench, { scale, time }) {
  const count = scaled(10_000, scale);
  const store = await startDpaxosStore(bench, count);
  const { testbed } = store.cluster;
  const client = await store.cluster.connect(undefined, { timeoutMs: 60_000 });
  await fill(store, 2 * count);
  const mirror = new FeedMirror();
  const consume = () => startConsumer(client, (batch) => mirror.apply(batch), { leaseMs: 5000 });
  let stop;
  const copyMs = await timeMs(async () => {
    await client.createFeed("bench", { from: "state" });
    stop = consume();
    await until(() => mirror.changeCount >= 2 * count, { what: "the copy", timeoutMs: 600_000 });
  });

  let isOver = false;
  let writes = 0;
  const write = async () => {
    for (; !isOver; writes++) {
      const partition = store.partitions[anyBelow(count)];
      const [key, draw] = [`k${anyBelow(4)}`, anyBelow(100)];
      const call =
        draw === 0 ? partition.destroy() : draw < 20 ? partition.delete(key) : partition.put(key, `${writes}`);
      await call.catch((error) => check(error.code !== undefined, error.stack));
    }
  };
  const writing = Promise.all(Array.from({ length: 32 }, write));
  const nodes = Object.keys(testbed.manifest().nodes);
  for (const node of nodes) {
    await sleep(time * 3000);
    await testbed.kill(node);
    await stop();
    stop = consume();
    await sleep(time * 3000);
    await testbed.start(node);
  }
  isOver = true;
  await writing;
  const equalMs = await timeMs(() =>
    forEachIndex(count, 64, (index) =>
      until(() => mirror.equals(store.partitions[index]), {
        what: `partition ${index} to be rebuilt`,
        timeoutMs: 120_000,
      }),
    ),
  );
  await stop();
  bench.table("A consumer that rebuilds the partitions, and ends equal to them", [
    {
      partitions: count,
      "copy s": copyMs / 1000,
      writes,
      kills: nodes.length,
      gaps: mirror.gapCount,
      "comparison s": equalMs / 1000,
    },
  ]);
}

async function idle(bench, { scale, time }) {
  const count = scaled(10_000, scale);
  const store = await startDpaxosStore(bench, count);
  const client = await store.cluster.connect();
  await fill(store, count);
  const rows = [];
  const measure = async (what) => {
    const awake = () => total(store.cluster, "dpaxos_partitions_awake");
    // The copies of the directory may stay loaded.
    await until(async () => (await sleep(1000), (await awake()) <= 3), { what: "unloading", timeoutMs: 300_000 });
    await sleep(time * 10_000);
    const [before, durationMs] = [cpuMs(store.pidsByRole.nodes), time * 20_000];
    await sleep(durationMs);
    const share = (cpuMs(store.pidsByRole.nodes) - before) / durationMs / 3;
    rows.push({ cluster: what, "% of a core for each node": 100 * share, loaded: await awake() });
  };
  await measure("without a feed");
  await client.createFeed("bench", { from: "state" });
  let changes = 0;
  const stop = startConsumer(client, (batch) => (changes += batch.changes.length));
  await until(() => changes >= count, { what: "the copy", timeoutMs: 600_000 });
  await measure("with a feed and a waiting consumer");
  await stop();
  bench.table(`${count} idle partitions`, rows);
}

export async function run(bench, options) {
  for (const runCase of choose([writers, hot, rebuild, idle], options.cases, "case")) {
    await runCase(bench, options);
    await bench.stopAll();
  }
}
