import { performance } from "node:perf_hooks";
import { LogOutput } from "../log-output.js";
import { Registry } from "./registry.js";

/** Gauges that are named like counters, which `promtool` rejects. Each is the sum of a family that stays. */
const misnamed = ["handles", "requests", "resources"].map((kind) => `nodejs_active_${kind}_total`);

/**
 * These measure a timer's lag, and include its period. With a period long enough to let an idle node rest, they are
 * meaningless.
 */
const coarse = ["min", "max", "mean", "stddev", "p50", "p90", "p99"].map(
  (statistic) => `nodejs_eventloop_lag_${statistic}_seconds`,
);

/** One registry for all nodes of a process, since the observers behind these metrics cannot be stopped. */
let shared: Registry | undefined;

/** The metrics of the Node.js process: processor, memory, files and garbage collection. */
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
