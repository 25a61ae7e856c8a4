/**
 * What is sent or stored for every call has a short form: an array that begins with a number for its kind, in place of
 * a map with the names of its fields. All else stays a map. The numbers and the order are part of the formats.
 *
 * Expanding checks nothing. It only rebuilds the map, which a schema then parses like any other.
 */
import type { Batch, Command, Operation, Outcome, OpResult, Transaction } from "./commands.js";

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
function expandOperation(short: unknown): unknown {
  if (typeof short === "string") return { op: "get", key: short };
  return isList(short) && short[0] === 0 ? { op: "put", key: short[1], value: short[2] } : short;
}

export function compactOps({ ops }: Transaction): unknown[] {
  return ops.map(compactOperation);
}

export function expandOps(short: unknown): unknown {
  return expandEach(short, expandOperation);
}

function compactCommand(command: Command): unknown {
  if (command.type !== "write") return command;
  return [0, command.client, command.sequence, command.stamp, command.released, command.checks, compactOps(command)];
}

function expandCommand(short: unknown): unknown {
  if (!isList(short) || short[0] !== 0) return short;
  const [, client, sequence, stamp, released, checks, ops] = short;
  return { type: "write", client, sequence, stamp, released, checks, ops: expandOps(ops) };
}

/** A batch begins with its version, or with 0 for version 1. */
export function compactBatch({ version, timeMs, correctionMs, clientsMax, historyBytes, commands }: Batch): unknown {
  const short = [version ?? 0, timeMs, clientsMax, historyBytes, commands.map(compactCommand)];
  return correctionMs === undefined ? short : [...short, correctionMs];
}

export function expandBatch(short: unknown): unknown {
  if (!isList(short)) return short;
  const [version, timeMs, clientsMax, historyBytes, , correctionMs] = short;
  const commands = expandEach(short[4], expandCommand);
  if (version === 0) return { timeMs, clientsMax, historyBytes, commands };
  return { version, timeMs, correctionMs, clientsMax, historyBytes, commands };
}

function compactResult(result: OpResult): unknown {
  if (result.op === "put") return 0;
  return result.op === "get" && result.entry ? [0, result.entry.value, result.entry.revision] : result;
}

/** The result of a `put` is the number 0. */
function expandResult(short: unknown): unknown {
  if (short === 0) return { op: "put" };
  return isList(short) && short[0] === 0 ? { op: "get", entry: { value: short[1], revision: short[2] } } : short;
}

export function compactOutcome({ ok, revision, results }: Extract<Outcome, { type: "txn" }>): unknown {
  return [0, ok, revision, results.map(compactResult)];
}

export function expandOutcome(short: unknown): unknown {
  if (!isList(short) || short[0] !== 0) return short;
  return { type: "txn", ok: short[1], revision: short[2], results: expandEach(short[3], expandResult) };
}
