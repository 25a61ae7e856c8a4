import { setTimeout as sleep } from "node:timers/promises";
import { pivot } from "../chart.js";
import { majorityMs, quorumMs, tableMs } from "../floors.js";
import { check, meanObservedMs, median, timeMs } from "../measure.js";
import * as published from "../paper/published.js";
import { startSetting } from "../paper/setting.js";
import { startOrphanIntents } from "../paper/orphan-intents.js";
import { Workload } from "../paper/workload.js";

export const about = "the paper's Figures 9, 10a and 14: elections, handoffs and intents, seen from California";

const repeats = 5;
const modes = ["leader-zone", "delegate", "flexible", "majority", "handoff"];

const nodesIn = (config, zone) => config.zones.find(({ name }) => name === zone).nodes;

/** The round trip that the quorums need by the table. The electorate and the last intent are asked at once. */
function floorMs(config, mode, candidate, { zone, leader }) {
  const toZoneMs = (name) => quorumMs(config, candidate, nodesIn(config, name));
  const allMs = config.zones.map(({ name }) => toZoneMs(name)).sort((a, b) => a - b);
  if (mode === "handoff") return tableMs(config, candidate, leader);
  if (mode === "majority") return majorityMs(config, candidate);
  if (mode === "flexible") return allMs.at(-1);
  return Math.max(toZoneMs(zone), mode === "delegate" ? allMs[allMs.length >> 1] : 0);
}

/**
 * A node of California takes over a new partition that is led in `zone`. `ms` is the candidate's own time for the
 * protocol's step, and `commitMs` is the caller's, from its order until a batch is committed under the new leader.
 */
async function takeOver({ cluster, config, create }, mode, zone, prepare) {
  // With quorum reads there is no lease to wait out.
  const policy = { election: mode === "handoff" ? "leader-zone" : mode, reads: "quorum" };
  const { partition, from, leader } = await create(zone, policy);
  const here = from("california");
  const { revision } = await here.put("k", "before");
  const candidate = nodesIn(config, "california").find((node) => node !== leader);
  await prepare?.(partition);
  let commitMs;
  const ms = await meanObservedMs(cluster, candidate, mode === "handoff" ? "handoff" : "election", async () => {
    commitMs = await timeMs(async () => {
      await (mode === "handoff" ? here.handoff(candidate) : here.elect(candidate));
      await new Workload(here).batch(1);
    });
  });
  check((await here.get("k")).revision === revision, "the new leader has the old one's write");
  check((await here.describe()).leader === candidate, "the candidate leads");
  return { ms, commitMs, floorMs: floorMs(config, mode, candidate, { zone, leader }) };
}

async function medianTakeOver(...options) {
  const runs = [];
  while (runs.length < repeats) runs.push(await takeOver(...options));
  return Object.fromEntries(Object.keys(runs[0]).map((field) => [field, median(runs.map((run) => run[field]))]));
}

async function figure9(bench, setting) {
  const rows = [];
  const elections = new Map();
  for (const mode of modes) {
    bench.progress(mode);
    for (const zone of setting.zones) {
      const result = await medianTakeOver(setting, mode, zone);
      if (mode === "leader-zone") elections.set(zone, result);
      const { ms, floorMs } = result;
      const times = { "paper ms": published.figure9[mode](zone), "floor ms": floorMs, ms };
      rows.push({ mode, "last leader": zone, ...times, "over 1.1 floors + 10 ms": ms / (1.1 * floorMs + 10) });
    }
  }
  const title = "Figure 9: elections in California";
  bench.table(`${title}, from the declaration to the last promise; for a handoff, from the claim to the ballot`, rows);
  bench.chart("9", { title, x: "last leader", y: "ms", ...pivot(rows, "last leader", "mode", "ms") });
  return elections;
}

async function figure10a(bench, { zones, create, commitFloorMs }, elections) {
  const commit = async (election) => {
    const { partition, leader } = await create("california", { election });
    return { ...(await new Workload(partition).measure(1)), floorMs: commitFloorMs(election, leader) };
  };
  const [local, leaderless] = [await commit("leader-zone"), await commit("majority")];
  const rows = [0, 50, 100].flatMap((percent) =>
    zones.map((zone) => {
      const [share, { ms, commitMs, floorMs }] = [percent / 100, elections.get(zone)];
      return {
        elections: `${percent}%`,
        "last leader": zone,
        "paper ms": published.figure10a[`${percent}%`](zone),
        "floor ms": local.floorMs + share * floorMs,
        ms: local.ms + share * ms,
        "whole calls, ms": (1 - share) * local.ms + share * commitMs,
      };
    }),
  );
  for (const zone of zones) {
    const times = { "paper ms": published.figure10a.leaderless(), "floor ms": leaderless.floorMs, ms: leaderless.ms };
    rows.push({ elections: "leaderless", "last leader": zone, ...times, "whole calls, ms": leaderless.ms });
  }
  const title = "Figure 10a: a commit, by the share that need an election";
  bench.table(`${title}. The means are worked out from the times with and without one.`, rows);
  bench.chart("10a", { title, x: "last leader", y: "ms", ...pivot(rows, "last leader", "elections", "ms") });
}

async function figure14(bench, setting) {
  const { cluster, config, zones } = setting;
  const leaveOrphanIntents = await startOrphanIntents(bench, cluster.testbed, "california");
  const rows = [];
  // The file lists the zones by their distance from California.
  for (let intents = 1; intents <= zones.length; intents++) {
    const { ms } = await medianTakeOver(setting, "leader-zone", "california", async (partition) => {
      await leaveOrphanIntents(await partition.describe(), zones.slice(1, intents));
      await sleep(300);
    });
    const farthestMs = config.rttMs.get("california").get(zones[intents - 1]) + config.localRttMs;
    check(ms > farthestMs, "the election reached the farthest intent");
    rows.push({
      intents,
      "paper, two rounds": published.figure14.twoRounds[intents],
      "paper, combined": published.figure14.combined[intents],
      "floor ms": farthestMs + (intents > 1 ? config.localRttMs : 0),
      ms,
    });
  }
  const title = "Figure 14: an election, by the zones that hold intents";
  bench.table(title, rows);
  const series = { dpaxos: rows.map(({ ms }) => ms), floor: rows.map((row) => row["floor ms"]) };
  bench.chart("14", { title, x: "intents", y: "ms", categories: rows.map(({ intents }) => intents), series });
}

export async function run(bench) {
  const setting = await startSetting(bench);
  await figure10a(bench, setting, await figure9(bench, setting));
  await figure14(bench, setting);
}
