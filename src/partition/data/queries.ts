/** Reads of a copy's applied state, within the node's read budget. Leaders and followers both use them. */
import { sizeOfChanges } from "../../kv/change-index.js";
import { outcomeInFirstVersion, pageInFirstVersion } from "../../kv/first-version.js";
import type { StateMachine } from "../../kv/state-machine.js";
import { sizeOfOutcome } from "../../kv/session.js";
import type { WorkCounter } from "../../kv/work-counter.js";
import type { Answer } from "../../wire/requests.js";
import type { CallOf } from "../../wire/call.js";
import { isFault } from "../faults.js";
import type { PartitionContext } from "../partition-context.js";

export type QueryContext = Pick<
  PartitionContext,
  "cluster" | "clusterVersion" | "hasReadBudget" | "chargeRead" | "soon"
>;

function sizeOfAnswer(answer: Answer): number {
  if (answer.type === "page")
    return answer.entries.reduce((bytes, { key, value }) => bytes + key.length + value.length + 32, 256);
  if (answer.type === "changes") return sizeOfChanges(answer.changes);
  return answer.type === "txn" ? sizeOfOutcome(answer) : 0;
}

/**
 * Returns the answer of `read`, and charges the read budget for its size, or for what it adds to `work` if that is
 * more. If `read` meets a damaged row, the client is sent elsewhere. The error is thrown again in a later step, so that
 * the other calls of this step are still answered.
 */
export function answerFromState(context: QueryContext, read: () => Answer, work?: WorkCounter): Answer {
  if (!context.hasReadBudget)
    return { type: "overloaded", message: `${context.cluster.name} has too many bytes to read and send` };
  try {
    const costBefore = work?.cost ?? 0;
    const answer = read();
    const cost = Math.max(sizeOfAnswer(answer), (work?.cost ?? 0) - costBefore);
    if (cost > 0) context.chargeRead(cost);
    return answer;
  } catch (error) {
    if (!isFault(error)) throw error;
    context.soon(() => {
      throw error;
    });
    return { type: "elsewhere", node: null, doubtful: false };
  }
}

export function answerQuery(
  context: QueryContext,
  machine: StateMachine,
  call: CallOf<"read" | "list">,
  time?: { readonly nowMs: number },
): void {
  const { request } = call;
  const read = (): Answer => {
    if (request.guard && !machine.isStillTrue(request.guard)) return { type: "conflict" };
    if (context.clusterVersion >= 2)
      return request.type === "read" ? machine.read(request, time) : machine.list(request.range);
    return request.type === "read"
      ? outcomeInFirstVersion(machine.read(request))
      : pageInFirstVersion(machine.list(request.range));
  };
  call.answer(answerFromState(context, read, machine.work));
}
