/** What a partition leaves behind when it is unloaded: an idle leader's term, and the nodes that unfinished work waits for. */
import type { NodeId } from "../model/node-id.js";
import { nodesOf } from "../paxos/quorums.js";
import type { LeaderService } from "./leader-service.js";
import type { PartitionContext } from "./partition-context.js";
import type { Catalog } from "./stores/catalog.js";

type Context = Pick<PartitionContext, "self" | "boot" | "descriptor" | "view" | "cluster">;

/**
 * Stores the leader's term, so that it can lead again without an election when the partition is next loaded. Does nothing
 * unless the leader's own copy has every slot that it has proposed.
 */
export function saveIdleLeader(
  { self, boot, descriptor }: Context,
  { leader: { replication }, following }: LeaderService,
  catalog: Pick<Catalog, "saveIdleLeader">,
): void {
  const { term, lagging, copies, epochs } = replication;
  if ((replication.progressOf(self)?.matched ?? -1) < replication.lastSlot) return;
  const learners = copies.filter(({ isAcceptor }) => !isAcceptor).map(({ node }) => node);
  catalog.saveIdleLeader(descriptor.id, {
    boot,
    term,
    lagging,
    learners,
    traffic: following.traffic,
    ...(epochs.length > 0 && { epochs }),
  });
}

/**
 * The nodes that a leader's unfinished work waits for: copies that lag or are to be dropped, and nodes of its placement
 * that are down. Returns undefined if no work is left, and an empty list if the work waits for no particular node.
 */
export function nodesAwaitedByLeader({ view, cluster }: Context, service: LeaderService): NodeId[] | undefined {
  const { lagging } = service.leader.replication;
  if (service.isSettled) {
    // A leaving node that is down still has its copy, which it must drop if the change is called off.
    const leaving = service.leader.machine.head.settings.extras.filter((node) => cluster.topology.isBarred(node));
    const awaited = [...lagging, ...leaving.filter((node) => node !== cluster.self)];
    return awaited.length > 0 ? awaited : undefined;
  }
  const {
    reconciler,
    leader: { intentGc, machine },
  } = service;
  const involved = [
    ...machine.head.settings.extras,
    ...nodesOf(view.electorate),
    ...(reconciler.plan?.electorate.flat() ?? []),
    ...(reconciler.plan?.awaited ?? []),
  ];
  return [...lagging, ...intentGc.pendingDrops, ...involved.filter((node) => !cluster.isUp(node))];
}

/**
 * The nodes that must be up before a follower tries its unfinished work again, or undefined if there are none. That work
 * is an orphan intent that no leader has been told of (`hasUnreportedWork`), or deferred work that has found no leader.
 */
export function nodesAwaitedByFollower(
  { view, cluster }: Context,
  hasUnreportedWork: boolean,
  hasDeferredWork: boolean,
): NodeId[] | undefined {
  if (!hasUnreportedWork && !hasDeferredWork) return undefined;
  const { leader, boot, intent } = view.office;
  if (leader !== null && leader !== cluster.self && cluster.isUp(leader, boot))
    return hasUnreportedWork ? [leader] : undefined;
  const down = [...nodesOf(intent), ...nodesOf(view.electorate), leader ?? cluster.self].filter(
    (node) => !cluster.isUp(node) && cluster.topology.has(node),
  );
  return down.length > 0 ? down : undefined;
}
