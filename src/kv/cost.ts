/** Estimates of a command's size and cost, by which a leader fills its slots. */
import type { Check, ClientCommand, Guard, Step } from "./commands.js";
import { inlineBytesMax } from "./entry-rows.js";
import type { Head } from "./head.js";
import { limits, sizeOfTransaction, sizeOfEntries } from "./limits.js";
import { rowCost } from "./work-counter.js";

/** About how many bytes the checks of a transaction's reads take. */
export function sizeOfGuard({ checks, ranges }: Pick<Guard, "checks" | "ranges">): number {
  return ranges.reduce(
    (bytes, { start, end }) => bytes + start.length + end.length + 48,
    sizeOfTransaction({ checks, ops: [] }),
  );
}

export function sizeOfStep(step: Step): number {
  if (step.kind === "abort") return 100;
  if (!("part" in step)) return 100 + 96 * (step.kind === "deliver" ? step.commits : step.ids).length;
  const names = step.kind === "commit" ? step.participants : [step.coordinator.name];
  const { ranges } = step.part;
  return names.reduce(
    (bytes, { length }) => bytes + length,
    sizeOfTransaction(step.part) + sizeOfGuard({ checks: [], ranges }),
  );
}

/** About how many bytes a command adds to a slot. */
export function sizeOfCommand(command: ClientCommand): number {
  if (command.type === "write") return sizeOfTransaction(command);
  if (command.type === "twoPhase") return sizeOfStep(command.step);
  return command.type === "load" ? sizeOfEntries(command.entries) : 100;
}

function keysIn(checks: Check[]): number {
  let keys = checks.length;
  for (const check of checks) if (check.test === "range") keys += check.count;
  return keys;
}

/**
 * Estimates the `WorkCounter.cost` of applying a command (rule 22). It assumes that every value has the partition's
 * mean size. If that is far too low, the state machine's own budget refuses the rest of the slot.
 */
export function costOfCommand(command: ClientCommand, head: Head): number {
  const meanBytes = head.bytes / Math.max(1, head.keys);
  const readsEveryValue = head.version === undefined || head.inlineFrom !== undefined;
  const keyCost = 2 * rowCost + (readsEveryValue ? meanBytes : Math.min(meanBytes, inlineBytesMax));
  let cost = sizeOfCommand(command);
  if (command.type === "load") cost += command.entries.length * keyCost;
  if (command.type === "twoPhase" && "part" in command.step) {
    const { checks, ranges, ops } = command.step.part;
    return cost + ranges.reduce((keys, { count }) => keys + count, keysIn(checks) + ops.length) * keyCost;
  }
  if (command.type !== "write") return cost;
  for (const { op } of command.ops) cost += op === "get" || op === "putIfAbsent" ? keyCost + meanBytes : keyCost;
  if (command.ops[0]?.op === "redis")
    cost += 4 * command.ops[0].names.length * keyCost + 8 * command.ops[0].input.length;
  const [first] = command.ops;
  // A lease reads each message's value, and moves it in the order.
  if (first?.op === "lease") cost += first.count * (3 * keyCost + meanBytes);
  // It scans each key before it removes it.
  if (command.ops[0]?.op === "deleteRange") cost += 2 * Math.min(head.keys, limits.deletedKeys) * keyCost;
  return cost + keysIn(command.checks) * keyCost;
}
