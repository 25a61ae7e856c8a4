import { isDirectoryId } from "../../model/descriptor.js";
import { isChanging } from "../../cluster/membership.js";
import type { NodeId } from "../../model/node-id.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Leader } from "../../paxos/leader.js";
import { includes } from "../../paxos/quorums.js";
import type { FailureDetector } from "../failure-detector.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import { HandoffPass, type HandoffPorts } from "./handoff-pass.js";

/** A peer gets its partitions back once it has been up for this long, and passes are this far apart. */
const pauseMs = 3000;
/** The balancer stops waiting for a peer's copies after this many passes in a row that have handed nothing back. */
const fruitlessPassesMax = 100;

interface LeaderBalancerOptions extends HandoffPorts {
  cluster: Pick<KnownCluster, "self" | "zone" | "topology" | "membership">;
  detector: Pick<FailureDetector, "isUp" | "bootOf">;
  /** How many idle partitions have yet to bring that node's copy up to date. */
  idleBehind: (node: NodeId) => number;
  observer: Pick<Observer, "count">;
}

/**
 * Spreads the leaders of a zone out again when a peer returns. A partition's first choice of leader is its replica that ranks
 * highest for its name. This node hands back the loaded partitions whose first choice is that peer, once their copies there
 * are current. At other times it moves no leader, so an operator's handoff lasts.
 */
export class LeaderBalancer {
  readonly #options: LeaderBalancerOptions;
  /** The start of each peer in the zone at the last tick. It is 0 until the peer is heard, and undefined while it is down. */
  #boots = new Map<NodeId, number | undefined>();
  /** When each peer that is owed partitions came back. */
  readonly #returned = new Map<NodeId, number>();
  #pass: HandoffPass | undefined;
  #passEndedAtMs = -Infinity;
  #fruitlessPasses = 0;

  constructor(options: LeaderBalancerOptions) {
    this.#options = options;
  }

  tick(): void {
    const { cluster, clock } = this.#options;
    const nowMs = clock.monotonicMs();
    this.#notePeers(nowMs);
    if (this.#pass || nowMs - this.#passEndedAtMs < pauseMs || isChanging(cluster.membership)) return;
    const owed = new Map([...this.#returned].filter(([, atMs]) => nowMs - atMs >= pauseMs));
    if (owed.size > 0) this.#runPass(owed);
  }

  close(): void {
    this.#pass?.cancel();
  }

  #notePeers(nowMs: number): void {
    const { cluster, detector } = this.#options;
    const before = this.#boots;
    const peers = cluster.topology.nodesIn(cluster.zone).filter((node) => node !== cluster.self);
    this.#boots = new Map(peers.map((node) => [node, detector.isUp(node) ? detector.bootOf(node) : undefined]));
    for (const node of this.#returned.keys()) if (this.#boots.get(node) === undefined) this.#returned.delete(node);
    for (const [node, boot] of this.#boots) {
      if (boot === undefined || !before.has(node) || before.get(node) === 0 || before.get(node) === boot) continue;
      this.#returned.set(node, nowMs);
      this.#fruitlessPasses = 0;
    }
  }

  #runPass(owed: Map<NodeId, number>): void {
    const { clock, idleBehind, observer } = this.#options;
    /** The peers for which another pass may find work. Idle partitions are loaded as their copies catch up. */
    const unfinished = new Set([...owed.keys()].filter((node) => idleBehind(node) > 0));
    const isOwed = (node: NodeId): boolean => owed.has(node) && this.#returned.get(node) === owed.get(node);
    // The node keeps the first partition that it finds, since to move its only one would spread nothing.
    let kept: PartitionReplica | undefined;
    this.#fruitlessPasses++;
    this.#pass = new HandoffPass(this.#options, {
      priority: 0,
      successorOf: (replica, leader) => {
        if (isDirectoryId(replica.context.descriptor.id) || (kept ??= replica) === replica) return undefined;
        const first = this.#firstChoiceOf(replica, leader);
        if (first === undefined || !isOwed(first)) return undefined;
        unfinished.add(first);
        return isReadyToHandOff(replica, leader, first) ? first : undefined;
      },
      ended: (_successor, hasSucceeded) => {
        if (!hasSucceeded) return;
        observer.count("leader_handed_back");
        this.#fruitlessPasses = 0;
      },
    });
    this.#pass.run(() => {
      this.#pass = undefined;
      this.#passEndedAtMs = clock.monotonicMs();
      const goesOn = this.#fruitlessPasses < fruitlessPassesMax;
      for (const node of owed.keys())
        if (isOwed(node) && !(goesOn && unfinished.has(node))) this.#returned.delete(node);
    });
  }

  #firstChoiceOf({ context }: PartitionReplica, { replication }: Leader): NodeId | undefined {
    const { self, zone, topology } = this.#options.cluster;
    const { intent } = replication.term;
    // Only an operator makes a node lead without a replica.
    if (!includes(intent, self)) return undefined;
    return topology.ranking(zone, context.descriptor.name).find((node) => includes(intent, node) && context.isUp(node));
  }
}

function isReadyToHandOff({ paxos }: PartitionReplica, leader: Leader, successor: NodeId): boolean {
  const { term } = leader.replication;
  const progress = leader.replication.progressOf(successor);
  const isMoving = leader.handoff !== undefined || leader.isMovingElectorate || paxos.log.machine?.head.settings.goal;
  return !isMoving && term.floorRaised && progress !== undefined && progress.knowsView && !progress.isBehind;
}
