/** Cluster files that disagree with each other, with what the nodes run, or with the cluster's members. */
import type { FileDisagreement, NodeStatus } from "../sdk/types.js";
import { listed, problem, type Problem } from "./problem.js";

const namedMax = 4;

function abbreviatedList(nodes: string[]): string {
  return listed(nodes.length > namedMax ? [...nodes.slice(0, 3), `${nodes.length - 3} other nodes`] : nodes);
}

function describeDisagreement({ kind, nodes }: FileDisagreement): [Problem["kind"], summary: string, remedy: string] {
  switch (kind) {
    case "unreadable":
      return [
        "file-unreadable",
        `The cluster file of ${abbreviatedList(nodes)} can no longer be read`,
        "Put it right before the next restart, which would fail.",
      ];
    case "edited":
      return [
        "file-edited",
        `The cluster file of ${abbreviatedList(nodes)} has been edited since it was read, and the edit is not in force`,
        'Restart those nodes, one at a time, or undo the edit. "dpaxos policy set" changes a rule with no restart.',
      ];
    case "members":
      return [
        "file-members",
        `The cluster file of ${abbreviatedList(nodes)} does not list the cluster's members`,
        'Correct the file, which needs no restart, or change the members with "dpaxos member" or "dpaxos zone".',
      ];
    case "peers":
      return [
        "files-differ",
        `The cluster file in force at ${abbreviatedList(nodes)} differs from that of other nodes`,
        "Give every node the same file, and restart those that had another. Until then each acts by its own.",
      ];
    case "given":
      return [
        "file-given",
        `The given cluster file differs from ${nodes.length > 0 ? `the one in force at ${abbreviatedList(nodes)}` : "the cluster"}`,
        'A node reads its own file, at its start. Members change only by "dpaxos member" and "dpaxos zone".',
      ];
  }
}

export function fileProblems(nodes: NodeStatus[], disagreements: FileDisagreement[]): Problem[] {
  return disagreements.map((disagreement) => {
    const [kind, summary, remedy] = describeDisagreement(disagreement);
    const concerned = nodes.filter(({ name }) => disagreement.nodes.includes(name));
    return problem(kind, concerned, `${summary}: ${disagreement.differences.join("; ")}.`, remedy);
  });
}
