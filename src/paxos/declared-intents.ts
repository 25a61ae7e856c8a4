/** The list that an elector keeps, and how the lists of a quorum of electors add up. */
import { compareBallots, higherOf, isAbove, isSame, noBallot } from "./ballot.js";
import type { DeclaredIntents } from "./messages.js";

export const noIntents: DeclaredIntents = { promise: noBallot, floor: noBallot, intents: [] };

/** Returns the highest promise, the highest GC ballot, and each intent at or above that ballot, lowest first. */
export function mergeDeclaredIntents(lists: DeclaredIntents[]): DeclaredIntents {
  const promise = lists.map((list) => list.promise).reduce(higherOf, noBallot);
  const floor = lists.map((list) => list.floor).reduce(higherOf, noBallot);
  const intents = lists
    .flatMap((list) => list.intents)
    .filter(({ ballot }) => !isAbove(floor, ballot))
    .sort((a, b) => compareBallots(a.ballot, b.ballot))
    .filter(({ ballot }, index, sorted) => index === 0 || !isSame(ballot, sorted[index - 1]?.ballot ?? noBallot));
  return { promise, floor, intents };
}
