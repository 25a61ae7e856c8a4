import type { Traffic } from "../cluster/following.js";
import { directoryId } from "../cluster/genesis.js";
import { isChanging, readMembership, membershipKey } from "../cluster/membership.js";
import { assert, PartitionStopError } from "../base/invariants.js";
import { fromByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { Report, StateMachine } from "../kv/state-machine.js";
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
  readonly #clerk: DirectoryUpdater;
  readonly #restless: Set<PartitionReplica>;
  readonly #lobby: FollowerService;
  readonly #exports: Exports;
  readonly #alarm: ExpiryTimer;
  /** In the directory: the revision up to which the roster has been looked for. */
  #rosterSeenAt = 0;
  #service: LeaderService | undefined;
  #deletion: ForcedDeletion | undefined;
  #traffic: Traffic = [];
  #woundDownAtMs: number | undefined;
  #deletedAtMs: number | undefined;
  #wasOwed = false;
  #reachesQuorum = true;
  #isRestless = true;
  #stepping = false;
  #closed = false;

  /** Throws `DamageError` if the node no longer knows what it has promised. */
  constructor(node: NodePorts, restless: Set<PartitionReplica>, about: PartitionInfo, isStored: boolean) {
    const { catalog } = node;
    this.#node = node;
    const step = (action: () => void): void => this.#step(action);
    const storage = new PartitionStorage(node.store, catalog, about, isStored, step);
    this.context = new PartitionContext(node, storage, step);
    if (isChanging(node.cluster.roster)) this.context.haltedAfter = catalog.haltOf(about.birth.id);
    this.paxos = this.#load();
    if (!this.paxos.log.machine && this.context.stopCause === undefined) this.#logDamage("found as the partition woke");
    const tombstone = this.paxos.log.machine ? undefined : catalog.forcedDeletionOf(about.birth.id);
    this.activeAtMs = this.context.now();

    this.#restless = restless.add(this);
    this.#clerk = new DirectoryUpdater(this.context, node.directory, node.owner);
    this.#lobby = new FollowerService(this.context, this.paxos, node.owner);
    const { log } = this.paxos;
    this.#exports = new Exports(this.context, log);
    this.#alarm = new ExpiryTimer(this.context, node.expiryIndex, log.machine?.head);
    this.#replayLater();
    if (tombstone) this.#deletion = new ForcedDeletion(this.context, this.paxos, catalog, this.#clerk, tombstone);
    const parked = isStored ? catalog.takeIdleLeader(about.birth.id, node.boot) : undefined;
    if (!parked || this.context.isHalted) return;
    this.#traffic = parked.traffic;
    this.paxos.resumeLeadership(parked.term, parked.lagging, parked.learners);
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
      this.#lobby.isQuiet &&
      !this.#exports.isBusy &&
      (!service || (service.steward.isSettled && service.following.isQuiet))
    );
  }

  receive(from: NodeId, message: Message, about: PartitionInfo | undefined): void {
    if (this.context.isHalted) return;
    if (this.context.stopCause === undefined) this.activeAtMs = this.context.now();
    this.#step(() => {
      if (about) this.context.updateView(about.view);
      if (message.type === "teach") this.context.storage.ensureStored();
      this.paxos.handle(from, message);
      this.#service?.handle(from, message);
      this.#deletion?.handle(from, message);
      // This elector may be the only node to know of the intent, and no request need ever wake it again.
      if (message.type === "poll" && this.paxos.elector.hasOrphanedWork) this.#clerk.bookmark();
      // Until an heir leads, it too may be the only one to know that it has a copy, so it must ask what becomes of that.
      if ((message.type === "rows" || message.type === "slots") && this.paxos.isLeaderElect) {
        this.#wasOwed = true;
        this.#clerk.bookmark();
      }
    });
  }

  submit(call: Call): void {
    this.activeAtMs = this.context.now();
    this.#step(() => this.#route(call));
  }

  updateView(about: PartitionInfo): void {
    this.#step(() => this.context.updateView(about.view));
  }

  /** For work that was owed: a leader takes it up by being awake, and a former one sees that there is a leader. */
  runDeferredWork(): void {
    this.activeAtMs = this.context.now();
    this.#wasOwed = true;
    this.#step(() => this.paxos.findLeader());
  }

  /** A key may be due. A leader commits that in any step, and a replica that finds it overdue sees that there is a leader. */
  handleExpiryDue(): void {
    const { context, paxos: instance } = this;
    this.#step(() => {
      if (!this.#alarm.ring(instance.log.machine?.head)) return;
      const { leader, boot, intent } = context.view.office;
      const wasLeader = leader === context.self;
      if (instance.leader || wasLeader) this.activeAtMs = context.now();
      const isVacant = leader === null || !context.isUp(leader, boot);
      if (wasLeader || (isVacant && includes(intent, context.self))) instance.findLeader();
    });
  }

  tick(): void {
    if (this.isReplaying) return;
    this.#step(() => {
      if (this.#node.health.diskProblem !== undefined) this.#standDown();

      this.#exports.tick();
      this.paxos.tick();
      this.#advance();
      this.#lobby.tick();
      this.#deletion?.tick();
      const service = this.#service;
      this.#reachesQuorum = service?.tenure.replication.reachesQuorum ?? true;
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
    if (this.#woundDownAtMs === this.activeAtMs) return;
    this.#woundDownAtMs = this.activeAtMs;
    if (this.#service) this.#step(() => this.paxos.leader?.replication.prepareToUnload());
  }

  /** For a node that is about to stop: hands the ballot to the nearest replica. Returns whether that is under way. */
  handOff(): boolean {
    const { context } = this;
    const { leader: tenure } = this.paxos;
    if (!tenure?.replication.reachesQuorum) return false;
    const [successor] = nodesOf(tenure.replication.term.intent)
      .filter((node) => node !== context.self && context.isUp(node))
      .sort((a, b) => context.rttMs(a) - context.rttMs(b));
    if (!tenure.handoff && successor !== undefined)
      this.#step(() => tenure.beginHandoff(successor, tenure.replication.term.intent));
    return successor !== undefined;
  }

  /** Leaves memory. Returns the nodes that unfinished work waits for, or undefined if there is none. */
  unload(): NodeId[] | undefined {
    let creditors: NodeId[] | undefined;
    this.#step(() => {
      this.paxos.log.checkpoint(true);
      creditors = this.#service ? this.#park(this.#service) : this.#awaited();
      this.close();
    });
    this.close();
    return creditors;
  }

  /** Stops for good. Returns the calls that were waiting for a leader. */
  close(): Call[] {
    if (this.#closed) return [];
    this.#closed = true;
    this.#restless.delete(this);
    this.#standDown();
    this.#service?.release(null);
    this.#service = undefined;
    return [...this.#lobby.take(), ...(this.#deletion?.take() ?? [])];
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
    if (this.context.now() - this.#deletedAtMs > holdMsMax) this.#clerk.entomb(head.tombstone, head.settings.extras);
  }

  #standDown(): void {
    this.#exports.close();
    this.paxos.cancelBackgroundWork();
    this.paxos.stepDown();
  }

  #park({
    tenure: { replication: leader, intentGc: collection },
    steward,
    following,
  }: LeaderService): NodeId[] | undefined {
    const { self, boot, descriptor: birth, view, cluster } = this.context;
    const { term, lagging, copies } = leader;
    const learners = [...copies].filter(([, { isAcceptor: accepts }]) => !accepts).map(([node]) => node);
    if ((copies.get(self)?.matched ?? -1) >= leader.lastSlot) {
      this.#node.catalog.saveIdleLeader(birth.id, { boot, term, lagging, learners, traffic: following.traffic });
    }
    if (steward.isSettled) return lagging.length > 0 ? lagging : undefined;
    const extras = this.paxos.log.machine?.head.settings.extras ?? [];
    const involved = [
      ...extras,
      ...nodesOf(view.electorate),
      ...(steward.plan?.electorate.flat() ?? []),
      ...(steward.plan?.awaited ?? []),
    ];
    return [...lagging, ...collection.pendingDrops, ...involved.filter((node) => !cluster.isUp(node))];
  }

  /** A stray intent, or owed work that found no leader, is tried again when the nodes that it needs are up. */
  #awaited(): NodeId[] | undefined {
    const { hasUnreportedWork: hasUntoldStray } = this.paxos.watchdog;
    if (!hasUntoldStray && !this.#wasOwed) return undefined;
    const { view, cluster } = this.context;
    const { leader, boot, intent } = view.office;
    if (leader !== null && leader !== cluster.self && cluster.isUp(leader, boot))
      return hasUntoldStray ? [leader] : undefined;
    const down = [...nodesOf(intent), ...nodesOf(view.electorate), leader ?? cluster.self].filter(
      (node) => !cluster.isUp(node) && cluster.topology.has(node),
    );
    return down.length > 0 ? down : undefined;
  }

  #route(call: Call): void {
    const service = this.#service;
    const lobby = this.#lobby;
    if (isCallOf(call, "read", "list") && call.request.atLeast !== null) lobby.readStale(call, call.request.atLeast);
    else if (isCallOf(call, "elect")) lobby.elect(call);
    else if (isCallOf(call, "exportCopy")) this.#exports.submit(call);
    else if (isCallOf(call, "inspect")) this.#inspect(call);
    else if (isCallOf(call, "locate") && call.request.stale && lobby.locateCopy(call)) return;
    else if (!service) this.#admit(call);
    else if (!this.#reachesQuorum && !service.tenure.replication.reachesQuorum)
      call.answer(unavailable(service.problem));
    else if (isCallOf(call, "locate")) lobby.point(call, this.context.self);
    else service.submit(call);
  }

  /** If this is the only replica and cannot lead, no other node can either, so the calls are to come here. */
  #admit(call: Call): void {
    const { context, paxos: instance } = this;
    const isUnusable = isOnlyReplicaUnusable(context, instance);
    if (isUnusable && isCallOf(call, "locate")) this.#lobby.point(call, context.self);
    else if (isUnusable && givesUpKeys(call))
      (this.#deletion ??= new ForcedDeletion(context, instance, this.#node.catalog, this.#clerk)).submit(call);
    else if (isUnusable) this.#lobby.refuse(call);
    else this.#lobby.admit(call);
  }

  /** A halted partition neither leads nor votes here, across restarts too. */
  #inspect(call: CallOf<"inspect">): void {
    const { context, paxos: instance } = this;
    const { halt } = call.request;
    const { roster } = context.cluster;
    if (halt !== null) {
      context.haltedAfter = halt && isChanging(roster) ? roster.settled : undefined;
      this.#node.catalog.setHalt(context.descriptor.id, context.haltedAfter);
      if (context.isHalted) instance.stepDown();
    }
    const answer = inspection(context, instance);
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
    this.#noteRest();
  }

  /** Loading applies the log, which can stop the partition. It is then loaded without its copy. */
  #load(): KvPaxosNode {
    const report: Report = (command, outcome) => this.#service?.writes.report(command, outcome);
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
  #noteRest(): void {
    if (this.#closed || this.#isRestless !== this.#isQuiet) return;
    this.#isRestless = !this.#isRestless;
    if (this.#isRestless) this.#restless.add(this);
    else this.#restless.delete(this);
  }

  #advance(): void {
    if (this.#closed) return;
    this.paxos.advance();
    if (this.paxos.leader !== this.#service?.tenure) this.#changeService();
    this.#lobby.advance();
    const { machine } = this.paxos.log;
    assert(
      !this.#service || this.#service.tenure.machine === machine,
      "a leader serves the state that its log applies to",
    );
    this.#service?.advance();
    this.#alarm.follow(machine?.head);
    if (this.context.descriptor.id === directoryId) this.#reportDirectory(machine);
  }

  /** A roster reaches the cluster from the directory's copies, as soon as one has applied it. */
  #reportDirectory(machine: StateMachine | undefined): void {
    const { cluster, directoryListener } = this.#node;
    directoryListener.handleView(this.context.view);
    if (!machine || machine.head.revision === this.#rosterSeenAt) return;
    this.#rosterSeenAt = machine.head.revision;
    const stored = machine.get(membershipKey);
    if (stored && stored.revision > cluster.roster.version) directoryListener.handleRoster(readMembership(stored));
  }

  #changeService(): void {
    const { context } = this;
    const { leader: tenure } = this.paxos;
    const { leader } = context.view.office;
    this.#traffic = this.#service?.following.traffic ?? this.#traffic;
    this.#service?.release(leader === null || (leader === context.self && !tenure) ? null : leader);
    this.#service = undefined;
    if (!tenure) {
      this.#traffic = [];
      return;
    }
    this.#service = new LeaderService(context, tenure, {
      clerk: this.#clerk,
      exports: this.#exports,
      traffic: this.#traffic,
      scheduler: this.#node.scheduler,
      largeCopies: this.#node.largeCopies,
    });
    const held = [...this.#lobby.take(), ...(this.#deletion?.take() ?? [])];
    this.#deletion = undefined;
    for (const call of held) this.#route(call);
  }

  #logDamage(cause: string): void {
    const { descriptor: birth } = this.context;
    this.#node.logger.error({ partition: fromByteString(birth.name), cause }, "a copy is damaged");
  }
}
