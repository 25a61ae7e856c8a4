/** What an acceptor stores, and its compact form from cluster version 2 on. */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { ballotOf, ballotSchema, candidateOf, isSame } from "./ballot.js";
import { holderSchema } from "./read-leases.js";
import { sharedBallot, sharedNodeId } from "./shared-values.js";

const wholeSchema = z.object({
  promise: ballotSchema,
  /** The version of the settings under which the copy was last dropped. Older messages must not restore the copy. */
  droppedVersion: countSchema,
  /** From cluster version 2 on. It is stored so that it outlasts an unloading, and changes only with the term or a candidate. */
  holder: holderSchema.optional(),
});
export type AcceptorRecord = z.infer<typeof wholeSchema>;

/** The same three as a list. A holder that is the promise's own author, before any handoff, is only its boot. */
const compactSchema = z.tuple([ballotSchema, countSchema, z.union([countSchema, holderSchema, z.null()])]);

export const storedAcceptorSchema = z.union([compactSchema, wholeSchema]);
type StoredAcceptor = z.infer<typeof storedAcceptorSchema>;

export function compactAcceptorRecord({ promise, droppedVersion, holder }: AcceptorRecord): StoredAcceptor {
  const isAuthor =
    holder?.turn === 0 && isSame(holder.ballot, promise) && ballotOf(0, holder.leader, holder.boot)[1] === promise[1];
  return [promise, droppedVersion, isAuthor ? holder.boot : (holder ?? null)];
}

export function expandAcceptorRecord(stored: StoredAcceptor): AcceptorRecord {
  if (!Array.isArray(stored)) return stored;
  const [promise, droppedVersion, holder] = stored;
  if (typeof holder !== "number") return { promise, droppedVersion, holder: holder ?? undefined };
  return { promise, droppedVersion, holder: { leader: candidateOf(promise), boot: holder, ballot: promise, turn: 0 } };
}

/** An equal record that shares the memory of its ballots and names. */
export function sharedAcceptorRecord({ promise, droppedVersion, holder }: AcceptorRecord): AcceptorRecord {
  return {
    promise: sharedBallot(promise),
    droppedVersion,
    holder: holder && {
      leader: sharedNodeId(holder.leader),
      boot: holder.boot,
      ballot: sharedBallot(holder.ballot),
      turn: holder.turn,
    },
  };
}
