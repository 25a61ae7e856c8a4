/**
 * The compact form of the values that are sent or stored for every call: an array that begins with a number for its
 * kind, instead of a map with field names. Everything else stays a map. The numbers and the order of the items are part
 * of the stored and sent formats.
 *
 * Expanding validates nothing. It only rebuilds the map, which a schema then parses as usual.
 */
import type { Batch, Command, Operation, Transaction } from "./commands.js";

export function isList(value: unknown): value is unknown[] {
  return Array.isArray(value);
}

/** Expands the items of a list that was just decoded, in place. */
export function expandEach(list: unknown, expand: (item: unknown) => unknown): unknown {
  if (isList(list)) for (let index = 0; index < list.length; index++) list[index] = expand(list[index]);
  return list;
}

function compactOperation(operation: Operation): unknown {
  if (operation.op === "get") return operation.key;
  return operation.op === "put" && operation.ttlMs === undefined ? [0, operation.key, operation.value] : operation;
}

/** A `get` is its key alone. */
function expandOperation(compact: unknown): unknown {
  if (typeof compact === "string") return { op: "get", key: compact };
  return isList(compact) && compact[0] === 0 ? { op: "put", key: compact[1], value: compact[2] } : compact;
}

function compactOps({ ops }: Transaction): unknown[] {
  return ops.map(compactOperation);
}

export function expandOps(compact: unknown): unknown {
  return expandEach(compact, expandOperation);
}

function compactCommand(command: Command): unknown {
  if (command.type !== "write" || command.idempotency) return command;
  return [0, command.client, command.sequence, command.stamp, command.released, command.checks, compactOps(command)];
}

function expandCommand(compact: unknown): unknown {
  if (!isList(compact) || compact[0] !== 0) return compact;
  const [, client, sequence, stamp, released, checks, ops] = compact;
  return { type: "write", client, sequence, stamp, released, checks, ops: expandOps(ops) };
}

/** A batch begins with its version, or with 0 for version 1. */
export function compactBatch({ version, timeMs, correctionMs, clientsMax, historyBytes, commands }: Batch): unknown {
  const compact = [version ?? 0, timeMs, clientsMax, historyBytes, commands.map(compactCommand)];
  return correctionMs === undefined ? compact : [...compact, correctionMs];
}

export function expandBatch(compact: unknown): unknown {
  if (!isList(compact)) return compact;
  const [version, timeMs, clientsMax, historyBytes, , correctionMs] = compact;
  const commands = expandEach(compact[4], expandCommand);
  if (version === 0) return { timeMs, clientsMax, historyBytes, commands };
  return { version, timeMs, correctionMs, clientsMax, historyBytes, commands };
}

/** The result of a `put` is the number 0. */
function expandResult(compact: unknown): unknown {
  if (compact === 0) return { op: "put" };
  return isList(compact) && compact[0] === 0
    ? { op: "get", entry: { value: compact[1], revision: compact[2] } }
    : compact;
}

export function expandOutcome(compact: unknown): unknown {
  if (!isList(compact) || compact[0] !== 0) return compact;
  return { type: "txn", ok: compact[1], revision: compact[2], results: expandEach(compact[3], expandResult) };
}
