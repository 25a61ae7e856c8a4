import { isDirectoryId, type Tombstone } from "../../model/descriptor.js";
import { clockOffsetMsMax } from "../../kv/transaction.js";
import { candidateOf, isAbove, noBallot } from "../../paxos/ballot.js";
import type { NodeId } from "../../model/node-id.js";
import { answerTimeoutMs } from "../../paxos/timeouts.js";
import { ElectorateClient } from "../../paxos/leader-zone.js";
import type { PaxosNode } from "../../paxos/paxos-node.js";
import type { Message } from "../../paxos/messages.js";
import { nodesOf } from "../../paxos/quorums.js";
import { holdMsMax, isCallOf, unavailable, type Call, type CallOf } from "../../wire/call.js";
import type { Catalog } from "../stores/catalog.js";
import type { DirectoryUpdater } from "../placement/directory-updater.js";
import type { PaxosHost } from "../../paxos/ports.js";
import type { PartitionContext } from "../partition-context.js";

type Context = Omit<PaxosHost, "stopCause"> &
  Pick<PartitionContext, "cluster" | "descriptor" | "stopCause" | "wallMs" | "count">;
type Records = Pick<Catalog, "setForcedDeletion" | "afterSync">;

/** Whether this node is the partition's only replica and cannot use its copy, so that no leader can be elected. */
export function isOnlyReplicaUnusable(
  { self, view, descriptor, clusterVersion }: Pick<Context, "self" | "view" | "descriptor" | "clusterVersion">,
  { log }: PaxosNode,
): boolean {
  if (log.isIntact || isDirectoryId(descriptor.id) || clusterVersion < 2) return false;
  return nodesOf(view.office.intent).every((node) => node === self);
}

/** Whether the call asks for all of the partition's keys to be given up: a deletion, or a restore that overwrites. */
export function givesUpKeys(call: Call): call is CallOf<"destroy" | "load"> {
  return isCallOf(call, "destroy") || (isCallOf(call, "load") && call.request.mode !== "keep");
}

/**
 * Deletes a partition whose only replica, this node, cannot be repaired. Its log cannot commit the deletion, so this node
 * makes sure that no other leads it, stores that its copy is never to be used again, and writes the tombstone itself.
 * A restore then creates the partition anew.
 */
export class ForcedDeletion {
  readonly #context: Context;
  readonly #paxos: PaxosNode;
  readonly #catalog: Records;
  readonly #directoryUpdater: DirectoryUpdater;
  readonly #electorate: ElectorateClient;
  readonly #createdAtMs: number;
  #calls: CallOf<"destroy" | "load">[] = [];
  /** The nodes that may be leaders or candidates. Each is removed when it replies that it is neither. */
  #otherLeaders: { nodes: Set<NodeId>; serial: number; atMs: number } | undefined;
  #tombstone: Tombstone | undefined;
  #isSynced = false;

  /** `tombstone` is that of a deletion that was decided before the partition was loaded. */
  constructor(
    context: Context,
    paxos: PaxosNode,
    catalog: Records,
    directoryUpdater: DirectoryUpdater,
    tombstone?: Tombstone,
  ) {
    this.#context = context;
    this.#paxos = paxos;
    this.#catalog = catalog;
    this.#directoryUpdater = directoryUpdater;
    this.#electorate = new ElectorateClient(context);
    this.#createdAtMs = context.now();
    if (tombstone) this.#carryOut(tombstone);
  }

  get isDecided(): boolean {
    return this.#tombstone !== undefined;
  }

  submit(call: CallOf<"destroy" | "load">): void {
    this.#calls.push(call);
    this.#paxos.findLeader();
  }

