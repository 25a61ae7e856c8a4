/** An operator's changes of the members. A command only records one; the nodes carry it through. */

import type { Reach } from "../rpc/rpc-client.js";
import { readListings, swapRoster } from "../directory/records.js";
import {
  addNode,
  addZone,
  checkNameIsFree,
  drainZone,
  memberNamed,
  removeNode,
  removeZone,
  replaceNode,
  zoneNamed,
  type JoiningNode,
} from "../cluster/membership-changes.js";
import { directoryName, directoryPolicy } from "../cluster/genesis.js";
import type { Membership } from "../cluster/membership.js";
import { Topology, type MemberState } from "../cluster/topology.js";
import { ConflictError, InvalidArgumentError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { nodesOf } from "../paxos/quorums.js";
import type { Task } from "../base/task.js";
import { moveOf, objectionOf, objectionOfDirectory, objectionOfRule, type Move, type Outlook } from "./dry-run.js";
import { findCandidate, readFacts, type ClusterFacts } from "./cluster-facts.js";

const triesMax = 20;

export type MemberChange =
  | { kind: "add"; node: string; zone: string }
  | { kind: "remove"; node: string }
  | { kind: "replace"; node: string; successor: string }
  | { kind: "addZone" | "drain" | "removeZone"; zone: string };

export interface ChangeOptions {
  /** For each step. */
  timeoutMs: number;
  /** Makes it a dry run, and gets each partition that would move. */
  preview?: (move: Move) => void;
}

export interface Recorded {
  /** The change has ended once the roster has settled this far. */
  epoch: number;
  joining: string[];
  leaving: string[];
}

/** The roster after `change`. It is the same roster if that change is under way, so a command can be run again. */
function* amended(reach: Reach, roster: Membership, change: MemberChange, timeoutMs: number): Task<Membership> {
  const topology = new Topology(roster.zones);
  const isJoining = (name: string): boolean => topology.stateOf(topology.nodeNamed(name) ?? "") === "joining";
  switch (change.kind) {
    case "add":
      zoneNamed(roster, change.zone);
      if (isJoining(change.node) && topology.zoneOf(memberNamed(roster, change.node)) === change.zone) return roster;
      checkNameIsFree(roster, change.node);
      return addNode(roster, change.zone, yield* findCandidate(reach, change.node, timeoutMs));
    case "remove":
      return removeNode(roster, change.node);
    case "replace": {
      const { node, successor } = change;
      const member = memberNamed(roster, node);
      if (successor !== node && topology.isBarred(member) && isJoining(successor)) return roster;
      if (successor !== node) checkNameIsFree(roster, successor);
      const candidate = yield* findCandidate(reach, successor, timeoutMs, member);
      if (candidate.id !== member) return replaceNode(roster, node, candidate);
      if (isJoining(node)) return roster;
      throw new InvalidArgumentError(
        `${node} runs on its own data; start it on an empty directory first, or name another node with --with`,
      );
    }
    case "addZone": {
      const { zone } = change;
      const present = topology.nodesIn(zone);
      if (present.length > 0 && present.every((node) => topology.stateOf(node) === "joining")) return roster;
      if (present.length > 0 || !topology.sizes.has(zone)) checkNameIsFree(roster, zone);
      const { zones } = yield* findCandidate(reach, zone, timeoutMs);
      const names = zones.find(({ name }) => name === zone)?.nodes;
      if (!names) throw new InvalidArgumentError(`${zone} is a node; add it with "dpaxos member add"`);
      const candidates: JoiningNode[] = [];
      for (const name of names) candidates.push(yield* findCandidate(reach, name, timeoutMs));
      return addZone(roster, zone, candidates);
    }
    case "drain":
      return drainZone(roster, change.zone);
    case "removeZone":
      return removeZone(roster, change.zone);
  }
}

/** Throws if a policy cannot do without what the change takes away. */
function* review(
  reach: Reach,
  { roster, rules }: ClusterFacts,
  outlook: Outlook,
  { timeoutMs, preview }: ChangeOptions,
): Task<void> {
  const { before, after } = outlook;
  const check = (what: string, objection: string | undefined, remedy: string): void => {
    if (objection === undefined) return;
    throw new InvalidArgumentError(`${what} cannot do without it: ${objection}; add a node or a zone first${remedy}`);
  };
  const show = (move: Move | undefined): void => move && preview?.(move);
  const takesAway = before.zones.some((zone) => (after.sizes.get(zone) ?? 0) < (before.sizes.get(zone) ?? 0));
  if (!takesAway && !preview) return;
  for (const rule of roster.rules ?? [])
    check(
      `the rule for ${JSON.stringify(rule.match)}`,
      objectionOfRule(rule, outlook),
      ', or change it with "dpaxos policy"',
    );
  for (const rule of rules)
    check(
      `the cluster file's policy for ${JSON.stringify(rule.match)}`,
      objectionOfRule(rule, outlook),
      ", or change the file",
    );
  show(moveOf(directoryName, roster.directory, directoryPolicy(after.sizes), after));
  yield* readListings(reach.caller, "", timeoutMs, (page) => {
    for (const { birth, view } of page) {
      const { policy } = view.rules;
      const objection = objectionOf(policy, before.zonesOf(nodesOf(view.office.intent)), outlook);
      check(`partition ${JSON.stringify(fromByteString(birth.name))}`, objection, ", or update its policy");
      if (preview) show(moveOf(birth.name, view, policy, after));
    }
    return undefined;
  });
  check("the directory", objectionOfDirectory(outlook), "");
}

/** Checks the change against the latest roster, and records it if that is still the latest. So two at once are merged. */
export function* changeMembers(reach: Reach, change: MemberChange, options: ChangeOptions): Task<Recorded> {
  for (let tries = 0; tries < triesMax; tries++) {
    const facts = yield* readFacts(reach, options.timeoutMs);
    const next = yield* amended(reach, facts.roster, change, options.timeoutMs);
    const [before, after] = [new Topology(facts.roster.zones), new Topology(next.zones)];
    const shrinks = change.kind === "remove" ? before.zoneOf(memberNamed(facts.roster, change.node)) : undefined;
    yield* review(reach, facts, { before, after, shrinks }, options);
    if (options.preview || next === facts.roster || (yield* swapRoster(reach.caller, next, options.timeoutMs)))
      return recorded(next);
  }
  throw new ConflictError("the members keep changing; try again");
}

export function recorded({ epoch, zones }: Membership): Recorded {
  const marks = zones.flatMap((zone) => zone.marks);
  const having = (...wanted: MemberState[]): string[] =>
    marks.filter(([, mark]) => wanted.includes(mark)).map(([node]) => nameOf(node));
  return { epoch, joining: having("joining"), leaving: having("leaving", "lost") };
}
