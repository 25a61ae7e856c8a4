/**
 * Applies the steps of a transaction across partitions (rule 20).
 *
 * A transaction's id is the identity of its commit as a write (rule 13). So the coordinator needs no record of its own for
 * an abort: it stores a conflict as that write's result. A commit that comes later gets this result, or is refused for its
 * stamp once the result is dropped.
 */
import type { ClientSessions } from "../client-sessions.js";
import type { Command, Outcome, Part, Step, TransactionId, TwoPhaseCommand } from "../commands.js";
import { sizeOfTransaction } from "../limits.js";
import { footprintOf } from "./holds.js";
import { keyOfId, type TwoPhaseRecords } from "./records.js";

/** What the steps need of the state machine. */
export interface StepState {
  readonly partitionId: number;
  readonly records: TwoPhaseRecords;
  readonly sessions: ClientSessions;
  /** Removes the part's keys that are due, and returns whether its ranges are as they were read. */
  admit(part: Part): boolean;
  /** The outcome that `write` would have. */
  preview(part: Omit<Part, "ranges">): Outcome;
  write(part: Omit<Part, "ranges"> & { isPrepared?: true }): Outcome;
}

type StepOf<Kind extends Step["kind"]> = Extract<Step, { kind: Kind }>;

const conflict: Outcome = { type: "conflict" };

function hasSucceeded(outcome: Outcome): boolean {
  return outcome.type === "txn" && outcome.ok;
}

export function applyStep(state: StepState, command: TwoPhaseCommand): Outcome {
  const { client, sequence, stamp, step, yields } = command;
  switch (step.kind) {
    case "prepare":
      return yields ? conflict : prepare(state, { client, ...step.commit }, step);
    case "commit":
      return yields ? conflict : commit(state, { client, sequence, stamp }, step);
    case "abort":
      state.records.takePrepared(keyOfId({ client, sequence: step.sequence }));
      return { type: "decided", committed: [] };
    case "deliver":
      for (const id of step.commits) finish(state, id, true);
      return { type: "decided", committed: [] };
    case "resolve":
      return { type: "decided", committed: step.ids.map((id) => resolve(state, id, step.coordinator)) };
  }
}

export function settle(state: StepState, { commits, aborts, delivered }: Extract<Command, { type: "settle" }>): void {
  for (const id of commits) finish(state, id, true);
  for (const id of aborts) finish(state, id, false);
  for (const id of delivered) state.records.forgetCommit(keyOfId(id));
}

/**
 * At a participant: ends a prepared transaction. Its keys have been held, so its operations do what they did at the prepare.
 * The participants pass a commit on in a ring, so that it outlasts the coordinator once any of them has it.
 */
function finish(state: StepState, id: TransactionId, isCommitted: boolean): void {
  const key = keyOfId(id);
  const next = state.records.prepared.get(key)?.next;
  const ops = state.records.takePrepared(key);
  if (!ops || !isCommitted) return;
  state.write({ checks: [], ops, isPrepared: true });
  if (ops.length > 0) state.records.noteApplied();
  if (next !== undefined) state.records.addCommit({ id, participants: [next] });
}

function prepare(state: StepState, id: TransactionId, { part, coordinator, holdMs, next }: StepOf<"prepare">): Outcome {
  const { records } = state;
  const prepared = { id, coordinator, holdMs, next, footprint: footprintOf(part), bytes: sizeOfTransaction(part) };
  if ((records.prepared.size > 0 && records.prepared.has(keyOfId(id))) || !records.hasRoomFor(prepared))
    return conflict;
  if (next !== undefined && !records.hasRoomForCommit) return conflict;
  if (records.holds.blocks(prepared.footprint) || !state.admit(part)) return conflict;
  const outcome = state.preview(part);
  if (hasSucceeded(outcome)) records.addPrepared(prepared, part.ops);
  return outcome;
}

/** The commit point. */
function commit(state: StepState, id: TransactionId, { part, coordinator, participants }: StepOf<"commit">): Outcome {
  const { records } = state;
  // An earlier partition of this name may have recorded an abort.
  if (coordinator !== state.partitionId || !records.hasRoomForCommit) return conflict;
  if ((records.prepared.size > 0 && records.holds.blocks(footprintOf(part))) || !state.admit(part)) return conflict;
  const outcome = state.write(part);
  if (!hasSucceeded(outcome) || participants.length === 0) return outcome;
  records.addCommit({ id, participants });
  records.noteApplied();
  return outcome;
}

/**
 * At the coordinator: returns whether the transaction has committed, and otherwise sees to it that it never will. A commit
 * is forgotten only when no participant needs it, and a partition is deleted only when it has none left.
 */
function resolve({ records, sessions, partitionId }: StepState, id: TransactionId, coordinator: number): boolean {
  if (coordinator !== partitionId) return false;
  if (records.commits.has(keyOfId(id))) return true;
  sessions.preempt(id, conflict);
  return false;
}
