import type { FileDisagreement, NodeStatus } from "../sdk/types.js";
import { certificateProblems } from "./certificates.js";
import { fileProblems } from "./cluster-files.js";
import { linkProblems } from "./links.js";
import { machineProblems } from "./machines.js";
import { clockProblems, cloneProblems, nodeProblems, versionProblems } from "./nodes.js";
import { listed, namesOf, problem, type Problem } from "./problem.js";
import { quorumProblems } from "./quorums.js";
import { restartProblems } from "./restarts.js";
import { unresponsiveProblems } from "./unresponsive.js";

/** The one problem of a cluster before `init`, when there are no quorums or links to check. */
function uninitializedClusterProblem(nodes: NodeStatus[], down: NodeStatus[]): Problem {
  const remedy =
    down.length > 0
      ? `If the cluster is new, start ${listed(namesOf(down))}, and then run "dpaxos init".`
      : 'If the cluster is new, run "dpaxos init".';
  const otherwise = "If it is not, start the nodes with the data directories that they had.";
  return problem("uninitialized", nodes, "No node that answers is a member of a cluster.", `${remedy} ${otherwise}`);
}

/** Lists the problems that the nodes' answers show: first the causes, then their effects on the data, then warnings. */
export function diagnose(nodes: NodeStatus[], fileDisagreements: FileDisagreement[] = []): Problem[] {
  const down = nodes.filter(({ state }) => state === "down");
  const uninitialized = nodes.filter(({ state }) => state === "uninitialized");
  const ofNodes = [...cloneProblems(nodes), ...nodes.flatMap(nodeProblems)];
  const ofCluster =
    uninitialized.length > 0 && uninitialized.length + down.length === nodes.length
      ? [uninitializedClusterProblem(nodes, down), ...ofNodes.filter(({ kind }) => kind !== "uninitialized")]
      : [...unresponsiveProblems(nodes), ...ofNodes, ...linkProblems(nodes), ...quorumProblems(nodes)];
  return [
    ...ofCluster,
    ...restartProblems(nodes),
    ...machineProblems(nodes),
    ...clockProblems(nodes),
    ...versionProblems(nodes),
    ...certificateProblems(nodes),
    ...fileProblems(nodes, fileDisagreements),
  ].sort((a, b) => Number(a.severity === "warning") - Number(b.severity === "warning"));
}
