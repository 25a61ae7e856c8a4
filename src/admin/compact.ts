/** Has one node rewrite its data directory without unused space, and follows its progress. */
import { randomUUID } from "node:crypto";
import { InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { sleep, type Task } from "../base/task.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import { unexpectedAnswer } from "../rpc/data-calls.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import type { AnswerOf } from "../wire/requests.js";

const pollMs = 100;

/**
 * Returns the size of the node's files before and after. `timeoutMs` bounds how long the node may be silent, and not the
 * compaction, which goes on if this task ends early. `report` gets the share that is done, from 0 to 1.
 */
export function* compactNode(
  { rpc, topology }: ClusterConnection,
  name: string,
  timeoutMs: number,
  report: (share: number) => void,
): Task<NonNullable<AnswerOf<"compaction">["result"]>> {
  const node = topology.nodeNamed(name);
  if (node === undefined)
    throw new InvalidArgumentError(`there is no node ${JSON.stringify(name)}; "dpaxos member list" shows the nodes`);
  const identity = yield* askWithRetries(rpc, node, { type: "init", genesis: null }, timeoutMs);
  // The first release drops a request that it does not know.
  if (identity.type === "identity" && identity.clusterVersionMax < 2)
    throw new UnavailableError(
      `${name} runs a release that cannot compact; upgrade it, and see "dpaxos upgrade status"`,
    );
  for (const request = { type: "compact", ticket: randomUUID() } as const; ;) {
    const answer = yield* askWithRetries(rpc, node, request, timeoutMs);
    if (answer.type !== "compaction") throw unexpectedAnswer(answer);
    if (answer.result) return answer.result;
    report(answer.share);
    yield* sleep(rpc.clock, pollMs);
  }
}
