/** Finds what a restart leaves to be done, and says when the next node may be stopped. */
import { formatCount } from "../base/text.js";
import type { NodeStatus } from "../sdk/types.js";
import { problem, type Problem } from "./problem.js";

export function restartProblems(nodes: NodeStatus[]): Problem[] {
  const remedy = 'Stop no other node until "dpaxos status --wait" has returned.';
  const problems = nodes
    .filter(({ stopping }) => stopping)
    .map((node) => problem("node-stopping", [node], `${node.name} is stopping, and hands off its partitions.`, remedy));
  const leaders = nodes.filter(({ short }) => (short ?? 0) > 0);
  const count = leaders.reduce((sum, { short }) => sum + (short ?? 0), 0);
  if (count === 0) return problems;
  const message = `${formatCount(count, "partition")} ${count === 1 ? "is" : "are"} short of a current copy.`;
  return [...problems, problem("copies-behind", leaders, message, `Copies catch up while their nodes run. ${remedy}`)];
}

/** Whether the problem is a reason not to stop a node now. */
export function forbidsStop({ kind, severity }: Problem): boolean {
  return severity === "fault" || kind === "copies-behind" || kind === "node-stopping";
}

/**
 * Decides from successive diagnoses when a node may be stopped. One without an objection is not enough: a node's count may be
 * from before a peer went down, and a partition that changes leaders between two nodes' answers is in neither count. So every
 * node must have counted again since the objections ended.
 */
export class StopClearance {
  #clearSinceMs: number | undefined;

  /** Takes a diagnosis that was asked for at `askedAtMs` and complete at `nowMs`. Returns whether a node may be stopped. */
  update(nodes: NodeStatus[], problems: Problem[], askedAtMs: number, nowMs: number): boolean {
    if (problems.some(forbidsStop)) {
      this.#clearSinceMs = undefined;
      return false;
    }
    const sinceMs = (this.#clearSinceMs ??= nowMs);
    return nodes.every(({ countedAgoMs }) => askedAtMs - countedAgoMs > sinceMs);
  }
}
