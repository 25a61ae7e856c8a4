/** Computes what an operation does to one message, as edits of its keys. `Queues` keeps their order and the totals. */
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Outcome } from "../commands.js";
import type { FoundEntry, WrittenEntry } from "../entries.js";
import { idInKey } from "./limits.js";
import { decodeState, encodeState, valueKeyOf, type MessageState } from "./message-rows.js";
import type { QueueOperation, QueueOperationOf, QueueResult } from "./schemas.js";

/** A transaction that is being evaluated. */
export interface Draft {
  /** The revision that it gets if it changes anything, and the partition's time. */
  revision: number;
  timeMs: number;
  edits: Map<ByteString, WrittenEntry | null>;
  /** A key as the earlier operations have left it. */
  current(key: ByteString): FoundEntry | null;
}

export function writeState(draft: Omit<Draft, "current">, key: ByteString, state: MessageState): void {
  draft.edits.set(key, { value: encodeState(state), revision: draft.revision, expiresAtMs: 0 });
}

/** `place` is the operation's index in its transaction. An outcome in place of a result fails the transaction. */
export function evaluateOnMessage(operation: QueueOperation, place: number, draft: Draft): QueueResult | Outcome {
  const { key } = operation;
  const { revision, timeMs, edits } = draft;
  const row = draft.current(key)?.readValue();
  const state = row && decodeState(row);
  switch (operation.op) {
    case "enqueue": {
      const { queue, value, delayMs } = operation;
      if (!state) {
        const fresh = { queue, atMs: timeMs + delayMs, revision, place, attempts: 0, valueBytes: value.length };
        writeState(draft, key, { ...fresh, status: "waiting", error: null });
        edits.set(valueKeyOf(key), { value, revision, expiresAtMs: 0 });
      }
      return { op: "enqueue", id: idInKey(key), created: !state };
    }
    case "cancel":
      if (state) edits.set(key, null).set(valueKeyOf(key), null);
      return { op: "cancel", cancelled: state !== undefined };
    case "ack":
      if (state?.revision !== operation.revision) return alreadyGone(key);
      edits.set(key, null).set(valueKeyOf(key), null);
      return { op: "ack" };
    case "reschedule": {
      const isSame = state?.revision === operation.revision && state.attempts === operation.attempt;
      const found = isSame && state.status === "leased";
      if (found) writeState(draft, key, rescheduled(state, operation, timeMs));
      return { op: "reschedule", found };
    }
    case "requeue": {
      const requeued = state?.status === "failed";
      if (requeued) writeState(draft, key, { ...state, status: "waiting", atMs: timeMs, attempts: 0 });
      return { op: "requeue", requeued };
    }
    case "lease":
      // `Queues` evaluates a lease on a state that exists.
      return { op: "lease", messages: [] };
  }
}

export function alreadyGone(key: ByteString): Extract<Outcome, { type: "failed" }> {
  const id = JSON.stringify(fromByteString(idInKey(key)));
  const message = `message ${id} has already been acknowledged or cancelled, so nothing was applied; go on to the next one`;
  return { type: "failed", code: "CONFLICT", message };
}

function rescheduled(state: MessageState, operation: QueueOperationOf<"reschedule">, timeMs: number): MessageState {
  const { action, delayMs, error } = operation;
  const atMs = timeMs + delayMs;
  if (action === "extend") return { ...state, atMs };
  if (action === "return") return { ...state, status: "waiting", atMs, attempts: state.attempts - 1 };
  return action === "retry"
    ? { ...state, status: "waiting", atMs, error }
    : { ...state, status: "failed", atMs: timeMs, error };
}
