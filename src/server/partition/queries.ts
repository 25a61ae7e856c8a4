import type { Page } from "../../kv/commands.js";
import { DamageError } from "../../kv/encoding.js";
import type { StateMachine } from "../../kv/machine.js";
import { weigh } from "../../kv/results.js";
import type { CallOf } from "../call.js";
import type { PartitionContext } from "./context.js";

/** Small reads can fetch large values, so what one turn of the node returns has a bound. */
const turnBytesMax = 16 * 1024 * 1024;

function weighPage({ entries }: Page): number {
  return entries.reduce((bytes, { key, value }) => bytes + key.length + value.length + 32, 256);
}

/**
 * Answers a read from the applied state. If that finds a damaged row, the client is sent elsewhere, and the damage is
 * raised in a step of its own, so that the other calls of this step are still answered.
 */
export function answerQuery(context: PartitionContext, machine: StateMachine, call: CallOf<"read" | "list">): void {
  const { request } = call;
  const { local } = context;
  if (local.answeredBytes > turnBytesMax) {
    call.answer({ type: "overloaded", message: `${local.name} has too many bytes to send` });
    return;
  }
  try {
    const answer = request.type === "read" ? machine.read(request) : machine.list(request.range);
    local.countAnswer(answer.type === "page" ? weighPage(answer) : weigh(answer));
    call.answer(answer);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    call.answer({ type: "elsewhere", node: null, doubtful: false });
    context.soon(() => {
      throw error;
    });
  }
}
