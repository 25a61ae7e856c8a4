/** What each kind of operation is like. A new kind needs a schema in `commands.ts`, a row here and a case in `transaction.ts`. */
import type { Operation, Transaction } from "./commands.js";

interface Traits {
  /** The first version of the cluster that knows it (rule 24). */
  version: 1 | 2;
  /** Whether its result can show what is stored, so that it needs the right to read. */
  reveals: boolean;
  /** Whether it can leave something in an empty partition, and so creates one that does not exist. */
  creates: boolean;
}

export const operationTraits: Record<Operation["op"], Traits> = {
  get: { version: 1, reveals: true, creates: false },
  put: { version: 1, reveals: false, creates: true },
  putIfAbsent: { version: 1, reveals: true, creates: true },
  delete: { version: 1, reveals: false, creates: false },
  increment: { version: 1, reveals: true, creates: true },
  touch: { version: 1, reveals: false, creates: false },
  deleteRange: { version: 2, reveals: true, creates: false },
  redis: { version: 2, reveals: true, creates: true },
  enqueue: { version: 2, reveals: false, creates: true },
  cancel: { version: 2, reveals: false, creates: false },
  ack: { version: 2, reveals: false, creates: false },
  reschedule: { version: 2, reveals: false, creates: false },
  requeue: { version: 2, reveals: false, creates: false },
  lease: { version: 2, reveals: true, creates: false },
  receipt: { version: 2, reveals: false, creates: true },
};

/** Whether the transaction has something that the first release would drop or misread. */
export function needsVersion2({ checks, ops }: Transaction): boolean {
  return (
    checks.some(({ test }) => test !== undefined) ||
    ops.some((each) => operationTraits[each.op].version > 1 || (each.op === "increment" && each.ttlMs !== undefined))
  );
}

/** Whether a transaction's outcome can show what is stored, beyond whether and when a key was written. */
export function reveals({ checks, ops }: Transaction): boolean {
  return (
    ops.some(({ op }) => operationTraits[op].reveals) ||
    checks.some(({ test }) => test !== undefined && test !== "exists")
  );
}
