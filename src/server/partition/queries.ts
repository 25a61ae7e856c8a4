import { DamageError } from "../../kv/encoding.js";
import type { StateMachine } from "../../kv/machine.js";
import type { CallOf } from "../call.js";
import type { PartitionContext } from "./context.js";

/**
 * Answers a read from the applied state. If that finds a damaged row, the client is sent elsewhere, and the damage is
 * raised in a step of its own, so that the other calls of this step are still answered.
 */
export function answerQuery(context: PartitionContext, machine: StateMachine, call: CallOf<"read" | "list">): void {
  const { request } = call;
  try {
    call.answer(request.type === "read" ? machine.read(request) : machine.list(request.range));
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    call.answer({ type: "elsewhere", node: null, doubtful: false });
    context.soon(() => {
      throw error;
    });
  }
}
