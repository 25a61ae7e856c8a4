/**
 * The compact form of the values that are sent or stored for every call: an array that begins with a number for its
 * kind, instead of a map with field names. Everything else stays a map. The numbers and the order of the items are part
 * of the stored and sent formats.
 *
 * Expanding validates nothing. It only rebuilds the map, which a schema then parses as usual.
 */
import type { Batch, Check, Command, Operation, OpResult, Part, Step, Transaction, TransactionId } from "./commands.js";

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

export function compactOps({ ops }: Pick<Transaction, "ops">): unknown[] {
  return ops.map(compactOperation);
}

export function expandOps(compact: unknown): unknown {
  return expandEach(compact, expandOperation);
}

function compactCheck(check: Check): unknown {
  return check.test === undefined ? [check.key, check.revision] : check;
}

function expandCheck(compact: unknown): unknown {
  return isList(compact) ? { key: compact[0], revision: compact[1] } : compact;
}

function compactPart(part: Part): unknown {
  return [part.checks.map(compactCheck), compactOps(part), part.ranges];
}

function expandPart(compact: unknown): unknown {
  if (!isList(compact)) return compact;
  return { checks: expandEach(compact[0], expandCheck), ops: expandOps(compact[1]), ranges: compact[2] };
}

function compactIds(ids: TransactionId[]): unknown {
  return ids.map(({ client, sequence, stamp }) => [client, sequence, stamp]);
}

function expandId(compact: unknown): unknown {
  return isList(compact) ? { client: compact[0], sequence: compact[1], stamp: compact[2] } : compact;
}

/** The steps that every transaction across partitions takes have a compact form. */
export function compactStep(step: Step): unknown {
  if (step.kind === "commit") return [1, step.coordinator, step.participants, compactPart(step.part)];
  if (step.kind === "deliver") return [2, compactIds(step.commits)];
  if (step.kind !== "prepare") return step;
  const { commit, coordinator, holdMs, next = null, part } = step;
  return [0, commit.sequence, commit.stamp, coordinator.id, coordinator.name, holdMs, next, compactPart(part)];
}

export function expandStep(compact: unknown): unknown {
  if (!isList(compact)) return compact;
  if (compact[0] === 1)
    return { kind: "commit", coordinator: compact[1], participants: compact[2], part: expandPart(compact[3]) };
  if (compact[0] === 2) return { kind: "deliver", commits: expandEach(compact[1], expandId) };
  const [kind, sequence, stamp, id, name, holdMs, next, part] = compact;
  if (kind !== 0) return compact;
  const step = {
    kind: "prepare",
    commit: { sequence, stamp },
    coordinator: { id, name },
    holdMs,
    part: expandPart(part),
  };
  return next === null ? step : { ...step, next };
}

function compactCommand(command: Command): unknown {
  if (command.type === "twoPhase") {
    const { client, sequence, stamp, released, step, yields } = command;
    return [1, client, sequence, stamp, released, compactStep(step), yields];
  }
  if (command.type === "settle") return [2, ...[command.commits, command.aborts, command.delivered].map(compactIds)];
  if (command.type !== "write" || command.idempotency) return command;
  return [0, command.client, command.sequence, command.stamp, command.released, command.checks, compactOps(command)];
}

function expandCommand(compact: unknown): unknown {
  if (!isList(compact)) return compact;
  if (compact[0] === 2) {
    const [commits, aborts, delivered] = compact.slice(1).map((ids) => expandEach(ids, expandId));
    return { type: "settle", commits, aborts, delivered };
  }
  const [kind, client, sequence, stamp, released] = compact;
  if (kind === 1)
    return { type: "twoPhase", client, sequence, stamp, released, step: expandStep(compact[5]), yields: compact[6] };
  if (kind !== 0) return compact;
  return { type: "write", client, sequence, stamp, released, checks: compact[5], ops: expandOps(compact[6]) };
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

export function compactResult(result: OpResult): unknown {
  if (result.op === "put") return 0;
  const entry = result.op === "get" ? result.entry : null;
  return entry && entry.untilMs === undefined ? [0, entry.value, entry.revision] : result;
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
