import { setTimeout as sleep } from "node:timers/promises";
import { UnavailableError } from "../base/errors.js";
import type { Session } from "../sdk/session.js";

const statusTimeoutMs = 1000;

/**
 * Waits until each node knows whether it is a member. Returns, by node, the problem that each non-member reports: it
 * has lost its disk, has not been added, or has been removed.
 */
export async function awaitMembership(
  session: Session,
  nodes: string[],
  deadlineMs: number,
): Promise<Map<string, string>> {
  const awaitNode = async (node: string): Promise<[node: string, problem: string][]> => {
    for (;;) {
      const answer = await session.ask(node, { type: "status" }, statusTimeoutMs);
      if (answer?.type === "status" && answer.status.state !== "uninitialized")
        return answer.status.problem === null ? [] : [[node, answer.status.problem]];
      if (performance.now() > deadlineMs) throw new UnavailableError(`${node} did not become ready; see its log`);
      await sleep(10);
    }
  };
  return new Map((await Promise.all(nodes.map(awaitNode))).flat());
}
