import { Chance } from "./chance.js";
import { drawSetting } from "./draw.js";
import { History } from "./history.js";
import { Recovery } from "./liveness.js";
import { Nemesis } from "./nemesis.js";
import { Workload } from "./workload.js";
import { World } from "./world.js";

const firstWrite = { type: "txn", checks: [], ops: [{ op: "put", key: "k1", value: "first" }] };

/** One whole run. It gives the counts of its events, and `failure` if a check or an invariant of the node broke. */
export function runSeed(seed, trace) {
  const setting = drawSetting(new Chance(-seed));
  trace?.(`seed ${seed}: ${JSON.stringify(setting)}`);
  let world;
  try {
    world = new World({ ...setting, seed, trace });
    const history = new History(world);
    for (const name of setting.isBornInChaos ? [] : setting.names) history.wait(world.clients[0], name, firstWrite);
    const workload = new Workload(world, setting, history);
    const nemesis = new Nemesis(world, setting);
    world.run(setting.chaosMs);
    workload.stop();
    world.trace?.("nemesis", "rests");
    new Recovery(world, nemesis, history).check(setting.names);
    history.check();
    return { counts: world.counts };
  } catch (failure) {
    return { counts: world?.counts ?? {}, failure };
  }
}

/** Runs `count` seeds from `first`, `step` apart, and adds up what they give. */
export function runSeeds(first, count, { step = 1, failuresMax = Infinity } = {}) {
  const summary = { seeds: 0, counts: {}, failures: [] };
  for (let seed = first; summary.seeds < count && summary.failures.length < failuresMax; seed += step) {
    const { counts, failure } = runSeed(seed);
    summary.seeds++;
    for (const [event, times] of Object.entries(counts)) summary.counts[event] = (summary.counts[event] ?? 0) + times;
    if (failure) summary.failures.push({ seed, kind: failure.name, message: failure.message });
  }
  return summary;
}
