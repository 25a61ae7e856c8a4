import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import { WebSocket } from "ws";
import { connect } from "#dist/web/index.js";
import { writeCertificate } from "../../test/support/certificates.js";
import { check, choose, cpuMs, forEachIndex, median, medianRun, scaled, timeMs } from "../measure.js";
import { fill, startDpaxosStore, valueOf } from "../stores.js";

export const about = "what idle WebSocket watchers cost their node, and a put from dpaxos/web beside one from the SDK";

/** Long enough for a node to unload the partitions that nothing keeps loaded. */
const settleMs = 95_000;
/** Each socket gets one heartbeat in this time, so it is never shortened. */
const measuredMs = 50_000;
const checkedMax = 200;

/** A secured cluster with HTTPS. `open` gives a handle from a new web client, with a device's token, at the first node. */
async function startStore(bench, partitionCount) {
  const dir = mkdtempSync(join(tmpdir(), "dpaxos-"));
  const clients = [];
  const { tls, ca } = await writeCertificate(dir);
  const store = await startDpaxosStore(bench, partitionCount, { secure: true, http: { tls } });
  bench.own({
    stop: () => Promise.all(clients.map((client) => client.close())).then(() => rmSync(dir, { recursive: true })),
  });
  await fill(store, partitionCount);
  const [sdk, secureContext] = [await store.cluster.connect(), createSecureContext({ ca })];
  class TrustingSocket extends WebSocket {
    constructor(url) {
      super(url, { secureContext });
    }
  }
  async function open({ name }) {
    const token = await sdk.grant({ partition: name, access: "write", ttlMs: 3_600_000 });
    const url = store.cluster.testbed.httpUrl("local-1");
    const client = await connect({ url, token, WebSocket: TrustingSocket, timeoutMs: 60_000 });
    clients.push(client);
    return client.partition(name);
  }
  return { store, open, clients };
}

const residentMiB = (pid) => Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

/** Each watcher has a socket of its own, and all are at one node. */
async function measureIdle(bench, { scale, time }, partitionsFor) {
  const count = scaled(10_000, scale);
  const { store, open, clients } = await startStore(bench, partitionsFor(count));
  const { partitions, pidsByRole } = store;
  const watchers = [];
  const cpuAtStartMs = cpuMs([pidsByRole.nodes[0]]);
  await forEachIndex(count, 64, async (index) => {
    const partition = partitions[index % partitions.length];
    const watch = (await open(partition)).watch();
    await watch.ready;
    const next = watch[Symbol.asyncIterator]().next();
    if ((index + 1) % 1000 === 0) bench.progress(`${index + 1} watchers after ${Math.round(process.uptime())} s`);
    watchers[index] = { partition, next: next.catch((error) => error) };
  });
  const connectMs = (cpuMs([pidsByRole.nodes[0]]) - cpuAtStartMs) / count;
  await sleep(time * settleMs);

  const before = pidsByRole.nodes.map((pid) => cpuMs([pid]));
  const watchedMs = await timeMs(() => sleep(measuredMs));
  const [own, ...others] = pidsByRole.nodes.map((pid, index) => (100 * (cpuMs([pid]) - before[index])) / watchedMs);
  check(
    clients.every(({ connected }) => connected),
    "every socket is still open",
  );
  const memory = residentMiB(pidsByRole.nodes[0]);

  // A watcher that had stopped watching would also cost nothing.
  const written = new Set(partitions.slice(0, checkedMax));
  const told = watchers.filter(({ partition }) => written.has(partition)).map(({ next }) => next);
  const toldMs = await timeMs(async () => {
    await Promise.all([...written].map((partition) => partition.put("changed", "")));
    const changes = await Promise.race([Promise.all(told), sleep(60_000, [{}], { ref: false })]);
    check(
      changes.every(({ value }) => value?.key === "changed"),
      "each watcher is told of a put",
    );
  });
  bench.table(`Idle watchers over TLS at one node, on ${partitions.length} partitions`, [
    {
      watchers: count,
      "their node %": own,
      "busiest other node %": Math.max(...others),
      "their node MiB": memory,
      "its CPU ms to connect one": connectMs,
      "then told of a put": told.length,
      "in ms": toldMs,
    },
  ]);
}

/** The two clients take turns, so that both meet the same disk and the same neighbours. */
async function measurePuts(bench, { scale, time }) {
  const { store, open } = await startStore(bench, 1);
  const [sdk] = store.partitions;
  const web = await open(sdk);
  const put = (partition) => () => partition.put("k", valueOf(0));
  const rows = [];
  for (const [leader, path] of [
    ["local-1", "the web client's node"],
    ["local-2", "another node"],
  ]) {
    await sdk.handoff(leader);
    const [ofSdk, ofWeb] = [[], []];
    for (let round = 0; round < scaled(6000, scale); round++) {
      ofSdk.push(await timeMs(put(sdk)));
      ofWeb.push(await timeMs(put(web)));
    }
    // The first half warms up the code.
    const [sdkMs, webMs] = [ofSdk, ofWeb].map((times) => median(times.slice(times.length >> 1)));
    const load = { callers: 64, repeats: 1, warmUpMs: time * 2000, durationMs: time * 3000 };
    const [sdkRun, webRun] = [await medianRun(put(sdk), load), await medianRun(put(web), load)];
    check((await sdk.describe()).leader === leader, "the leader has stayed");
    rows.push({
      "the leader is": path,
      "SDK ms": sdkMs,
      "web ms": webMs,
      "web / SDK": webMs / sdkMs,
      "SDK puts/s, 64 open": sdkRun.perSecond,
      "web puts/s, 64 open": webRun.perSecond,
    });
  }
  bench.table("A put over TLS: the median of one at a time, and the rate of many", rows);
}

const allCases = [
  { name: "put", measure: measurePuts },
  { name: "idle", measure: (bench, options) => measureIdle(bench, options, (count) => count) },
  { name: "idle-on-one", measure: (bench, options) => measureIdle(bench, options, () => 1) },
];

export async function run(bench, options) {
  for (const { measure } of choose(allCases, options.cases, "case")) {
    await measure(bench, options);
    await bench.stopAll();
  }
}
