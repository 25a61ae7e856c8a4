/**
 * The usual answer to an `accept`: the replica has every slot up to the last one proposed, has applied just those that
 * are said to be chosen, is not damaged, and grants any lease that was asked for, in full or by an epoch (rule 17). The
 * leader can tell all but the epoch from its own `accept`, so the acknowledgement of a batch does not spell it out.
 */
import { isSame, type Ballot } from "../paxos/ballot.js";
import type { MessageOf } from "../paxos/messages.js";
import type { BatchEntry } from "./batch.js";

/** What the leader keeps of an entry until its batch is acknowledged. It holds none of the values. */
export interface ExpectedAnswer {
  id: number;
  ballot: Ballot;
  turn: number;
  matched: number;
  applied: number;
  beat: number;
  sentAtMs: number;
  leaseMs: number;
}

export function expectedAnswerTo({ id, message }: BatchEntry): ExpectedAnswer {
  const { ballot, turn, first, values, chosen, beat, sentAtMs, leaseMs } = message;
  return { id, ballot, turn, matched: first + values.length - 1, applied: chosen, beat, sentAtMs, leaseMs };
}

export function usualAnswer(expected: ExpectedAnswer, epoch: number | undefined): MessageOf<"accepted"> {
  const { ballot, turn, matched, applied, beat, sentAtMs, leaseMs } = expected;
  return {
    type: "accepted",
    ballot,
    turn,
    matched,
    applied,
    behind: false,
    lostThrough: 0,
    beat,
    sentAtMs,
    leaseMs: epoch === undefined ? leaseMs : 0,
    epoch: leaseMs > 0 ? epoch : undefined,
  };
}

/** Whether `usualAnswer` gives just this answer, for its epoch. */
export function isUsualAnswer(accept: MessageOf<"accept">, accepted: MessageOf<"accepted">): boolean {
  return (
    accepted.matched === accept.first + accept.values.length - 1 &&
    accepted.applied === accept.chosen &&
    !accepted.behind &&
    accepted.lostThrough === 0 &&
    accepted.beat === accept.beat &&
    accepted.sentAtMs === accept.sentAtMs &&
    (accepted.epoch === undefined
      ? accepted.leaseMs === accept.leaseMs
      : accepted.leaseMs === 0 && accept.leaseMs > 0) &&
    accepted.turn === accept.turn &&
    isSame(accepted.ballot, accept.ballot)
  );
}
