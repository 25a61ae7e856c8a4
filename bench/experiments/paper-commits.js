import { pivot } from "../chart.js";
import { median, medianMs } from "../measure.js";
import * as published from "../paper/published.js";
import { protocols, startSetting } from "../paper/setting.js";
import { Workload } from "../paper/workload.js";

export const about =
  "the paper's Figures 8, 10b and 11 to 13: commits, remote requests, batches, reads, slots in flight";

/** One load on a new partition. `floorMs` is a commit's round trip by the table. */
async function measure({ create, commitFloorMs }, zone, election, kb, options) {
  const { partition, leader } = await create(zone, { election });
  return {
    partition,
    floorMs: commitFloorMs(election, leader),
    ...(await new Workload(partition).measure(kb, options)),
  };
}

async function figure8(bench, setting) {
  const rows = [];
  for (const [protocol, election] of Object.entries(protocols)) {
    for (const zone of setting.zones) {
      const { ms, kbPerSecond, floorMs } = await measure(setting, zone, election, 1);
      const paper = published.figure8[protocol];
      const times = { "paper ms": paper.ms(zone), "floor ms": floorMs, ms };
      const rates = { "paper KB/s": paper.kbPerSecond(zone), "floor's KB/s": 1000 / floorMs, "KB/s": kbPerSecond };
      rows.push({ protocol, zone, ...times, ...rates });
    }
  }
  bench.table("Figure 8: one batch of 1 KB at a time", rows);
  for (const [name, y] of [
    ["8a", "ms"],
    ["8b", "KB/s"],
  ])
    bench.chart(name, { title: `Figure ${name}: commits`, kind: "bar", y, ...pivot(rows, "zone", "protocol", y) });
  return rows.filter(({ protocol }) => protocol === "Multi-Paxos");
}

/** The paper's best case for leaderless Paxos is one round to a majority from the user's zone, as in Figure 8. */
async function figure10b(bench, { config, zones, create }, majority) {
  const { partition, from } = await create("california");
  const workload = new Workload(partition);
  const rows = [];
  let home;
  for (const zone of zones) {
    const { ms } = await workload.measure(1, { through: from(zone) });
    const leaderless = majority.find((row) => row.zone === zone);
    const away = {
      DPaxos: { ms, floorMs: config.rttMs.get("california").get(zone) + config.localRttMs },
      leaderless: { ms: leaderless.ms, floorMs: leaderless["floor ms"] },
    };
    home ??= away;
    for (const protocol of Object.keys(away)) {
      for (const percent of [50, 100]) {
        const mixed = (field) => (percent * away[protocol][field] + (100 - percent) * home[protocol][field]) / 100;
        const series = `${protocol}, ${percent}%`;
        const paper = published.figure10b[series](zone);
        rows.push({ remote: series, zone, "paper ms": paper, "floor ms": mixed("floorMs"), ms: mixed("ms") });
      }
    }
  }
  rows.sort((a, b) => a.remote.localeCompare(b.remote));
  bench.table(
    "Figure 10b: remote requests to California. The 50% rows are the means of the local and remote ones.",
    rows,
  );
  bench.chart("10b", { title: "Figure 10b: remote requests", y: "ms", ...pivot(rows, "zone", "remote", "ms") });
}

/** Figures 11 and 13, in Virginia: each protocol at each of `steps`, which `loadAt` turns into a size and options. */
async function measureSteps(bench, setting, figure, { column, steps, loadAt }) {
  const rows = [];
  for (const [protocol, election] of Object.entries(protocols)) {
    let first;
    for (const step of steps) {
      const { kb, callers = 1 } = loadAt(step);
      const { ms, kbPerSecond, floorMs } = await measure(setting, "virginia", election, kb, { callers });
      first ??= kbPerSecond;
      rows.push({
        protocol,
        [column]: step,
        "floor ms": floorMs,
        ms,
        "floor's KB/s": (1000 * kb * callers) / floorMs,
        "KB/s": kbPerSecond,
        gain: kbPerSecond / first,
        "paper's gain": published[`figure${figure}`][protocol][step],
      });
    }
  }
  const title = `Figure ${figure}: ${column}`;
  bench.table(title, rows);
  bench.chart(figure, { title, x: column, y: "KB/s", ...pivot(rows, column, "protocol", "KB/s") });
}

async function figure12(bench, setting) {
  const rows = [];
  const reads = [];
  for (const kb of [1, 10, 100, 1000]) {
    let first;
    for (const percent of [0, 50, 95]) {
      const options = { readOnly: percent / 100, durationMs: kb < 1000 ? 2500 : 5000 };
      const { partition, ms, kbPerSecond } = await measure(setting, "virginia", "leader-zone", kb, options);
      const ops = ["1", "2", "3", "4", "5"].map((key) => ({ op: "get", key }));
      reads.push(await medianMs(200, () => partition.txn({ ops })));
      first ??= kbPerSecond;
      const gains = { gain: kbPerSecond / first, "paper's gain": published.figure12[kb]?.[percent] };
      rows.push({ "KB in a batch": kb, "read-only": `${percent}%`, "batch ms": ms, "KB/s": kbPerSecond, ...gains });
    }
  }
  const title = "Figure 12: read-only transactions";
  bench.table(title, rows);
  bench.table("One read-only transaction", [{ "paper ms": "under 1", "floor ms": 0, ms: median(reads) }]);
  const axes = { x: "KB in a batch", y: "KB/s", logY: true };
  bench.chart("12", { title, ...axes, ...pivot(rows, axes.x, "read-only", axes.y) });
}

export async function run(bench) {
  const setting = await startSetting(bench);
  await figure10b(bench, setting, await figure8(bench, setting));
  await measureSteps(bench, setting, 11, {
    column: "KB in a batch",
    steps: [1, 10, 50, 100],
    loadAt: (kb) => ({ kb }),
  });
  await figure12(bench, setting);
  const loadAt = (callers) => ({ kb: 50, callers });
  await measureSteps(bench, setting, 13, { column: "batches in flight", steps: [1, 2, 4, 8], loadAt });
}
