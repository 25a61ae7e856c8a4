import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { nameOf, type NodeId } from "../model/node-id.js";

/**
 * The paper's proposal id: a round, an author and a hop, compared in that order. The author is one start of one node,
 * and uses each round once. An election begins at hop 0, and the leader raises the hop to change its replicas without a
 * new election (`handoff.ts`).
 */
export const ballotSchema = z.tuple([countSchema, z.string(), countSchema]);
export type Ballot = z.infer<typeof ballotSchema>;

/** Below every ballot that a node can hold. */
export const noBallot: Ballot = [0, "", 0];

export function ballotOf(round: number, node: NodeId, boot: number): Ballot {
  return [round, `${node}/${boot}`, 0];
}

export function compareBallots(a: Ballot, b: Ballot): number {
  return a[0] - b[0] || (a[1] === b[1] ? a[2] - b[2] : a[1] < b[1] ? -1 : 1);
}

export function isAbove(a: Ballot, b: Ballot): boolean {
  return compareBallots(a, b) > 0;
}

export function isSame(a: Ballot, b: Ballot): boolean {
  return compareBallots(a, b) === 0;
}

export function higherOf(a: Ballot, b: Ballot): Ballot {
  return isAbove(b, a) ? b : a;
}

export function withHop([round, author]: Ballot, hop: number): Ballot {
  return [round, author, hop];
}

/** Whether `a` is `b` with a higher hop. */
export function isLaterHop(a: Ballot, b: Ballot): boolean {
  return a[2] > b[2] && a[0] === b[0] && a[1] === b[1];
}

/** The node that began the election for `ballot`. */
export function candidateOf([, author]: Ballot): NodeId {
  return author.slice(0, author.lastIndexOf("/"));
}

export function formatBallot([round, author, hop]: Ballot): string {
  return `${round}.${nameOf(author)}.${hop}`;
}
