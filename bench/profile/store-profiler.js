import { check } from "../measure.js";
import { startDpaxosStore, withModule } from "../stores.js";
import { nowUs, openNodeProfiler } from "./node-profiler.js";
import { startProfiler } from "./profiler.js";
import { between, summarize } from "./summary.js";

const functionsShown = 25;

function report(bench, name, profile, calls) {
  const path = bench.write(`${name}.cpuprofile`, JSON.stringify(profile));
  check(profile.samples.length > 0, `the profile ${name} has samples`);
  const { functions, folders } = summarize(profile);
  const rows = (column, parts) =>
    parts.map(({ name, us, share }) => ({ [column]: name, "%": 100 * share, "µs a call": us / calls }));
  bench.table(`${name}: self time by function (${path})`, rows("function", functions.slice(0, functionsShown)));
  bench.table(`${name}: self time by folder`, rows("folder", folders));
}

/**
 * As `startDpaxosStore`, with one more method. `profile(name, measure)` profiles this process and the first partition's
 * leader while `measure` runs a load, then saves and prints both profiles.
 */
export async function startProfiledStore(bench, partitionCount) {
  const profiler = await openNodeProfiler(bench);
  const store = await startDpaxosStore(bench, partitionCount, withModule(profiler.module, profiler.variable));

  const profile = async (name, measure) => {
    const { leader } = await store.partitions[0].describe();
    const { pid } = store.cluster.testbed.manifest().nodes[leader];
    const [, stopOwn] = await Promise.all([profiler.start(pid), startProfiler()]);
    // Starting a profiler takes long enough to show in its own profile.
    const startUs = nowUs();
    const result = await measure();
    const endUs = nowUs();
    const [ofNode, ofClient] = await Promise.all([profiler.stop(pid), stopOwn()]);
    report(bench, `${name}.node`, between(ofNode, startUs, endUs), result.calls);
    report(bench, `${name}.client`, between(ofClient, startUs, endUs), result.calls);
    return result;
  };
  return { ...store, profile };
}
