/**
 * Shows the acknowledgement of a batch to the simulator as the single answers that it stands for. The checks, the trace and
 * `world.onMessage` thus see each `accepted` when it leaves its node, whether it travels alone or not.
 */
import { isDeepStrictEqual } from "node:util";
import { nameOf } from "#dist/model/node-id.js";
import { expectedAnswerTo, usualAnswer } from "#dist/wire/usual-answer.js";
import { send } from "./hooks.js";
import { Violation } from "./violation.js";

/** By acknowledgement that has not left yet: the answers that it stands for, by the index of their entry. */
const answersOf = new WeakMap();

/** The acceptor of `copy` has answered `entry` with `accepted`, and the acknowledgement is to stand for that. */
export function included(acknowledgement, entry, copy, accepted) {
  if (!answersOf.has(acknowledgement)) answersOf.set(acknowledgement, new Map());
  const answers = answersOf.get(acknowledgement);
  // Each earlier entry is an answer or an exception by now.
  answers.set(answers.size + acknowledgement.exceptions.length, { entry, copy, accepted });
}

/**
 * An acknowledgement leaves for `to`. An answer that `world.onMessage` loses or delays becomes an exception, and one that it
 * delays or repeats goes to `sendAlone`.
 */
export function acknowledge(proceed, to, acknowledgement, sendAlone) {
  const { entryCount, epoch } = acknowledgement;
  const exceptions = new Set(acknowledgement.exceptions);
  for (let index = 0; index < entryCount; index++) {
    if (exceptions.has(index)) continue;
    const { entry, copy, accepted } = answersOf.get(acknowledgement)?.get(index) ?? {};
    // This is the answer that the leader will make of the acknowledgement.
    if (!entry || !isDeepStrictEqual(usualAnswer(expectedAnswerTo(entry), epoch), { epoch: undefined, ...accepted }))
      throw new Violation(`a batch of ${nameOf(to)} is acknowledged with an answer that no acceptor has given`);
    let hasPlace = true;
    const deliver = () => {
      if (hasPlace) hasPlace = false;
      else sendAlone({ kind: "paxos", id: entry.id, message: accepted });
    };
    send(deliver, copy, to, accepted);
    if (hasPlace) exceptions.add(index);
    hasPlace = false;
  }
  acknowledgement.exceptions = [...exceptions].sort((a, b) => a - b);
  proceed();
}
