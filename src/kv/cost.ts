import type { ClientCommand } from "./commands.js";
import { inlineBytesMax } from "./entry-rows.js";
import type { Head } from "./head.js";
import { sizeOfTransaction, sizeOfEntries } from "./limits.js";
import { rowCost } from "./work-counter.js";

/** About how many bytes a command adds to a slot. */
export function sizeOfCommand(command: ClientCommand): number {
  if (command.type === "write") return sizeOfTransaction(command);
  return command.type === "load" ? sizeOfEntries(command.entries) : 100;
}

/**
 * Rule 22: a guess at the `Work` of applying a command, by which a leader sizes its slots. It takes every value to be of
 * the partition's mean size. Where that is far too low, the slot's own budget refuses the rest of the slot.
 */
export function costOfCommand(command: ClientCommand, head: Head): number {
  const meanBytes = head.bytes / Math.max(1, head.keys);
  const readsEveryValue = head.version === undefined || head.inlineFrom !== undefined;
  const keyCost = 2 * rowCost + (readsEveryValue ? meanBytes : Math.min(meanBytes, inlineBytesMax));
  let cost = sizeOfCommand(command);
  if (command.type === "load") cost += command.entries.length * keyCost;
  if (command.type !== "write") return cost;
  for (const { op } of command.ops) cost += op === "get" || op === "putIfAbsent" ? keyCost + meanBytes : keyCost;
  return cost + command.checks.length * keyCost;
}
