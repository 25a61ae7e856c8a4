/**
 * Section 4.2, zone-centric quorums, and the election quorums of section 4.3. `election-modes.ts` picks their nodes.
 *
 * The paper: to survive f_d node failures and f_z zone failures, a Replication quorum is f_d+1 nodes in each of f_z+1
 * zones. An election must intersect every such quorum (Definition 1), so it needs all but f_d nodes in all but f_z zones.
 *
 *     the paper                                       here
 *     Replication quorum                              `isWriteQuorum`, with nodesNeeded = f_d+1, groupsNeeded = f_z+1
 *     Leader Election quorum of Definition 1          `isFenceQuorum`
 *     Delegate or Leader Zone quorum (Definition 2)   `isElectorateQuorum`
 *
 * A group is the nodes that take part from one zone. An intent (section 4.3) names the groups that one leader commits
 * on, and the electorate names those that every candidate asks first.
 *
 * Departures:
 * - Quorums are drawn from an intent's groups, one for each zone, and not from the whole cluster. With a group in every
 *   zone, this is the paper's Flexible Paxos.
 * - An intent is a set of replicas with all its write quorums, not one quorum. This stands in for the multiple intents
 *   of section 4.6: the leader commits on the fastest replicas, and a failed one costs no election.
 */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import type { NodeId } from "../model/node-id.js";

const groupsSchema = z.array(z.array(z.string()).min(1)).min(1);

/** The replicas that a ballot commits on. A write quorum is `nodesNeeded` nodes in each of `groupsNeeded` groups. */
export const intentSchema = z
  .object({ groups: groupsSchema, groupsNeeded: z.int().min(1), nodesNeeded: z.int().min(1) })
  .refine(
    ({ groups, groupsNeeded, nodesNeeded }) =>
      groupsNeeded <= groups.length && groups.every((group) => nodesNeeded <= group.length),
  );
export type Intent = z.infer<typeof intentSchema>;

/**
 * The nodes that record intents. Its quorum is a majority of the nodes in a majority of the groups. `generation` counts
 * how often it has moved (`leader-zone.ts`).
 */
export const electorateSchema = z.object({ generation: countSchema, groups: groupsSchema });
export type Electorate = z.infer<typeof electorateSchema>;

type Has = (node: NodeId) => boolean;

export function majorityOf(count: number): number {
  return Math.floor(count / 2) + 1;
}

export function nodesOf({ groups }: { groups: NodeId[][] }): NodeId[] {
  // `flat` is many times slower.
  return ([] as NodeId[]).concat(...groups);
}

export function includes({ groups }: { groups: NodeId[][] }, node: NodeId): boolean {
  return groups.some((group) => group.includes(node));
}

function countGroups(groups: NodeId[][], has: Has, needed: (size: number) => number): number {
  let count = 0;
  for (const group of groups) {
    let members = 0;
    for (const node of group) if (has(node)) members++;
    if (members >= needed(group.length)) count++;
  }
  return count;
}

export function isWriteQuorum({ groups, groupsNeeded, nodesNeeded }: Intent, has: Has): boolean {
  return countGroups(groups, has, () => nodesNeeded) >= groupsNeeded;
}

/**
 * A fence quorum intersects every write quorum. Its promises stop the intent's leader, and reveal all that it chose.
 * The counts are the paper's |Z_i| - f_d nodes in each of |Z| - f_z zones, which leave too few for a write quorum.
 */
export function isFenceQuorum({ groups, groupsNeeded, nodesNeeded }: Intent, has: Has): boolean {
  return countGroups(groups, has, (size) => size - nodesNeeded + 1) >= groups.length - groupsNeeded + 1;
}

export function isElectorateQuorum({ groups }: Electorate, has: Has): boolean {
  return countGroups(groups, has, majorityOf) >= majorityOf(groups.length);
}

/**
 * The highest value that a whole write quorum has reached. `members` has an item for each of `nodesOf(intent)`, in that
 * order, and may go on with others. Every write calls this and the lists are short, so it counts and does not sort.
 */
export function quorumValueOf<Member>(
  { groups, groupsNeeded, nodesNeeded }: Intent,
  members: readonly Member[],
  valueOf: (member: Member) => number,
): number {
  let best = -Infinity;
  for (const candidate of members) {
    const value = valueOf(candidate);
    if (value <= best) continue;
    let groupsReached = 0;
    let index = 0;
    for (const group of groups) {
      let nodesReached = 0;
      for (const end = index + group.length; index < end; index++) {
        const member = members[index];
        if (member !== undefined && valueOf(member) >= value) nodesReached++;
      }
      if (nodesReached >= nodesNeeded) groupsReached++;
    }
    if (groupsReached >= groupsNeeded) best = value;
  }
  return best;
}

/** As `quorumValueOf`, with a value for each node. */
export function quorumValue(intent: Intent, valueOf: (node: NodeId) => number): number {
  return quorumValueOf(intent, nodesOf(intent).map(valueOf), (value) => value);
}

/** The round trip that the nearest write quorum needs. */
export function quorumRttMs(intent: Intent, rttMs: (node: NodeId) => number): number {
  return -quorumValue(intent, (node) => -rttMs(node));
}

export function isSameGroups(a: { groups: NodeId[][] }, b: { groups: NodeId[][] }): boolean {
  const isSame = (group: NodeId[], index: number): boolean => {
    const other = b.groups[index];
    return group.length === other?.length && group.every((node, place) => node === other[place]);
  };
  return a.groups === b.groups || (a.groups.length === b.groups.length && a.groups.every(isSame));
}

export function isSameIntent(a: Intent, b: Intent): boolean {
  return a.groupsNeeded === b.groupsNeeded && a.nodesNeeded === b.nodesNeeded && isSameGroups(a, b);
}
