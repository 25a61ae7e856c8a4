import type { ClusterStatus, NodeStatus } from "../client/types.js";
import { withClient } from "./connection.js";
import { answerNo } from "./exit.js";
import { defineCommand, withConnection } from "./options.js";
import { counted, print, printJson } from "./output.js";
import { tableLines, type Row } from "./table.js";

export const statusCommand = defineCommand({
  command: "status",
  describe: "Show every node, and say what is wrong",
  builder: (parser) =>
    withConnection(parser)
      .example("$0 status", "Exits with 1 if anything is wrong")
      .example("$0 status --zone tokyo", "The cluster as Tokyo sees it"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const status = await client.status(call);
      const problems = problemsOf(status);
      if (problems.length > 0) answerNo();
      if (args.json) return printJson({ ...status, problems });
      await print(
        `Cluster ${status.cluster}, seen from ${status.zone}`,
        "",
        ...tableLines([["NODE", "ZONE", "STATE", "RTT", "AWAKE", "LEADING"], ...status.nodes.map(rowOf)]),
        "",
        ...(problems.length > 0 ? problems : ["Every node is up and in touch with the others."]),
      );
    }),
});

function rowOf({ name, zone, state, rttMs, awake, leading }: NodeStatus): Row {
  if (rttMs === null) return [name, zone, state, "-", "-", "-"];
  return [name, zone, state, `${rttMs.toFixed(rttMs < 10 ? 1 : 0)} ms`, awake, leading];
}

const diagnoses: Record<Exclude<NodeStatus["state"], "up">, { fault: string; remedy: string }> = {
  down: { fault: "is down", remedy: "Check its process and its link to NATS." },
  "disk-failed": { fault: "cannot write to its disk", remedy: "Free space or mend the disk, then restart it." },
  uninitialized: { fault: "is not initialized", remedy: 'If the cluster is new, run "dpaxos init".' },
  stranger: { fault: "runs without its data", remedy: "Start it with the data directory that it had." },
};

/** What is wrong, in sentences: each zone's nodes, what that means for its partitions, and then the broken links. */
export function problemsOf({ nodes }: ClusterStatus): string[] {
  const problems: string[] = [];
  for (const zone of new Set(nodes.map((node) => node.zone))) {
    const members = nodes.filter((node) => node.zone === zone);
    const stake = "Partitions that live there with zoneFailures: 0";
    if (members.every((node) => node.state === "down")) {
      problems.push(`No node of zone ${zone} answers: it is down or cut off. ${stake} cannot be reached from here.`);
      continue;
    }
    for (const { name, state, problem } of members) {
      if (state === "up") continue;
      const { fault, remedy } = diagnoses[state];
      problems.push(`${name} ${fault}${problem === null ? "" : ` (${problem})`}. ${remedy}`);
    }
    const up = members.filter((node) => node.state === "up").length;
    if (2 * up <= members.length) {
      problems.push(`Zone ${zone} has ${up} of ${counted(members.length, "node")} up. ${stake} may be unavailable.`);
    }
  }
  // That nobody reaches a node which is down has been said already.
  const up = new Set(nodes.filter((node) => node.state === "up").map((node) => node.name));
  for (const { name, unreachable } of nodes) {
    const lost = unreachable.filter((peer) => up.has(peer));
    if (up.has(name) && lost.length > 0) {
      problems.push(`${name} is out of touch with ${lost.join(", ")}. Check the links between them.`);
    }
  }
  return problems;
}
