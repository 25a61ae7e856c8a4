/** Checks ranges, and the requests of transactions across partitions, against the fixed limits. */
import type { Guard, Operation } from "../kv/commands.js";
import {
  itemsProblem,
  readKeyProblem,
  nameProblem,
  rangeProblem,
  rangesProblem,
  transactionLimits,
  transactionProblem,
} from "../kv/limits.js";
import type { Problem } from "../model/problem.js";
import type { RequestOf } from "../wire/requests.js";

/**
 * A coordinator records an aborted commit's stamp unchecked, so a prepare may name one only this far ahead of its own. That
 * leaves room for a partition whose time a wrong clock has put ahead.
 */
const commitLeadMsMax = 365 * 24 * 3_600_000;

function firstProblem<Item>(items: Item[], check: (item: Item) => Problem | undefined): Problem | undefined {
  for (const item of items) {
    const problem = check(item);
    if (problem) return problem;
  }
  return undefined;
}

function boundProblem(what: string, value: number, max: number): Problem | undefined {
  return value > max ? { code: "LIMIT_EXCEEDED", message: `${what} is ${value}; the limit is ${max}` } : undefined;
}

export function guardProblem(guard: Pick<Guard, "checks" | "ranges"> | undefined): Problem | undefined {
  if (!guard) return undefined;
  const { checks, ranges } = guard;
  return transactionProblem({ checks, ops: [] }) ?? rangesProblem(ranges) ?? firstProblem(ranges, rangeProblem);
}

/** A prepared operation must do at the commit what it did at the prepare, and holds protect only single keys from writes. */
function unpreparedProblem(operation: Operation): Problem | undefined {
  if (operation.op === "receipt" && operation.action === "keep") return undefined;
  // Redis commands depend on the time and on chance, so at the commit they might not do what they did at the prepare.
  if (operation.op === "redis" && operation.action === "change") return undefined;
  if (
    operation.op !== "deleteRange" &&
    operation.op !== "lease" &&
    operation.op !== "receipt" &&
    operation.op !== "redis"
  )
    return undefined;
  return {
    code: "INVALID_ARGUMENT",
    message: `this ${operation.op} cannot be part of a transaction across partitions`,
  };
}

export function stepProblem({ step, stamp }: RequestOf<"twoPhase">): Problem | undefined {
  if (step.kind === "abort") return undefined;
  if (!("part" in step)) {
    const { length } = step.kind === "deliver" ? step.commits : step.ids;
    return boundProblem("the number of transactions", length, transactionLimits.idsPerStep);
  }
  const names = step.kind === "commit" ? step.participants : [step.coordinator.name, step.next ?? []].flat();
  return (
    boundProblem("the number of participants", names.length, transactionLimits.partitions) ??
    boundProblem("holdMs", step.kind === "prepare" ? step.holdMs : 0, transactionLimits.holdMs) ??
    boundProblem("the commit's stamp", step.kind === "prepare" ? step.commit.stamp : 0, stamp + commitLeadMsMax) ??
    firstProblem(names, nameProblem) ??
    transactionProblem(step.part) ??
    firstProblem(step.part.ops, unpreparedProblem) ??
    guardProblem({ checks: [], ranges: step.part.ranges })
  );
}

export function reservationProblem({ forMs, footprint }: RequestOf<"reserve">): Problem | undefined {
  const keys = [...footprint.reads, ...footprint.writes];
  return (
    boundProblem("a reservation's time in ms", forMs, transactionLimits.reserveMs) ??
    boundProblem("the number of reserved ranges", footprint.ranges.length, transactionLimits.ranges) ??
    itemsProblem(keys.length) ??
    firstProblem(keys, readKeyProblem) ??
    firstProblem(footprint.ranges, rangeProblem)
  );
}
