/** What a node believes about a partition's leader, electorate and policy, and how two such views are merged. */
import { z } from "zod";
import { policySchema, type Policy } from "../model/policy.js";
import { descriptorSchema } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import { countSchema } from "../base/encoding.js";
import { ballotSchema, compareBallots, noBallot } from "./ballot.js";
import type { Term } from "./messages.js";
import { electorateSchema, intentSchema, type Electorate, type Intent } from "./quorums.js";

/** The last known leader. `turn` counts the ballot's handoffs, and `boot` is the start of the node that leads. */
const leaderInfoSchema = z.object({
  ballot: ballotSchema,
  turn: countSchema,
  leader: z.string().nullable(),
  boot: countSchema,
  intent: intentSchema,
});
export type LeaderInfo = z.infer<typeof leaderInfoSchema>;

/**
 * Where a node believes a partition to be. Views spread with every message off the hot path. A view may be out of
 * date without harm, but it never names an electorate before a quorum of that electorate is installed.
 */
export const viewSchema = z.object({
  /** The last known leader. */
  office: leaderInfoSchema,
  electorate: electorateSchema,
  /** The policy, and the version of the settings that set it. */
  rules: z.object({ version: countSchema, policy: policySchema }),
});
export type View = z.infer<typeof viewSchema>;

/** All that a node needs to take part in a partition that is new to it. `birth` is the partition's descriptor. */
export const partitionInfoSchema = z.object({ birth: descriptorSchema, view: viewSchema });
export type PartitionInfo = z.infer<typeof partitionInfoSchema>;

export function firstView(intent: Intent, electorate: Electorate, policy: Policy): View {
  return {
    office: { ballot: noBallot, turn: 0, leader: null, boot: 0, intent },
    electorate,
    rules: { version: 0, policy },
  };
}

export function leaderInfoOf({ ballot, turn, intent }: Term, leader: NodeId, boot: number): LeaderInfo {
  return { ballot, turn, leader, boot, intent };
}

type TermId = Pick<LeaderInfo, "ballot" | "turn">;

export function compareTerms(a: TermId, b: TermId): number {
  return compareBallots(a.ballot, b.ballot) || a.turn - b.turn;
}

/** The newer of each part. Returns `view` itself if `news` adds nothing. */
export function mergeViews(view: View, news: Partial<View>): View {
  const office = news.office && compareTerms(news.office, view.office) > 0 ? news.office : view.office;
  const electorate =
    news.electorate && news.electorate.generation > view.electorate.generation ? news.electorate : view.electorate;
  const rules = news.rules && news.rules.version > view.rules.version ? news.rules : view.rules;
  return office === view.office && electorate === view.electorate && rules === view.rules
    ? view
    : { office, electorate, rules };
}
