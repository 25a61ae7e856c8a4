import type { Traffic } from "../cluster/following.js";
import { directoryId } from "../cluster/genesis.js";
import { isChanging } from "../cluster/membership.js";
import { assert, PartitionStopError } from "../base/invariants.js";
import type { DamageError } from "../base/encoding.js";
import type { OutcomeListener } from "../kv/state-machine.js";
import type { NodeId } from "../model/node-id.js";
import type { Message } from "../paxos/messages.js";
import { nodesOf } from "../paxos/quorums.js";
import type { PartitionInfo } from "../paxos/view.js";
import { isCallOf, unavailable, type Call } from "../wire/call.js";
import { dispatch, isServedBy, type Handlers, type ServedBy } from "../wire/request-table.js";
import { ExpiryTimer } from "./data/expiry-timer.js";
import { DirectoryUpdater } from "./placement/directory-updater.js";
import { PartitionContext } from "./partition-context.js";
import { KvFactory, type KvPaxosNode } from "./paxos-state-machine.js";
import { inspect } from "./operations/inspect.js";
import { Exports } from "./operations/exports.js";
import { ForcedDeletion, givesUpKeys, isOnlyReplicaUnusable } from "./operations/forced-deletion.js";
import { DirectoryReporter } from "./directory-reporter.js";
import { giveUpCopy, isFault, loadPaxos } from "./faults.js";
import { FollowerService } from "./follower-service.js";
import { LeaderService } from "./leader-service.js";
import { PartitionStorage } from "./partition-storage.js";
import type { NodePorts } from "./ports.js";
import { nodesAwaitedByFollower, nodesAwaitedByLeader, saveIdleLeader } from "./unloading.js";

/**
 * One loaded partition at one node. It owns the partition's parts and passes each event to them: a message, a call, a
 * tick or a timer. Each event runs as one step (`#step`), after which every part gets to act on what has changed
 * (`#advance`).
 */
