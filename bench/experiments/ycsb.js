import { workloadNames, Ycsb } from "#dist/bench/ycsb.js";
import { pivot } from "../chart.js";
import { medianRun } from "../measure.js";
import { startDpaxosStore, startEtcdStore } from "../stores.js";

export const about = "YCSB's workloads A to F with 1 to 1,000 callers, on one partition, on 10,000, and on etcd";

const recordCount = 50_000;
const callerCounts = [1, 10, 100, 1000];

export async function run(bench) {
  const rows = [];
  for (const start of [startEtcdStore, () => startDpaxosStore(bench, 1), () => startDpaxosStore(bench, 10_000)]) {
    const store = await start(bench);
    const ycsb = new Ycsb(store, recordCount, 100);
    await ycsb.fill(256);
    for (const name of workloadNames) {
      bench.progress(`${store.name}: workload ${name}`);
      for (const callers of callerCounts) {
        const { perSecond, latencyMs, cpuUs } = await medianRun(() => ycsb.call(name), {
          callers,
          pids: { servers: store.pids },
          warmUpMs: 500,
          durationMs: callers < 1000 ? 700 : 1500,
        });
        const [workload, { p50, p99 }] = [name.toUpperCase(), latencyMs];
        rows.push({
          workload,
          callers,
          store: store.name,
          "per second": perSecond,
          "median ms": p50,
          "p99 ms": p99,
          "client's share of CPU, %": (100 * cpuUs.client) / (cpuUs.client + cpuUs.servers),
        });
      }
    }
    await ycsb.check(256);
    await bench.stopAll();
  }

  rows.sort((a, b) => a.workload.localeCompare(b.workload) || a.callers - b.callers);
  const etcdRate = ({ workload, callers }) =>
    rows.find((row) => row.store === "etcd" && row.workload === workload && row.callers === callers)["per second"];
  bench.table(
    "50,000 records of 100 bytes",
    rows.map((row) => ({ ...row, "over etcd": row["per second"] / etcdRate(row) })),
  );
  for (const name of workloadNames) {
    const own = rows.filter(({ workload }) => workload === name.toUpperCase());
    const axes = { x: "callers", y: "calls a second", logY: true };
    bench.chart(name, {
      title: `YCSB ${name.toUpperCase()}`,
      ...axes,
      ...pivot(own, "callers", "store", "per second"),
    });
  }
}
