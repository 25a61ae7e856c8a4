import type { NodeStatus } from "../../../sdk/types.js";
import { diagnose } from "../../../diagnosis/diagnosis.js";
import type { Problem } from "../../../diagnosis/problem.js";
import { formatBytes } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { tableLines, type Row } from "../../output/table.js";
import { waitTimeoutMs, waitUntilNodeMayStop, type Diagnosed } from "./status-wait.js";

export const statusCommand = defineCommand({
  command: "status",
  describe: "Show every node, and say what is wrong and what to do",
  builder: (parser) =>
    withConnection(parser)
      .options({
        strict: { type: "boolean", describe: "Exit with 1 for a warning too" },
        wait: { type: "boolean", describe: "First wait until a node may be stopped, up to --timeout; default: 10m" },
        zones: textOption("A cluster file to compare with what the nodes run"),
      })
      .example("$0 status", "Exits with 1 if there is a fault")
      .example("$0 status --wait", "Returns when the next node of a rolling restart may be stopped")
      .example("$0 status --zone tokyo", "The cluster as Tokyo sees it")
      .example("$0 status --zones cluster.yaml --strict", "Exits with 1 unless the nodes run that file"),
  handler: async (args) => {
    const given =
      args.zones === undefined
        ? undefined
        : (await import("../../../cluster/file/load.js")).loadClusterFile(args.zones);
    await withSession(args, async (session, call) => {
      const { clusterStatus } = await import("../../../sdk/cluster-status.js");
      const diagnoseNow = async (): Promise<Diagnosed> => {
        const answers = await clusterStatus(session, call, given);
        return { ...answers, problems: diagnose(answers.nodes, answers.fileDisagreements) };
      };
      const waiting = { timeoutMs: args.timeout ?? waitTimeoutMs, signal: call.signal, isQuiet: args.json === true };
      const { status, mayStop } = args.wait
        ? await waitUntilNodeMayStop(diagnoseNow, waiting)
        : { status: await diagnoseNow(), mayStop: undefined };
      const { problems } = status;
      if (problems.some(({ severity }) => severity === "fault" || args.strict)) reportNegativeResult();
      if (mayStop === false)
        reportNegativeResult(
          args.json ? undefined : "it is not safe to stop a node yet; wait again, or raise --timeout",
        );
      if (args.json) return printJson({ ...status, mayStop });
      await print(
        `Cluster ${status.cluster}, seen from ${status.zone}`,
        "",
        ...tableLines(tableOf(status.nodes)),
        "",
        ...(problems.length > 0 ? problems.flatMap(linesOf) : ["Every node is up and in touch with the others."]),
        ...(mayStop ? ["Every copy is current, so one node may be stopped."] : []),
      );
    });
  },
});

const head = ["NODE", "ZONE", "STATE", "RTT", "AWAKE", "LEADING", "SHORT", "WAITING", "DATA", "FREE", "VERSION"];

/** The table has a column for the machines if any node names one. */
function tableOf(nodes: NodeStatus[]): Row[] {
  const rows = [head, ...nodes.map(rowOf)];
  if (nodes.every(({ machine }) => machine === null)) return rows;
  const machines = ["MACHINE", ...nodes.map(({ machine }) => machine ?? "-")];
  return rows.map((row, index) => row.toSpliced(2, 0, machines[index] ?? ""));
}

function rowOf({ name, zone, state, rttMs, awake, leading, short, waiting, disk, version }: NodeStatus): Row {
  if (rttMs === null) return [name, zone, state, ...head.slice(3).map(() => "-")];
  const space = disk ? [disk.dataBytes, disk.freeBytes].map(formatBytes) : ["-", "-"];
  return [
    name,
    zone,
    state,
    `${rttMs.toFixed(rttMs < 10 ? 1 : 0)} ms`,
    awake,
    leading,
    short ?? "-",
    waiting,
    ...space,
    version ?? "-",
  ];
}

function linesOf({ severity, message, remedy }: Problem): string[] {
  return [`${severity === "fault" ? "Fault" : "Warning"}: ${message}`, `  ${remedy}`];
}
