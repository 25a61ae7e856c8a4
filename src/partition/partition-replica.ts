import type { Traffic } from "../cluster/following.js";
import { directoryId } from "../cluster/genesis.js";
import { isChanging, readMembership, membershipKey } from "../cluster/membership.js";
import { assert, PartitionStopError } from "../base/invariants.js";
import { fromByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { OutcomeListener, StateMachine } from "../kv/state-machine.js";
import type { NodeId } from "../model/node-id.js";
import { PaxosNode } from "../paxos/paxos-node.js";
import type { Message } from "../paxos/messages.js";
import { includes, nodesOf } from "../paxos/quorums.js";
import type { PartitionInfo } from "../paxos/view.js";
import { holdMsMax, isCallOf, unavailable, type Call, type CallOf } from "../wire/call.js";
import { ExpiryTimer } from "./data/expiry-timer.js";
import { DirectoryUpdater } from "./placement/directory-updater.js";
import { PartitionContext } from "./paxos-host.js";
import { KvFactory, type KvPaxosNode } from "./paxos-state-machine.js";
import { inspection } from "./operations/description.js";
import { Exports } from "./operations/exports.js";
import { ForcedDeletion, givesUpKeys, isOnlyReplicaUnusable } from "./operations/forced-deletion.js";
import { FollowerService } from "./follower-service.js";
import { LeaderService } from "./leader-service.js";
import { PartitionStorage } from "./partition-storage.js";
import type { NodePorts } from "./ports.js";

/** One awake partition at one node. Everything that happens to it is a step, after which each part moves on. */
export class PartitionReplica {
  readonly context: PartitionContext;
  readonly paxos: KvPaxosNode;
  /** The calls that it holds, and their size. */
  readonly load = { calls: 0, unparked: 0, bytes: 0 };
  activeAtMs: number;
  readonly #node: NodePorts;
  readonly #directoryUpdater: DirectoryUpdater;
  readonly #ticking: Set<PartitionReplica>;
  readonly #follower: FollowerService;
  readonly #exports: Exports;
  readonly #expiryTimer: ExpiryTimer;
  /** In the directory: the revision up to which the roster has been looked for. */
  #rosterSeenAt = 0;
  #service: LeaderService | undefined;
  #deletion: ForcedDeletion | undefined;
  #traffic: Traffic = [];
  #preparedForActiveAtMs: number | undefined;
  #deletedAtMs: number | undefined;
  #hasDeferredWork = false;
  #reachesQuorum = true;
  #isTicking = true;
  #stepping = false;
  #closed = false;

  /** Throws `DamageError` if the node no longer knows what it has promised. */
  constructor(node: NodePorts, ticking: Set<PartitionReplica>, info: PartitionInfo, isStored: boolean) {
    const { catalog } = node;
    this.#node = node;
    const step = (action: () => void): void => this.#step(action);
    const storage = new PartitionStorage(node.store, catalog, info, isStored, step);
    this.context = new PartitionContext(node, storage, step);
    if (isChanging(node.cluster.membership)) this.context.haltedAfter = catalog.haltOf(info.birth.id);
    this.paxos = this.#load();
    if (!this.paxos.log.machine && this.context.stopCause === undefined) this.#logDamage("found as the partition woke");
    const tombstone = this.paxos.log.machine ? undefined : catalog.forcedDeletionOf(info.birth.id);
    this.activeAtMs = this.context.now();

    this.#ticking = ticking.add(this);
    this.#directoryUpdater = new DirectoryUpdater(this.context, node.directory, node.owner);
    this.#follower = new FollowerService(this.context, this.paxos, node.owner);
    const { log } = this.paxos;
    this.#exports = new Exports(this.context, log);
    this.#expiryTimer = new ExpiryTimer(this.context, node.expiryIndex, log.machine?.head);
    this.#replayLater();
    if (tombstone)
      this.#deletion = new ForcedDeletion(this.context, this.paxos, catalog, this.#directoryUpdater, tombstone);
    const idleLeader = isStored ? catalog.takeIdleLeader(info.birth.id, node.boot) : undefined;
    if (!idleLeader || this.context.isHalted) return;
    this.#traffic = idleLeader.traffic;
    this.paxos.resumeLeadership(idleLeader.term, idleLeader.lagging, idleLeader.learners);
    if (this.paxos.leader) this.#changeService();
  }

  /** Rule 22: a long log is applied again over several turns. Until then the partition takes no message and no call. */
  get isReplaying(): boolean {
    return this.paxos.log.isReplaying;
  }

  get isBusy(): boolean {
    if (this.#deletion?.isDecided) return true;
    return this.isReplaying || this.load.calls > 0 || this.paxos.isBusy || this.#exports.isBusy;
  }

  /** The nodes that may hold something of the partition, if this one was its last leader. */
  get nodesToPurge(): NodeId[] {
    const { self, view } = this.context;
    const extras = this.paxos.log.machine?.head.settings.extras ?? [];
    return view.office.leader === self ? [...extras, ...nodesOf(view.office.intent), ...nodesOf(view.electorate)] : [];
  }

  /** Whether it can do without ticks until its next step, or until a node comes up or goes down. */
  get #isQuiet(): boolean {
    const service = this.#service;
    return (
      this.load.calls === 0 &&
      this.paxos.isQuiet &&
      this.#follower.isQuiet &&
      !this.#exports.isBusy &&
      (!service || (service.reconciler.isSettled && service.following.isQuiet))
    );
  }

  receive(from: NodeId, message: Message, info: PartitionInfo | undefined): void {
    if (this.context.isHalted) return;
    if (this.context.stopCause === undefined) this.activeAtMs = this.context.now();
    this.#step(() => {
      if (info) this.context.updateView(info.view);
      if (message.type === "teach") this.context.storage.ensureStored();
      this.paxos.handle(from, message);
      this.#service?.handle(from, message);
      this.#deletion?.handle(from, message);
      // This elector may be the only node to know of the intent, and no request need ever wake it again.
      if (message.type === "poll" && this.paxos.elector.hasOrphanedWork) this.#directoryUpdater.reloadAfterCrash();
      // Until an heir leads, it too may be the only one to know that it has a copy, so it must ask what becomes of that.
      if ((message.type === "rows" || message.type === "slots") && this.paxos.isLeaderElect) {
        this.#hasDeferredWork = true;
        this.#directoryUpdater.reloadAfterCrash();
      }
    });
  }

  submit(call: Call): void {
    this.activeAtMs = this.context.now();
    this.#step(() => this.#route(call));
  }

  updateView(info: PartitionInfo): void {
    this.#step(() => this.context.updateView(info.view));
  }

  /** For work that was owed: a leader takes it up by being awake, and a former one sees that there is a leader. */
  runDeferredWork(): void {
    this.activeAtMs = this.context.now();
    this.#hasDeferredWork = true;
    this.#step(() => this.paxos.findLeader());
  }

  /** A key may be due. A leader commits that in any step, and a replica that finds it overdue sees that there is a leader. */
  handleExpiryDue(): void {
    const { context, paxos } = this;
    this.#step(() => {
      if (!this.#expiryTimer.ring(paxos.log.machine?.head)) return;
      const { leader, boot, intent } = context.view.office;
      const wasLeader = leader === context.self;
      if (paxos.leader || wasLeader) this.activeAtMs = context.now();
      const isVacant = leader === null || !context.isUp(leader, boot);
      if (wasLeader || (isVacant && includes(intent, context.self))) paxos.findLeader();
    });
  }

  tick(): void {
    if (this.isReplaying) return;
    this.#step(() => {
      if (this.#node.health.diskProblem !== undefined) this.#stopLeading();

      this.#exports.tick();
      this.paxos.tick();
      this.#advance();
      this.#follower.tick();
      this.#deletion?.tick();
      const service = this.#service;
      this.#reachesQuorum = service?.leader.replication.reachesQuorum ?? true;
      if (!this.#reachesQuorum) service?.release(undefined);
      if (service) service.tick();
      else this.#helpBury();
    });
  }

  /** The scrub has found the stored copy damaged. If that is known, the copy looks for a repair by itself while it is loaded. */
  handleDamage(damage: DamageError): void {
    if (!this.paxos.log.machine) return;
    this.activeAtMs = this.context.now();
    this.#step(() => {
      throw damage;
    });
  }

  /** Half of its time in memory has passed without a request. */
  prepareToUnload(): void {
    if (this.#preparedForActiveAtMs === this.activeAtMs) return;
    this.#preparedForActiveAtMs = this.activeAtMs;
    if (this.#service) this.#step(() => this.paxos.leader?.replication.prepareToUnload());
  }

  /** For a node that is about to stop: hands the ballot to the nearest replica. Returns whether that is under way. */
  handOff(): boolean {
    const { context } = this;
    const { leader } = this.paxos;
    if (!leader?.replication.reachesQuorum) return false;
    const [successor] = nodesOf(leader.replication.term.intent)
      .filter((node) => node !== context.self && context.isUp(node))
      .sort((a, b) => context.rttMs(a) - context.rttMs(b));
    if (!leader.handoff && successor !== undefined)
      this.#step(() => leader.beginHandoff(successor, leader.replication.term.intent));
    return successor !== undefined;
  }

  /** Leaves memory. Returns the nodes that unfinished work waits for, or undefined if there is none. */
  unload(): NodeId[] | undefined {
    let awaited: NodeId[] | undefined;
    this.#step(() => {
      this.paxos.log.checkpoint(true);
      awaited = this.#service ? this.#park(this.#service) : this.#awaited();
      this.close();
    });
    this.close();
    return awaited;
  }

  /** Stops for good. Returns the calls that were waiting for a leader. */
  close(): Call[] {
    if (this.#closed) return [];
    this.#closed = true;
    this.#ticking.delete(this);
    this.#stopLeading();
    this.#service?.release(null);
    this.#service = undefined;
    return [...this.#follower.take(), ...(this.#deletion?.take() ?? [])];
  }

  /** Each turn's state is on disk before the next turn, which keeps memory level. */
  #replayLater(): void {
    if (!this.isReplaying) return;
    const { context } = this;
    context.count("replay_continued");
    context.storage.whenSynced(() =>
      context.after(0, () => {
        this.activeAtMs = context.now();
        this.paxos.log.replay();
        this.#replayLater();
      }),
    );
  }

  /** A deletion that is chosen can be finished by any copy, which matters when the leader cannot reach the directory. */
  #helpBury(): void {
    const head = this.paxos.log.machine?.head;
    if (!head?.tombstone) return;
    this.#deletedAtMs ??= this.context.now();
    if (this.context.now() - this.#deletedAtMs > holdMsMax)
      this.#directoryUpdater.writeTombstone(head.tombstone, head.settings.extras);
  }

  #stopLeading(): void {
    this.#exports.close();
    this.paxos.cancelBackgroundWork();
    this.paxos.stepDown();
  }

  #park({ leader: { replication, intentGc }, reconciler, following }: LeaderService): NodeId[] | undefined {
    const { self, boot, descriptor, view, cluster } = this.context;
    const { term, lagging, copies } = replication;
    const learners = [...copies].filter(([, { isAcceptor }]) => !isAcceptor).map(([node]) => node);
    if ((copies.get(self)?.matched ?? -1) >= replication.lastSlot) {
      this.#node.catalog.saveIdleLeader(descriptor.id, { boot, term, lagging, learners, traffic: following.traffic });
    }
    if (reconciler.isSettled) return lagging.length > 0 ? lagging : undefined;
    const extras = this.paxos.log.machine?.head.settings.extras ?? [];
    const involved = [
      ...extras,
      ...nodesOf(view.electorate),
      ...(reconciler.plan?.electorate.flat() ?? []),
      ...(reconciler.plan?.awaited ?? []),
    ];
    return [...lagging, ...intentGc.pendingDrops, ...involved.filter((node) => !cluster.isUp(node))];
  }

  /** A stray intent, or owed work that found no leader, is tried again when the nodes that it needs are up. */
  #awaited(): NodeId[] | undefined {
    const { hasUnreportedWork } = this.paxos.watchdog;
    if (!hasUnreportedWork && !this.#hasDeferredWork) return undefined;
    const { view, cluster } = this.context;
    const { leader, boot, intent } = view.office;
    if (leader !== null && leader !== cluster.self && cluster.isUp(leader, boot))
      return hasUnreportedWork ? [leader] : undefined;
    const down = [...nodesOf(intent), ...nodesOf(view.electorate), leader ?? cluster.self].filter(
      (node) => !cluster.isUp(node) && cluster.topology.has(node),
    );
    return down.length > 0 ? down : undefined;
  }

  #route(call: Call): void {
    const service = this.#service;
    const follower = this.#follower;
    if (isCallOf(call, "read", "list") && call.request.atLeast !== null) follower.readStale(call, call.request.atLeast);
    else if (isCallOf(call, "elect")) follower.elect(call);
    else if (isCallOf(call, "exportCopy")) this.#exports.submit(call);
    else if (isCallOf(call, "inspect")) this.#inspect(call);
    else if (isCallOf(call, "locate") && call.request.stale && follower.locateCopy(call)) return;
    else if (!service) this.#admit(call);
    else if (!this.#reachesQuorum && !service.leader.replication.reachesQuorum)
      call.answer(unavailable(service.problem));
    else if (isCallOf(call, "locate")) follower.redirect(call, this.context.self);
    else service.submit(call);
  }

  /** If this is the only replica and cannot lead, no other node can either, so the calls are to come here. */
  #admit(call: Call): void {
    const { context, paxos } = this;
    const isUnusable = isOnlyReplicaUnusable(context, paxos);
    if (isUnusable && isCallOf(call, "locate")) this.#follower.redirect(call, context.self);
    else if (isUnusable && givesUpKeys(call))
      (this.#deletion ??= new ForcedDeletion(context, paxos, this.#node.catalog, this.#directoryUpdater)).submit(call);
    else if (isUnusable) this.#follower.refuse(call);
    else this.#follower.admit(call);
  }

  /** A halted partition neither leads nor votes here, across restarts too. */
  #inspect(call: CallOf<"inspect">): void {
    const { context, paxos } = this;
    const { halt } = call.request;
    const { membership } = context.cluster;
    if (halt !== null) {
      context.haltedAfter = halt && isChanging(membership) ? membership.settled : undefined;
      this.#node.catalog.setHalt(context.descriptor.id, context.haltedAfter);
      if (context.isHalted) paxos.stepDown();
    }
    const answer = inspection(context, paxos);
    this.#node.catalog.afterSync(() => call.answer(answer));
  }

  #step(action: () => void): void {
    if (this.#closed) return;
    if (this.#stepping) {
      action();
      return;
    }
    this.#stepping = true;
    try {
      action();
      this.#advance();
    } catch (error) {
      this.#recover(error);
    } finally {
      this.#stepping = false;
    }
    this.#updateTicking();
  }

  /** Loading applies the log, which can stop the partition. It is then loaded without its copy. */
  #load(): KvPaxosNode {
    const report: OutcomeListener = (command, outcome) => this.#service?.writes.report(command, outcome);
    const factory = new KvFactory(this.context.descriptor, report);
    try {
      return new PaxosNode(this.context, factory);
    } catch (error) {
      if (!(error instanceof PartitionStopError)) throw error;
      this.#noteStop(error);
      return new PaxosNode(this.context, factory);
    }
  }

  /** Gives up the copy after a step has found it damaged, or has stopped the partition. Other errors end the process. */
  #recover(error: unknown): void {
    if (!(error instanceof DamageError || error instanceof PartitionStopError)) throw error;
    if (this.context.stopCause !== undefined) return;
    this.#exports.close();
    if (error instanceof DamageError) {
      this.#logDamage(error.message);
      this.paxos.handleDamage();
    } else {
      this.#noteStop(error);
      this.paxos.stop();
    }
    try {
      this.#advance();
    } catch (next) {
      if (!(next instanceof PartitionStopError)) throw next;
      this.#recover(next);
    }
  }

  #noteStop(error: PartitionStopError): void {
    this.context.stopCause = error.message;
    this.#node.stopped.add(this.context.descriptor, error);
  }

  /** Deciding this now, while the partition is in the processor's cache, spares most partitions a tick. */
  #updateTicking(): void {
    if (this.#closed || this.#isTicking !== this.#isQuiet) return;
    this.#isTicking = !this.#isTicking;
    if (this.#isTicking) this.#ticking.add(this);
    else this.#ticking.delete(this);
  }

  #advance(): void {
    if (this.#closed) return;
    this.paxos.advance();
    if (this.paxos.leader !== this.#service?.leader) this.#changeService();
    this.#follower.advance();
    const { machine } = this.paxos.log;
    assert(
      !this.#service || this.#service.leader.machine === machine,
      "a leader serves the state that its log applies to",
    );
    this.#service?.advance();
    this.#expiryTimer.update(machine?.head);
    if (this.context.descriptor.id === directoryId) this.#reportDirectory(machine);
  }

  /** A roster reaches the cluster from the directory's copies, as soon as one has applied it. */
  #reportDirectory(machine: StateMachine | undefined): void {
    const { cluster, directoryListener } = this.#node;
    directoryListener.handleView(this.context.view);
    if (!machine || machine.head.revision === this.#rosterSeenAt) return;
    this.#rosterSeenAt = machine.head.revision;
    const stored = machine.get(membershipKey);
    if (stored && stored.revision > cluster.membership.version) directoryListener.handleRoster(readMembership(stored));
  }

  #changeService(): void {
    const { context } = this;
    const { leader } = this.paxos;
    const { leader: known } = context.view.office;
    this.#traffic = this.#service?.following.traffic ?? this.#traffic;
    this.#service?.release(known === null || (known === context.self && !leader) ? null : known);
    this.#service = undefined;
    if (!leader) {
      this.#traffic = [];
      return;
    }
    this.#service = new LeaderService(context, leader, {
      directoryUpdater: this.#directoryUpdater,
      exports: this.#exports,
      traffic: this.#traffic,
      scheduler: this.#node.scheduler,
      largeCopies: this.#node.largeCopies,
    });
    const held = [...this.#follower.take(), ...(this.#deletion?.take() ?? [])];
    this.#deletion = undefined;
    for (const call of held) this.#route(call);
  }

  #logDamage(cause: string): void {
    const { descriptor } = this.context;
    this.#node.logger.error({ partition: fromByteString(descriptor.name), cause }, "a copy is damaged");
  }
}