export class PartitionReplica {
  static readonly #handlers: Handlers<PartitionReplica, ServedBy<"named" | "replica">> = {
    locate: (self, call) => {
      if (call.request.stale && self.#follower.locateCopy(call)) return;
      if (self.#leaderServiceFor(call)) self.#follower.redirect(call, self.context.self);
    },
    elect: (self, call) => self.#follower.elect(call),
    exportCopy: (self, call) => self.#exports.submit(call),
    inspect: (self, call) => inspect(self.context, self.paxos, self.#node.catalog, call),
  };

  readonly context: PartitionContext;
  readonly paxos: KvPaxosNode;
  /** The unanswered calls, and their size. `unparked` leaves out watches that only wait for changes. */
  readonly load = { calls: 0, unparked: 0, bytes: 0 };
  /** When the partition was last used. The node unloads it once that is long enough ago. */
  activeAtMs: number;
  readonly #node: NodePorts;
  readonly #directoryUpdater: DirectoryUpdater;
  /** The node's set of partitions that need ticks. This one is in it while `#isTicking`. */
  readonly #ticking: Set<PartitionReplica>;
  readonly #follower: FollowerService;
  readonly #exports: Exports;
  readonly #expiryTimer: ExpiryTimer;
  readonly #directoryReporter: DirectoryReporter | undefined;
  #service: LeaderService | undefined;
  #deletion: ForcedDeletion | undefined;
  /** The requests counted for `placement: follow`, carried from one term of this node to its next. */
  #traffic: Traffic = [];
  /** The value of `activeAtMs` when `prepareToUnload` last ran, so that it runs once in each idle period. */
  #preparedForActiveAtMs: number | undefined;
  #hasDeferredWork = false;
  /** Whether the leader reached a write quorum at the last tick. */
  #reachesQuorum = true;
  #isTicking = true;
  #stepping = false;
  #closed = false;

  /** Loads the partition. Throws `DamageError` if the record of this node's promises is damaged. */
  constructor(node: NodePorts, ticking: Set<PartitionReplica>, info: PartitionInfo, isStored: boolean) {
    const { catalog } = node;
    this.#node = node;
    const step = (action: () => void): void => this.#step(action);
    const storage = new PartitionStorage(node.store, catalog, info, isStored, step);
    this.context = new PartitionContext(node, storage, step);
    if (isChanging(node.cluster.membership)) this.context.haltedAfter = catalog.haltOf(info.birth.id);
    const report: OutcomeListener = (command, outcome) => this.#service?.writes.report(command, outcome);
    this.paxos = loadPaxos(this.context, node, new KvFactory(info.birth, report, node.rowCache));
    const tombstone = this.paxos.log.machine ? undefined : catalog.forcedDeletionOf(info.birth.id);
    this.activeAtMs = this.context.now();

    this.#ticking = ticking.add(this);
    this.#directoryUpdater = new DirectoryUpdater(this.context, node.directory, node.owner);
    this.#follower = new FollowerService(this.context, this.paxos, node.owner);
    const { log } = this.paxos;
    this.#exports = new Exports(this.context, log);
    this.#expiryTimer = new ExpiryTimer(this.context, node.expiryIndex, log.machine?.head);
    this.#directoryReporter = info.birth.id === directoryId ? new DirectoryReporter(node) : undefined;
    this.#replayLater();
    if (tombstone)
      this.#deletion = new ForcedDeletion(this.context, this.paxos, catalog, this.#directoryUpdater, tombstone);
    const idleLeader = isStored ? catalog.takeIdleLeader(info.birth.id, node.boot) : undefined;
    if (!idleLeader || this.context.isHalted) return;
    this.#traffic = idleLeader.traffic;
    this.paxos.resumeLeadership(idleLeader.term, idleLeader.lagging, idleLeader.learners, idleLeader.epochs);
    if (this.paxos.leader) this.#changeService();
  }

  /**
   * Whether the log is still being applied after loading. A long one takes several turns (rule 22), during which the
   * partition takes no message and no call.
   */
  get isReplaying(): boolean {
    return this.paxos.log.isReplaying;
  }

  /** Whether the partition must stay loaded. */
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
      // This elector may be the only node that knows of the orphan intent, and no request may ever load the partition
      // again.
      if (message.type === "poll" && this.paxos.elector.hasOrphanedWork) this.#directoryUpdater.reloadAfterCrash();
      // Until a leader-elect leads, it may be the only node that knows of its copy. So it must find a leader later,
      // which tells it to keep or drop that copy.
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

  /**
   * Resumes deferred work. A leader does it simply by being loaded, and any other node makes sure that there is a
   * leader.
   */
  runDeferredWork(): void {
    this.activeAtMs = this.context.now();
    this.#hasDeferredWork = true;
    this.#step(() => this.paxos.findLeader());
  }

  /** Called when the node's expiry index says that a key of this partition may be due. */
  handleExpiryDue(): void {
    this.#step(() => {
      if (this.#expiryTimer.handleDue(this.paxos)) this.activeAtMs = this.context.now();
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
      else this.#directoryUpdater.finishDeletion(this.paxos.log.machine?.head);
    });
  }

  /**
   * Called when the scrub finds the stored copy damaged. Does nothing if that is already known, since a damaged copy
   * looks for a repair by itself while it is loaded.
   */
  handleDamage(damage: DamageError): void {
    if (!this.paxos.log.machine) return;
    this.activeAtMs = this.context.now();
    this.#step(() => {
      throw damage;
    });
  }

  /** The node's shared log is about to remove this slot. */
  releaseSlot(slot: number): void {
    if (!this.isReplaying) this.#step(() => this.paxos.log.release(slot));
  }

  /** Called once the partition has been idle for half of the time after which it is unloaded. */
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

  /**
   * Saves the state and closes the partition. Returns the nodes that unfinished work waits for, or undefined if no work
   * is left.
   */
  unload(): NodeId[] | undefined {
    let awaited: NodeId[] | undefined;
    this.#step(() => {
      this.paxos.log.checkpoint(true);
      const service = this.#service;
      if (service) saveIdleLeader(this.context, service, this.#node.catalog);
      awaited = service
        ? nodesAwaitedByLeader(this.context, service)
        : nodesAwaitedByFollower(this.context, this.paxos.watchdog.hasUnreportedWork, this.#hasDeferredWork);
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

  /**
   * Applies the rest of the log, one part in each turn. Each part is synced before the next, which bounds the memory
   * used.
   */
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

  #stopLeading(): void {
    this.#exports.close();
    this.paxos.cancelBackgroundWork();
    this.paxos.stepDown();
  }

  #route(call: Call): void {
    if (isCallOf(call, "read", "list") && call.request.atLeast !== null)
      this.#follower.readStale(call, call.request.atLeast);
    else if (isServedBy(call, "leader")) this.#leaderServiceFor(call)?.submit(call);
    else if (isServedBy(call, "named") || isServedBy(call, "replica")) dispatch(PartitionReplica.#handlers, this, call);
    else throw new Error(`"${call.request.type}" is not for a partition to serve`);
  }

  /** Returns the leader's service if this node leads and reaches its quorum. Otherwise it answers or holds the call. */
  #leaderServiceFor(call: Call): LeaderService | undefined {
    const service = this.#service;
    if (!service) this.#admit(call);
    else if (this.#reachesQuorum || service.leader.replication.reachesQuorum) return service;
    else call.answer(unavailable(service.problem));
    return undefined;
  }

  /**
   * Handles a call while this node does not lead. If it is the only replica and cannot lead, no other node can either,
   * so it has clients send their calls here.
   */
  #admit(call: Call): void {
    const { context, paxos } = this;
    const isUnusable = isOnlyReplicaUnusable(context, paxos);
    if (isUnusable && isCallOf(call, "locate")) this.#follower.redirect(call, context.self);
    else if (isUnusable && givesUpKeys(call))
      (this.#deletion ??= new ForcedDeletion(context, paxos, this.#node.catalog, this.#directoryUpdater)).submit(call);
    else if (isUnusable) this.#follower.refuse(call);
    else this.#follower.admit(call);
  }

  /** Runs `action`, then advances every part. A step that begins inside another is part of the outer one. */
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

  /** Gives up the copy after a step has found it damaged, or has stopped the partition. Other errors end the process. */
  #recover(error: unknown): void {
    if (!isFault(error)) throw error;
    if (this.context.stopCause !== undefined) return;
    this.#exports.close();
    giveUpCopy(this.context, this.#node, this.paxos, error);
    try {
      this.#advance();
    } catch (next) {
      if (!(next instanceof PartitionStopError)) throw next;
      this.#recover(next);
    }
  }

  /**
   * Joins or leaves the set of partitions that need ticks. Checking after each step, while the partition is in the
   * processor's cache, spares most partitions a tick.
   */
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
    this.#node.subscriptions.update(this.context.descriptor.id, this.#service?.leader);
    this.#expiryTimer.update(machine?.head);
    this.#directoryReporter?.report(this.context.view, machine);
  }

  /** Ends the service of the last term, if any, and starts one if this node now leads. */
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
}