  handle(from: NodeId, message: Message): void {
    if (message.type === "polled") this.#electorate.handlePolled(from, message);
    if (message.type === "opinion" && message.serial === this.#otherLeaders?.serial && message.role === "none")
      this.#otherLeaders.nodes.delete(from);
  }

  tick(): void {
    const context = this.#context;
    this.#electorate.tick();
    if (!this.#tombstone) this.#prepare();
    else if (this.#isSynced) this.#directoryUpdater.writeTombstone(this.#tombstone, context.cluster.topology.nodes);
    this.#calls = this.#calls.filter((call) => {
      const isInTombstone = this.#isInTombstone(call);
      if (isInTombstone && this.#tombstone && this.#isSynced) {
        call.answer({ type: "destroyed", revision: this.#tombstone.revision });
        return false;
      }
      if (context.now() - call.arrivedAtMs < holdMsMax / 2) return true;
      const step = this.isDecided
        ? "the deletion waits for the directory"
        : "it is being repaired or checked for a leader";
      call.answer(unavailable(`the partition's only replica is unusable, and ${step}`, isInTombstone));
      return false;
    });
  }

  /** Removes and returns the held calls, when the partition is purged or the node stops. */
  take(): Call[] {
    return this.#calls.splice(0).filter((call) => {
      // The client must not hear that the call had no effect. It asks again, and learns from the tombstone.
      if (this.#isInTombstone(call)) call.answer({ type: "elsewhere", node: null, doubtful: true });
      return !this.#isInTombstone(call);
    });
  }

  /** Whether this is the `destroy` that the tombstone names. */
  #isInTombstone({ client, request }: CallOf<"destroy" | "load">): boolean {
    const tombstone = this.#tombstone;
    return request.type === "destroy" && tombstone?.client === client && tombstone.sequence === request.sequence;
  }

  #prepare(): void {
    const context = this.#context;
    const [call] = this.#calls;
    // A repair is tried first. If it succeeds, the call goes through the log as usual.
    const mayBeRepaired = this.#paxos.isCatchingUp || context.now() - this.#createdAtMs < holdMsMax;
    if (!call || mayBeRepaired || !isOnlyReplicaUnusable(context, this.#paxos)) return;
    const otherLeaders = this.#otherLeaders;
    const isFresh =
      otherLeaders && context.now() - otherLeaders.atMs < 3 * answerTimeoutMs(context, context.cluster.topology.nodes);
    if (isFresh && otherLeaders.nodes.size === 0) this.#decide(call);
    else if (!isFresh && !this.#electorate.isBusy) this.#askForOtherLeaders();
  }

  /**
   * Asks every node that could lead whether it does, or is a candidate. A new leader needs this node's promise. A node
   * that already has one either got the latest promise, or has its intent at the electorate.
   */
  #askForOtherLeaders(): void {
    const context = this.#context;
    this.#electorate.ask({ type: "read" }, ({ intents }) => {
      const named = [...intents.flatMap(({ intent }) => nodesOf(intent)), context.view.office.leader ?? context.self];
      const { promise } = this.#paxos.acceptor;
      if (isAbove(promise, noBallot)) named.push(candidateOf(promise));
      const nodes = new Set(named.filter((node) => node !== context.self && !context.isGone(node)));
      this.#otherLeaders = { nodes, serial: context.nextSerial(), atMs: context.now() };
      for (const node of nodes) context.send(node, { type: "ask", serial: this.#otherLeaders.serial });
    });
  }

  /** The last revision and stamp may be unreadable, so the tombstone takes them from the clock, as a restore does. */
  #decide({ client, request: { sequence } }: CallOf<"destroy" | "load">): void {
    const context = this.#context;
    const nowMs = context.wallMs();
    const tombstone = { revision: 1000 * nowMs, stamp: nowMs + clockOffsetMsMax, client, sequence };
    this.#catalog.setForcedDeletion(context.descriptor.id, tombstone);
    // After a restart, the stored tombstone is looked for only if the copy is marked as damaged.
    this.#paxos.log.markDamaged();
    context.count("damaged_partition_deleted");
    this.#carryOut(tombstone);
  }

  #carryOut(tombstone: Tombstone): void {
    this.#tombstone = tombstone;
    this.#context.stopCause = "it is being deleted";
    this.#paxos.stop();
    this.#directoryUpdater.reloadAfterCrash();
    this.#catalog.afterSync(() => (this.#isSynced = true));
  }
}
