import { PartitionStopError } from "../../base/invariants.js";
import { sizeOfChange } from "../../kv/change-index.js";
import { DamageError } from "../../base/encoding.js";
import type { StateMachine } from "../../kv/state-machine.js";
import { sizeOfOutcome } from "../../kv/client-sessions.js";
import type { WorkCounter } from "../../kv/work-counter.js";
import type { Answer } from "../../wire/requests.js";
import type { CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../paxos-host.js";

function sizeOfAnswer(answer: Answer): number {
  if (answer.type === "page")
    return answer.entries.reduce((bytes, { key, value }) => bytes + key.length + value.length + 32, 256);
  if (answer.type === "changes") return answer.changes.reduce((bytes, change) => bytes + sizeOfChange(change), 0);
  return answer.type === "txn" ? sizeOfOutcome(answer) : 0;
}

/**
 * Gives what `read` finds in the applied state. If that is a damaged row, the client is sent elsewhere, and the damage is
 * raised in a step of its own, so that the other calls of this step are still answered. It is charged for what it returns, or
 * for what it adds to `work` if that is more.
 */
export function answerFromState(context: PartitionContext, read: () => Answer, work?: WorkCounter): Answer {
  if (!context.hasReadBudget)
    return { type: "overloaded", message: `${context.cluster.name} has too many bytes to read and send` };
  try {
    const costBefore = work?.cost ?? 0;
    const answer = read();
    const cost = Math.max(sizeOfAnswer(answer), (work?.cost ?? 0) - costBefore);
    if (cost > 0) context.chargeRead(cost);
    return answer;
  } catch (error) {
    if (!(error instanceof DamageError || error instanceof PartitionStopError)) throw error;
    context.soon(() => {
      throw error;
    });
    return { type: "elsewhere", node: null, doubtful: false };
  }
}

export function answerQuery(context: PartitionContext, machine: StateMachine, call: CallOf<"read" | "list">): void {
  const { request } = call;
  call.answer(
    answerFromState(
      context,
      () => (request.type === "read" ? machine.read(request) : machine.list(request.range)),
      machine.work,
    ),
  );
}
