import { PartitionStopError } from "../../invariants.js";
import { weightOfChange } from "../../kv/change-index.js";
import { DamageError } from "../../kv/encoding.js";
import type { StateMachine } from "../../kv/machine.js";
import { weigh } from "../../kv/results.js";
import type { Answer } from "../../transport/requests.js";
import type { CallOf } from "../call.js";
import type { PartitionContext } from "./context.js";

/** Small reads can fetch large values, so what one turn of the node returns has a bound. */
const turnBytesMax = 16 * 1024 * 1024;

function weighAnswer(answer: Answer): number {
  if (answer.type === "page")
    return answer.entries.reduce((bytes, { key, value }) => bytes + key.length + value.length + 32, 256);
  if (answer.type === "changes") return answer.changes.reduce((bytes, change) => bytes + weightOfChange(change), 0);
  return answer.type === "txn" ? weigh(answer) : 0;
}

/**
 * Gives what `read` finds in the applied state. If that is a damaged row, the client is sent elsewhere, and the damage is
 * raised in a step of its own, so that the other calls of this step are still answered.
 */
export function answerFromState(context: PartitionContext, read: () => Answer): Answer {
  const { local } = context;
  if (local.answeredBytes > turnBytesMax)
    return { type: "overloaded", message: `${local.name} has too many bytes to send` };
  try {
    const answer = read();
    const bytes = weighAnswer(answer);
    if (bytes > 0) local.countAnswer(bytes);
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
    answerFromState(context, () => (request.type === "read" ? machine.read(request) : machine.list(request.range))),
  );
}
