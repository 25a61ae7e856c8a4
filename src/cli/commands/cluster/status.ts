import type { NodeStatus } from "../../../sdk/types.js";
import { diagnose } from "../../../diagnosis/diagnosis.js";
import type { Problem } from "../../../diagnosis/problem.js";
import { formatBytes } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { tableLines, type Row } from "../../output/table.js";

export const statusCommand = defineCommand({
  command: "status",
  describe: "Show every node, and say what is wrong and what to do",
  builder: (parser) =>
    withConnection(parser)
      .options({
        strict: { type: "boolean", describe: "Exit with 1 for a warning too" },
        zones: textOption("A cluster file to compare with what the nodes run"),
      })
      .example("$0 status", "Exits with 1 if there is a fault")
      .example("$0 status --zone tokyo", "The cluster as Tokyo sees it")
      .example("$0 status --zones cluster.yaml --strict", "Exits with 1 unless the nodes run that file"),
  handler: async (args) => {
    const given =
      args.zones === undefined
        ? undefined
        : (await import("../../../cluster/file/load.js")).loadClusterFile(args.zones);
    await withSession(args, async (session, call) => {
      const { clusterStatus } = await import("../../../sdk/cluster-status.js");
      const status = await clusterStatus(session, call, given);
      const problems = diagnose(status.nodes, status.fileDisagreements);
      if (problems.some(({ severity }) => severity === "fault" || args.strict)) reportNegativeResult();
      if (args.json) return printJson({ ...status, problems });
      await print(
        `Cluster ${status.cluster}, seen from ${status.zone}`,
        "",
        ...tableLines([head, ...status.nodes.map(rowOf)]),
        "",
        ...(problems.length > 0 ? problems.flatMap(linesOf) : ["Every node is up and in touch with the others."]),
      );
    });
  },
});

const head = ["NODE", "ZONE", "STATE", "RTT", "AWAKE", "LEADING", "WAITING", "DATA", "FREE", "VERSION"];

function rowOf({ name, zone, state, rttMs, awake, leading, waiting, disk, version }: NodeStatus): Row {
  if (rttMs === null) return [name, zone, state, ...head.slice(3).map(() => "-")];
  const space = disk ? [disk.dataBytes, disk.freeBytes].map(formatBytes) : ["-", "-"];
  return [
    name,
    zone,
    state,
    `${rttMs.toFixed(rttMs < 10 ? 1 : 0)} ms`,
    awake,
    leading,
    waiting,
    ...space,
    version ?? "-",
  ];
}

function linesOf({ severity, message, remedy }: Problem): string[] {
  return [`${severity === "fault" ? "Fault" : "Warning"}: ${message}`, `  ${remedy}`];
}
