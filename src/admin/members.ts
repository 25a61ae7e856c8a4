/** Adds, removes and replaces nodes and zones. A command only records the change; the nodes then carry it out. */

import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readListings, swapMembership } from "../directory/records.js";
import {
  addNode,
  addZone,
  callOffChange,
  checkNameIsFree,
  drainZone,
  memberNamed,
  removeNode,
  removeZone,
  replaceNode,
  withRevocableBars,
  zoneNamed,
  type JoiningNode,
} from "../cluster/membership-changes.js";
import { directoryName, directoryPolicy } from "../cluster/genesis.js";
import type { Membership } from "../cluster/membership.js";
import { homeOf, zoneDirectoryPolicy } from "../cluster/zone-directories.js";
import { Topology, type MemberState } from "../cluster/topology.js";
import { ConflictError, InvalidArgumentError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { nodesOf } from "../paxos/quorums.js";
import type { Task } from "../base/task.js";
import {
  plannedMoveOf,
  policyObjection,
  directoryObjection,
  ruleObjection,
  type PlannedMove,
  type TopologyChange,
} from "./dry-run.js";
import { readClusterInfo, type ClusterInfo } from "../directory/cluster-info.js";
import { findCandidate } from "./candidate.js";

const triesMax = 20;

export type MemberChange =
  | { kind: "add"; node: string; zone: string }
  | { kind: "remove"; node: string }
  | { kind: "replace"; node: string; successor: string }
  | { kind: "addZone" | "drain" | "removeZone"; zone: string }
  | { kind: "cancel" };

export interface ChangeOptions {
  /** The timeout of each step. */
  timeoutMs: number;
  /** If set, nothing is changed, and this is called for each partition that would move. */
  preview?: (move: PlannedMove) => void;
}

export interface RecordedChange {
  /** The change is complete once the membership has settled at this epoch. */
  epoch: number;
  /** The nodes that join and leave. For a change that is called off, those that did until then. */
  joining: string[];
  leaving: string[];
}

/**
 * Returns the membership after `change`. If that change is already under way it returns the same object, so a command
 * can be run again.
 */
function* applyChange(
  connection: ClusterConnection,
  membership: Membership,
  change: MemberChange,
  timeoutMs: number,
): Task<Membership> {
  const topology = new Topology(membership.zones);
  const isJoining = (name: string): boolean => topology.stateOf(topology.nodeNamed(name) ?? "") === "joining";
  switch (change.kind) {
    case "add":
      zoneNamed(membership, change.zone);
      if (isJoining(change.node) && topology.zoneOf(memberNamed(membership, change.node)) === change.zone)
        return membership;
      checkNameIsFree(membership, change.node);
      return addNode(membership, change.zone, yield* findCandidate(connection, change.node, timeoutMs));
    case "remove":
      return removeNode(membership, change.node);
    case "replace": {
      const { node, successor } = change;
      const member = memberNamed(membership, node);
      if (successor !== node && topology.isBarred(member) && isJoining(successor)) return membership;
      if (successor !== node) checkNameIsFree(membership, successor);
      const candidate = yield* findCandidate(connection, successor, timeoutMs, member);
      if (candidate.id !== member) return replaceNode(membership, node, candidate);
      if (isJoining(node)) return membership;
      throw new InvalidArgumentError(
        `${node} runs on its own data; start it on an empty directory first, or name another node with --with`,
      );
    }
    case "addZone": {
      const { zone } = change;
      const present = topology.nodesIn(zone);
      if (present.length > 0 && present.every((node) => topology.stateOf(node) === "joining")) return membership;
      if (present.length > 0 || !topology.sizes.has(zone)) checkNameIsFree(membership, zone);
      const { zones } = yield* findCandidate(connection, zone, timeoutMs);
      const names = zones.find(({ name }) => name === zone)?.nodes;
      if (!names) throw new InvalidArgumentError(`${zone} is a node; add it with "dpaxos member add"`);
      const candidates: JoiningNode[] = [];
      for (const name of names) candidates.push(yield* findCandidate(connection, name, timeoutMs));
      return addZone(membership, zone, candidates);
    }
    case "drain":
      return drainZone(membership, change.zone);
    case "removeZone":
      return removeZone(membership, change.zone);
    case "cancel":
      return callOffChange(membership);
  }
}

/**
 * Throws if a rule's or a partition's policy could no longer be met after the change. It also reports a dry run's
 * moves.
 */
function* checkPolicies(
  connection: ClusterConnection,
  { membership, rules }: ClusterInfo,
  topologyChange: TopologyChange,
  { timeoutMs, preview }: ChangeOptions,
): Task<void> {
  const { before, after } = topologyChange;
  const check = (what: string, objection: string | undefined, remedy: string): void => {
    if (objection === undefined) return;
    throw new InvalidArgumentError(`${what} cannot do without it: ${objection}; add a node or a zone first${remedy}`);
  };
  const show = (move: PlannedMove | undefined, partition = move?.partition ?? ""): void =>
    move && preview?.({ ...move, partition });
  const removesCapacity = before.zones.some((zone) => (after.sizes.get(zone) ?? 0) < (before.sizes.get(zone) ?? 0));
  if (!removesCapacity && !preview) return;
  for (const rule of membership.rules ?? [])
    check(
      `the rule for ${JSON.stringify(rule.match)}`,
      ruleObjection(rule, topologyChange),
      ', or change it with "dpaxos policy"',
    );
  for (const rule of rules)
    check(
      `the cluster file's policy for ${JSON.stringify(rule.match)}`,
      ruleObjection(rule, topologyChange),
      ", or change the file",
    );
  show(plannedMoveOf(directoryName, membership.directory, directoryPolicy(after.sizes), after));
  for (const { info, isUsed } of membership.directories ?? []) {
    const policy = zoneDirectoryPolicy(homeOf(info.view, before), after);
    if (isUsed) show(plannedMoveOf(info.birth.name, info.view, policy, after), "");
  }
  // A zone that is down must not keep a change from beginning. A partition that this misses makes the change wait.
  yield* readListings(
    connection.rpc,
    "",
    timeoutMs,
    (page) => {
      for (const { birth, view } of page) {
        const { policy } = view.rules;
        const objection = policyObjection(policy, before.zonesOf(nodesOf(view.office.intent)), topologyChange);
        check(`partition ${JSON.stringify(fromByteString(birth.name))}`, objection, ", or update its policy");
        if (preview) show(plannedMoveOf(birth.name, view, policy, after));
      }
      return undefined;
    },
    true,
  );
  check("the directory", directoryObjection(topologyChange), "");
}

/**
 * Checks the change against the latest membership, and records it with a compare-and-swap. It retries after a conflict,
 * so concurrent changes both take effect.
 */
export function* changeMembers(
  connection: ClusterConnection,
  change: MemberChange,
  options: ChangeOptions,
): Task<RecordedChange> {
  for (let tries = 0; tries < triesMax; tries++) {
    const cluster = yield* readClusterInfo(connection, options.timeoutMs);
    const applied = yield* applyChange(connection, cluster.membership, change, options.timeoutMs);
    const next = withRevocableBars(cluster.membership, applied);
    const [before, after] = [new Topology(cluster.membership.zones), new Topology(next.zones)];
    const shrinkingZone =
      change.kind === "remove" ? before.zoneOf(memberNamed(cluster.membership, change.node)) : undefined;
    yield* checkPolicies(connection, cluster, { before, after, shrinkingZone }, options);
    if (
      options.preview ||
      next === cluster.membership ||
      (yield* swapMembership(connection.rpc, next, options.timeoutMs))
    )
      return { ...describeChange(change.kind === "cancel" ? cluster.membership : next), epoch: next.epoch };
  }
  throw new ConflictError("the members keep changing; try again");
}

function describeChange({ zones }: Membership): Omit<RecordedChange, "epoch"> {
  const marks = zones.flatMap((zone) => zone.marks);
  const nodesInState = (...wanted: MemberState[]): string[] =>
    marks.filter(([, mark]) => wanted.includes(mark)).map(([node]) => nameOf(node));
  return { joining: nodesInState("joining"), leaving: nodesInState("leaving", "lost") };
}
