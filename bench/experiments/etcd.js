import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { startEtcd } from "../etcd/cluster.js";
import { check, cpuMs, forEachIndex, load, median, serverPids } from "../measure.js";

export const about = "puts and gets on three nodes on loopback, beside etcd";

const repeats = 3;
const keyCount = 10_000;
const keyOf = (index) => `key${String(index).padStart(5, "0")}`;
const randomIndex = () => Math.floor(Math.random() * keyCount);
const valueOf = (index) => `${index} `.padEnd(100, "v");

/** The median run by rate, with the CPU time that each call cost the servers and this process. */
async function measure({ call, pids, callers, perCall = 1 }) {
  const runs = [];
  for (let repeat = 0; repeat < repeats; repeat++) {
    let before;
    const onStart = () => (before = [cpuMs(pids), cpuMs([process.pid])]);
    const { perSecond, calls, latencyMs } = await load(call, {
      callers,
      warmUpMs: repeat === 0 ? 3000 : 200,
      durationMs: 3000,
      onStart,
    });
    const [servers, client] = [cpuMs(pids), cpuMs([process.pid])].map(
      (ms, index) => (1000 * (ms - before[index])) / calls / perCall,
    );
    runs.push({
      "per second": perSecond * perCall,
      "median ms": latencyMs.p50,
      "p99 ms": latencyMs.p99,
      "server µs": servers,
      "client µs": client,
    });
  }
  return runs.find((run) => run["per second"] === median(runs.map((each) => each["per second"])));
}

/** The cases that both stores run. Each puts and gets by a key's number. */
async function measureStore(bench, store, { put, get, putAll }, pids) {
  const rows = [];
  const add = async (what, options) => {
    bench.progress(`${store}, ${what}`);
    rows.push({ store, case: what, ...(await measure({ pids, ...options })) });
  };
  await forEachIndex(keyCount, 256, put);
  await add("puts, 256 in flight", { call: () => put(randomIndex()), callers: 256 });
  await add("gets, 256 in flight", { call: () => get(randomIndex()), callers: 256 });
  if (putAll) {
    await add("one put at a time", { call: () => put(randomIndex()), callers: 1 });
    await add("one get at a time", { call: () => get(randomIndex()), callers: 1 });
    await add("puts, 128 to a transaction", {
      call: () => putAll(Array.from({ length: 128 }, distinctIndexes())),
      callers: 8,
      perCall: 128,
    });
  }
  await forEachIndex(keyCount, 256, async (index) =>
    check((await get(index)) === valueOf(index), `${store} has ${keyOf(index)}`),
  );
  return rows;
}

/** etcd refuses a transaction that puts one key twice. */
function distinctIndexes() {
  const first = randomIndex();
  return (_, step) => (first + 71 * step) % keyCount;
}

export async function run(bench) {
  const etcd = bench.own(await startEtcd());
  const leader = await etcd.connect(await etcd.leader());
  const theirs = {
    put: (index) => leader.put(keyOf(index), valueOf(index)),
    get: async (index) => (await leader.get(keyOf(index))).toString(),
    putAll: (indexes) => leader.putAll(indexes.map((index) => [keyOf(index), valueOf(index)])),
  };
  const rows = await measureStore(bench, "etcd", theirs, etcd.pids());
  await bench.stopAll();

  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const client = await cluster.connect();
  const pids = serverPids(cluster.testbed);
  const callsOn = (partitionOf) => ({
    put: (index) => partitionOf(index).put(keyOf(index), valueOf(index)),
    get: async (index) => (await partitionOf(index).get(keyOf(index))).text(),
  });
  const one = client.partition("one");
  const putAll = (indexes) =>
    one.txn({ ops: indexes.map((index) => ({ op: "put", key: keyOf(index), value: valueOf(index) })) });
  rows.push(...(await measureStore(bench, "dpaxos", { ...callsOn(() => one), putAll }, pids)));
  await sleep(1000);
  const many = Array.from({ length: keyCount }, (_, index) => client.partition(`many/${index}`));
  rows.push(
    ...(await measureStore(
      bench,
      "dpaxos, 10,000 partitions",
      callsOn((index) => many[index]),
      pids,
    )),
  );

  const etcdRow = (row) => rows.find((other) => other.store === "etcd" && other.case === row.case);
  const ratio = (row) =>
    row.case.startsWith("one")
      ? row["median ms"] / etcdRow(row)["median ms"]
      : row["per second"] / etcdRow(row)["per second"];
  bench.table(
    "Values of 100 bytes over 10,000 keys. The ratio is of rates, and for one call at a time of latencies.",
    rows.map((row) => ({ ...row, "over etcd": ratio(row) })),
  );
}
