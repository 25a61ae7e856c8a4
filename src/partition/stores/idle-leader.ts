/** The row of a leader that was unloaded while idle, and its compact form from cluster version 2 on. */
import { z } from "zod";
import { countSchema } from "../../base/encoding.js";
import { trafficSchema } from "../../cluster/following.js";
import { ballotSchema } from "../../paxos/ballot.js";
import { epochSchema, termSchema } from "../../paxos/messages.js";
import { nodesOf } from "../../paxos/quorums.js";
import { compareTerms, type LeaderInfo } from "../../paxos/view.js";

const nodesSchema = z.array(z.string());

/** The term can be resumed once, and only before the node restarts. */
const wholeSchema = z.object({
  boot: countSchema,
  term: termSchema,
  lagging: nodesSchema,
  learners: nodesSchema,
  traffic: trafficSchema,
  /** From cluster version 2 on: the epoch under which each replica has acknowledged the term (rule 17). */
  epochs: z.array(z.tuple([z.string(), epochSchema])).optional(),
});
export type IdleLeader = z.infer<typeof wholeSchema>;

/** The same as a list. It has no intent, as the view has that, and it has one epoch or 0 for each node of the intent. */
const compactSchema = z.tuple([
  countSchema,
  z.tuple([ballotSchema, countSchema, countSchema, nodesSchema, z.boolean(), countSchema]),
  nodesSchema,
  nodesSchema,
  z.array(z.tuple([z.string(), z.number(), z.number(), z.number(), z.number()])),
  z.array(countSchema),
]);

export const storedIdleLeaderSchema = z.union([compactSchema, wholeSchema]);
type StoredIdleLeader = z.infer<typeof storedIdleLeaderSchema>;

export function compactIdleLeader(idleLeader: IdleLeader): StoredIdleLeader {
  const { boot, term, lagging, learners, traffic, epochs = [], ...others } = idleLeader;
  const { ballot, turn, intent, hopMax, earlier, floorRaised, chosen, ...ofTerm } = term;
  [others, ofTerm] satisfies Record<string, never>[];
  const inOrder = nodesOf(intent).map((node) => epochs.find(([other]) => other === node)?.[1] ?? 0);
  const usages = traffic.map(
    ({ zone, weight, lastMs, gapMs, missed, ...ofUsage }): [string, number, number, number, number] => {
      ofUsage satisfies Record<string, never>;
      return [zone, weight, lastMs, gapMs, missed];
    },
  );
  return [boot, [ballot, turn, hopMax, earlier, floorRaised, chosen], lagging, learners, usages, inOrder];
}

/** Returns undefined if the term is no longer that of the partition's view, which has `office`. */
export function expandIdleLeader(stored: StoredIdleLeader, office: LeaderInfo): IdleLeader | undefined {
  if (!Array.isArray(stored)) return stored;
  const [boot, [ballot, turn, hopMax, earlier, floorRaised, chosen], lagging, learners, usages, inOrder] = stored;
  const term = { ballot, turn, intent: office.intent, hopMax, earlier, floorRaised, chosen };
  if (compareTerms(term, office) !== 0) return undefined;
  const epochs = nodesOf(term.intent)
    .map((node, index): [string, number] => [node, inOrder[index] ?? 0])
    .filter(([, epoch]) => epoch !== 0);
  const traffic = usages.map(([zone, weight, lastMs, gapMs, missed]) => ({ zone, weight, lastMs, gapMs, missed }));
  return { boot, term, lagging, learners, traffic, epochs };
}
