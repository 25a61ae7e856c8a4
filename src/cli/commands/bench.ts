import { randomUUID } from "node:crypto";
import { runLoad, type LoadResult } from "../../bench/load.js";
import { recordsIn } from "../../bench/records.js";
import { runConcurrently, workloadNames, Ycsb } from "../../bench/ycsb.js";
import type { Partition } from "../../sdk/partition.js";
import { messageOf, UnavailableError } from "../../base/errors.js";
import { limits } from "../../kv/limits.js";
import { formatCount } from "../../base/text.js";
import { withClient } from "../connection/connect.js";
import { choiceOption, defineCommand, textOption, withConnection } from "../input/options.js";
import { parseInteger } from "../input/parse-values.js";
import { printNotice, print, printJson } from "../output/print.js";
import { tableLines } from "../output/table.js";

const setUpCallers = 64;

function countOption(
  flag: string,
  describe: string,
  [min, fallback, max]: [number, number, number],
): ReturnType<typeof textOption> & { default: string; defaultDescription: string; coerce: (text: string) => number } {
  const coerce = (text: string): number => parseInteger(flag, text, min, max);
  return { ...textOption(describe), default: String(fallback), defaultDescription: String(fallback), coerce };
}

export const benchCommand = defineCommand({
  command: "bench",
  describe: "Measure a cluster, on partitions that this creates and deletes",
  builder: (parser) =>
    withConnection(parser)
      .options({
        workload: { ...choiceOption("Which of YCSB's core workloads", workloadNames), default: "a" as const },
        partitions: countOption("--partitions", "How many partitions share the records", [1, 1, 100_000]),
        records: countOption("--records", "How many records to begin with", [1, 10_000, 10_000_000]),
        "value-bytes": countOption("--value-bytes", "The size of a value", [16, 100, limits.valueBytes]),
        callers: countOption("--callers", "How many calls are open at a time", [1, 64, 10_000]),
        rate: countOption("--rate", "Start this many calls a second instead; 0 for no fixed rate", [0, 0, 1_000_000]),
        seconds: countOption(
          "--seconds",
          "How long to measure; a warm-up of a fifth of this comes first",
          [1, 10, 3600],
        ),
      })
      .example("$0 bench --zone tokyo", "Half reads and half writes, from 64 concurrent callers")
      .example("$0 bench --workload b --rate 1000", "The latency of mostly reads, at a fixed rate"),
  handler: (args) =>
    withClient({ ...args, follow: false }, async (client, call) => {
      const prefix = `dpaxos-bench/${randomUUID()}/`;
      const count = Math.min(args.partitions, args.records);
      const partitions = Array.from({ length: count }, (_, index) => client.partition(prefix + String(index)));
      // Ctrl-C lets the open calls end, as a write that was cut short could create its partition again later.
      const { timeoutMs, signal } = call;
      const ycsb = new Ycsb(recordsIn(partitions, { timeoutMs }), args.records, args.valueBytes);
      try {
        printNotice(
          `Writing ${formatCount(args.records, "record")} to ${formatCount(count, "partition")} under ${prefix}`,
        );
        await ycsb.fill(setUpCallers, signal);
        const durationMs = 1000 * args.seconds;
        const pace = args.rate > 0 ? { ratePerSecond: args.rate } : { callers: args.callers };
        const result = await runLoad(() => ycsb.call(args.workload), {
          ...pace,
          durationMs,
          warmUpMs: durationMs / 5,
          signal,
        });
        signal.throwIfAborted();
        await printResult(result, args.json);
        if (result.failures > 0) throw result.firstFailure;
        await ycsb.check(setUpCallers);
      } finally {
        await deletePartitions(partitions, prefix, timeoutMs);
      }
    }),
});

function printResult({ calls, perSecond, failures, latencyMs }: LoadResult, json: boolean | undefined): Promise<void> {
  if (json) return printJson({ calls, perSecond, failures, latencyMs });
  const times = [latencyMs.p50, latencyMs.p90, latencyMs.p99, latencyMs.max].map((ms) => ms.toFixed(2));
  const head = ["CALLS", "PER SECOND", "FAILED", "MEDIAN MS", "P90 MS", "P99 MS", "MAX MS"];
  return print(...tableLines([head, [calls, Math.round(perSecond), failures, ...times]]));
}

async function deletePartitions(partitions: Partition[], prefix: string, timeoutMs: number): Promise<void> {
  const remaining = partitions.values();
  try {
    await runConcurrently(setUpCallers, async () => {
      for (const partition of remaining) await partition.destroy({ timeoutMs });
    });
  } catch (error) {
    throw new UnavailableError(`partitions under ${prefix} may be left; delete them later: ${messageOf(error)}`);
  }
}
