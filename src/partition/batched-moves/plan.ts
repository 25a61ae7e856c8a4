/** Decides whether an idle partition can move in a batch (rule 29), and prepares all that its move will send. */
import type { Row } from "../../base/table.js";
import { hasDueKeys, isRestoring, type Head } from "../../kv/head.js";
import { encodeSlot } from "../../kv/slot-codec.js";
import type { NodeId } from "../../model/node-id.js";
import { includes, isElectorateQuorum, isFenceQuorum, isSameGroups, nodesOf } from "../../paxos/quorums.js";
import type { Route } from "../../wire/move-steps.js";
import { needsAttachment } from "../data/feeds.js";
import { obstacleTo, planFor } from "../placement/plan.js";
import type { IdleCopy } from "./idle-copy.js";

/** A larger state, with its history, is copied in chunks by a loaded partition. */
const stateBytesMax = 64 * 1024;
const stateRowsMax = 512;

export interface IdleMove {
  copy: IdleCopy;
  route: Route;
  leader: NodeId;
  /** The nodes that are asked for promises, and those that take the later steps. Both include the mover. */
  voters: NodeId[];
  takers: NodeId[];
  /** The nodes outside the new intent that may hold a copy. */
  leaving: NodeId[];
  toldToDrop: NodeId[];
  /** The last slot, and the state there if a new replica needs it. */
  chosen: number;
  rows: Row[];
  bytes: number;
  /** The slot that lists `leaving` in the settings, unless they are listed, and the settings' version after it. */
  value: Uint8Array | undefined;
  version: number;
}

/** Returns undefined if the partition must be loaded to move. Throws `DamageError` if its state is damaged. */
export function planIdleMove(copy: IdleCopy): IdleMove | undefined {
  const { context } = copy;
  const { self, cluster, view } = context;
  const head = copy.paxos.log.machine?.head;
  if (!head || !isAtRest(copy, head)) return undefined;
  const { settings } = head;
  const { intent: from } = view.office;
  const plan = planFor(context, from, settings.policy, null);
  const { leader, intent: to } = plan;
  const staying = [...new Set([...nodesOf(to), ...plan.electorate.flat()])];
  if (obstacleTo(plan, cluster.isUp) !== undefined || !nodesOf(to).every((node) => cluster.isUp(node)))
    return undefined;
  if (!includes(to, leader) || staying.some((node) => context.isBarred(node))) return undefined;
  const voters = votersOf(copy, staying);
  const rows = nodesOf(to).every((node) => includes(from, node)) ? [] : stateOf(copy);
  if (!voters || !rows) return undefined;

  const { electorate } = view;
  const successor = { generation: electorate.generation + 1, groups: plan.electorate };
  const holders = new Set([...settings.extras, ...nodesOf(from)]);
  const leaving = [...holders].filter((node) => !includes(to, node) && !context.isGone(node));
  const value = leaving.every((node) => settings.extras.includes(node)) ? undefined : slotListing(leaving, copy, head);
  return {
    copy,
    route: { from, to, electorate, successor: isSameGroups(electorate, successor) ? null : successor },
    leader,
    voters,
    takers: [...new Set([self, ...voters, ...staying.filter((node) => cluster.isUp(node))])],
    leaving,
    toldToDrop: [],
    chosen: head.slot,
    rows,
    bytes: rows.reduce((sum, [key, row]) => sum + key.length + row.length, 0),
    value,
    version: settings.version + (value ? 1 : 0),
  };
}

/** Whether this node is a replica of a small partition in which a leader would have nothing to do but the move. */
function isAtRest({ context, paxos, isUsable }: IdleCopy, head: Head): boolean {
  const { view, cluster, descriptor } = context;
  const { goal, policy, policyVersion, listed } = head.settings;
  if (!isUsable || !context.mayLead || !includes(view.office.intent, context.self)) return false;
  if (head.slot === 0 || paxos.log.hasOpenSlots || paxos.elector.hasOrphanedWork) return false;
  if (goal || head.tombstone || head.twoPhase || isRestoring(head) || policy.mirrors.length > 0) return false;
  if (hasDueKeys(head, head.timeMs) || listed.policyVersion < policyVersion || view.rules.version !== policyVersion)
    return false;
  return head.bytes + head.history.bytes <= stateBytesMax && !needsAttachment(cluster.membership, descriptor, head);
}

/** A fence quorum and an electorate quorum. The nodes that the partition leaves are asked only if they are needed. */
function votersOf({ context: { self, cluster, view } }: IdleCopy, staying: NodeId[]): NodeId[] | undefined {
  const { office, electorate } = view;
  const up = [...new Set([...nodesOf(office.intent), ...nodesOf(electorate)])].filter((node) => cluster.isUp(node));
  return [up.filter((node) => node === self || staying.includes(node)), up].find((nodes) => {
    const has = (node: NodeId): boolean => nodes.includes(node);
    return has(self) && isFenceQuorum(office.intent, has) && isElectorateQuorum(electorate, has);
  });
}

/** The rows of the state, checked against its digest, or undefined if they are too many. */
function stateOf({ paxos: { log } }: IdleCopy): Row[] | undefined {
  log.checkpoint();
  const scan = log.factory.scanSnapshot(log.stateRows);
  const rows: Row[] = [];
  let bytes = 0;
  for (const group of scan.groupsAfter("")) {
    scan.check(group);
    for (const row of group) bytes += row[1].length;
    if (rows.push(...group) > stateRowsMax || bytes > 2 * stateBytesMax) return undefined;
  }
  scan.finish();
  return rows;
}

/** The slot has the time of the one before it, so nothing expires in it, and no feed takes it for a missed write. */
function slotListing(
  extras: NodeId[],
  { context }: IdleCopy,
  { settings, timeMs, correctionMs = 0 }: Head,
): Uint8Array {
  const { clientsMax, historyBytes } = context.tuning;
  return encodeSlot({
    version: 2,
    timeMs: Math.max(0, timeMs - correctionMs),
    clientsMax,
    historyBytes,
    commands: [{ type: "configure", settings: { ...settings, version: settings.version + 1, extras } }],
  });
}
