/** Holds a user's writes to its limit on the size of a partition, which counts keys and values as `describe` does. */
import type { UserRights } from "../../cluster/users.js";
import type { Operation } from "../../kv/commands.js";
import type { StateMachine } from "../../kv/state-machine.js";
import { withAnswerHook, type CallOf } from "../../wire/call.js";
import { decodeInput, inputSchemas } from "../../kv/redis/actions.js";
import { growthOfChanges } from "../../kv/redis/redis-state.js";

/** The longest number that an increment stores. */
const counterBytes = 17;

/** For each partition, how much the writes under a limit that are not answered yet may add to it. */
const pendingGrowth = new WeakMap<StateMachine, number>();

/** How many bytes the operations add to the partition. With `sizeOf`, less the present size of the keys that they replace. */
function growthOf(operations: Operation[], sizeOf?: (key: string) => number): number {
  const [first] = operations;
  if (first?.op === "redis") return growthOfChanges(decodeInput(inputSchemas.change, first.input) ?? [], sizeOf);
  const sizes = new Map<string, number>();
  for (const operation of operations) {
    if (operation.op === "delete") sizes.set(operation.key, 0);
    if (operation.op !== "increment" && !("value" in operation)) continue;
    const bytes = operation.key.length + (operation.op === "increment" ? counterBytes : operation.value.length);
    const present = operation.op === "put" ? 0 : (sizes.get(operation.key) ?? sizeOf?.(operation.key) ?? 0);
    // These two leave the size of a key that exists as it is, give or take some digits.
    sizes.set(operation.key, present > 0 ? present : bytes);
  }
  let growth = 0;
  for (const [key, bytes] of sizes) growth += bytes - (sizeOf?.(key) ?? 0);
  return growth;
}

/** Returns the call to propose, or answers it and returns undefined. A write that does not grow the partition always passes. */
export function withinSizeLimit(
  call: CallOf<"write" | "twoPhase">,
  { user, partitionBytes: bytesMax }: UserRights,
  machine: StateMachine,
): CallOf<"write" | "twoPhase"> | undefined {
  if (bytesMax === null) return call;
  const { request } = call;
  const ops = request.type === "write" ? request.ops : "part" in request.step ? request.step.part.ops : [];
  const { bytes } = machine.head;
  const unanswered = pendingGrowth.get(machine) ?? 0;
  // A prepared transaction has been answered, but its writes are still to come, and cannot be refused then.
  const pending = unanswered + (machine.head.twoPhase ? machine.records.preparedBytes : 0);
  const [first] = ops;
  if (first?.op === "redis" && first.action !== "change") {
    // What commands add is known only when they run, so the limit goes into the log with them.
    first.bytesMax = Math.max(0, bytesMax - (pending - unanswered));
    return call;
  }
  let growth = growthOf(ops);
  // The stored keys are looked at only near the limit.
  if (growth > 0 && bytes + pending + growth > bytesMax) growth = growthOf(ops, (key) => machine.sizeOfKey(key));
  if (growth <= 0) return call;
  if (bytes + growth > bytesMax) {
    const message = `the write would grow it to ${bytes + growth} bytes, and the limit for user "${user}" is ${bytesMax}; delete some keys, or ask an operator to raise the limit`;
    call.answer({ type: "refused", code: "LIMIT_EXCEEDED", message });
    return undefined;
  }
  if (bytes + pending + growth > bytesMax) {
    const message = `earlier writes may bring it to the size limit of user "${user}"`;
    call.answer({ type: "overloaded", message, isUserLimit: true });
    return undefined;
  }
  pendingGrowth.set(machine, unanswered + growth);
  return withAnswerHook(call, (answer) => {
    pendingGrowth.set(machine, (pendingGrowth.get(machine) ?? 0) - growth);
    return answer;
  });
}
