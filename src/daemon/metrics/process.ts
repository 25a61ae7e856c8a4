import { performance } from "node:perf_hooks";
import { LogOutput } from "../log-output.js";
import { Registry } from "./registry.js";

/** Gauges that are named like counters, which `promtool` rejects. Each is the sum of a family that stays. */
const misnamed = ["handles", "requests", "resources"].map((kind) => `nodejs_active_${kind}_total`);

/** These sample a timer, and include its period. At a period that lets an idle node rest they say nothing. */
const coarse = ["min", "max", "mean", "stddev", "p50", "p90", "p99"].map(
  (statistic) => `nodejs_eventloop_lag_${statistic}_seconds`,
);

/** Their observers cannot be ended, so all nodes of a process share one set. */
let shared: Registry | undefined;

/** Node's own metrics: processor, memory, files and garbage collection. */
export function processRegistry(): Registry {
  if (shared) return shared;
  const registry = (shared = new Registry());
  registry.addProcessMetrics([...misnamed, ...coarse], 60_000);
  const help = "Time in which the node's one main thread was not waiting for work.";
  registry.addCounter({ name: "dpaxos_busy_seconds_total", help }, () => [
    [{}, performance.eventLoopUtilization().active / 1000],
  ]);
  const dropped = { name: "dpaxos_log_lines_dropped_total", help: "Lines that the log's reader or disk did not take." };
  registry.addCounter(dropped, () => [[{}, LogOutput.dropped]]);
  return registry;
}
