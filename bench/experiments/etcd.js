import { pivot } from "../chart.js";
import { medianRun } from "../measure.js";
import { anyBelow, checkRecords, fill, putRecord, startDpaxosStore, startEtcdStore } from "../stores.js";

export const about = "puts and gets on three nodes on loopback, beside etcd";

const keyCount = 10_000;
const putsPerTxn = 128;

/** etcd refuses a transaction that puts one key twice. */
function distinctRecords() {
  const first = anyBelow(keyCount);
  return Array.from({ length: putsPerTxn }, (_, step) => (first + 71 * step) % keyCount);
}

async function measureStore(bench, store) {
  const put = () => putRecord(store, anyBelow(keyCount));
  const get = () => store.get(anyBelow(keyCount));
  const alone = { callers: 1, warmUpMs: 1000, durationMs: 1500, byLatency: true };
  const cases = [
    ["puts, 256 in flight", put, { callers: 256, warmUpMs: 6000 }],
    ["gets, 256 in flight", get, { callers: 256, warmUpMs: 1500 }],
    ["one put at a time", put, alone],
    ["one get at a time", get, alone],
    [
      "1,000 puts a second",
      put,
      { ratePerSecond: 1000, repeats: 1, warmUpMs: 1000, durationMs: 15_000, byLatency: true },
    ],
  ];
  if (store.putAll) {
    const options = { callers: 8, warmUpMs: 1500, perCall: putsPerTxn };
    cases.push([`puts, ${putsPerTxn} to a transaction`, () => store.putAll(distinctRecords()), options]);
  }
  await fill(store, keyCount);
  const results = [];
  for (const [what, call, { perCall = 1, byLatency, ...options }] of cases) {
    bench.progress(`${store.name}: ${what}`);
    const { perSecond, latencyMs, cpuUs } = await medianRun(call, { pids: { servers: store.pids }, ...options });
    const row = {
      store: store.name,
      case: what,
      "per second": perSecond * perCall,
      "median ms": latencyMs.p50,
      "p99 ms": latencyMs.p99,
      "server µs": cpuUs.servers / perCall,
      "client µs": cpuUs.client / perCall,
      "client's share of CPU, %": (100 * cpuUs.client) / (cpuUs.client + cpuUs.servers),
    };
    results.push({ row, figure: byLatency ? "median ms" : "per second" });
  }
  await checkRecords(store, keyCount);
  await bench.stopAll();
  return results;
}

export async function run(bench) {
  const theirs = await measureStore(bench, await startEtcdStore(bench));
  const ours = [];
  for (const count of [1, keyCount]) ours.push(...(await measureStore(bench, await startDpaxosStore(bench, count))));

  const etcdRow = (what) => theirs.find(({ row }) => row.case === what).row;
  const all = [...theirs, ...ours];
  bench.table(
    "Values of 100 bytes over 10,000 keys. The ratio is of rates; where the load is light, of median latencies.",
    all.map(({ row, figure }) => ({ ...row, "over etcd": row[figure] / etcdRow(row.case)[figure] })),
  );
  const rates = all.filter(({ figure }) => figure === "per second").map(({ row }) => row);
  const title = "Three nodes on loopback";
  bench.chart("rates", { title, kind: "bar", y: "a second", ...pivot(rates, "case", "store", "per second") });
}
