import type { Traffic } from "../cluster/following.js";
import { isChanging } from "../cluster/membership.js";
import type { Topology } from "../cluster/topology.js";
import { assert, PartitionStopError } from "../base/invariants.js";
import type { DamageError } from "../base/encoding.js";
import type { Head } from "../kv/head.js";
import type { PlacementSettings } from "../kv/placement-settings.js";
import type { OutcomeListener } from "../kv/state-machine.js";
import { mayAddTopics } from "../kv/topics.js";
import type { NodeId } from "../model/node-id.js";
import { deferredSlotsMax } from "../paxos/log.js";
import type { Message, MessageOf } from "../paxos/messages.js";
import { nodesOf } from "../paxos/quorums.js";
import type { PartitionInfo } from "../paxos/view.js";
import { isCallOf, unavailable, type Call, type CallOf } from "../wire/call.js";
import { dispatch, isServedBy, type Handlers, type ServedBy } from "../wire/request-table.js";
import { isLeaderVacant } from "./data/expiry-timer.js";
import { Timers } from "./data/timers.js";
import type { DirectoryUpdater } from "./placement/directory-updater.js";
import { PartitionContext } from "./partition-context.js";
import { KvFactory, type KvPaxosNode } from "./paxos-state-machine.js";
import { inspect } from "./operations/inspect.js";
import type { Exports } from "./operations/exports.js";
import { giveUpCopy, isFault, loadPaxos } from "./faults.js";
import { LeaderService, type ReplicaParts } from "./leader-service.js";
import { PartitionStorage } from "./partition-storage.js";
import type { NodePorts, Stepper } from "./ports.js";
import { RareParts } from "./rare-parts.js";
import type { Position } from "./stores/topic-index.js";
import { nodesAwaitedByFollower, nodesAwaitedByLeader, saveIdleLeader } from "./unloading.js";

/** The partitions that get `handleQueuedTick` at the node's next tick. */
interface TickQueue {
  enqueue(replica: PartitionReplica): void;
}

type PlainCall = CallOf<"write" | "twoPhase" | "read" | "list">;

/** Whether the call is a write, a step of a transaction, or a linearizable read. */
function isPlainCall(call: Call): call is PlainCall {
  const { request } = call;
  if (request.type === "write" || request.type === "twoPhase") return true;
  return (request.type === "read" || request.type === "list") && request.atLeast === null;
}

/**
 * One loaded partition at one node. It owns the partition's parts and passes each event to them: a message, a call, a
 * tick or a timer.
 *
 * Each event runs as one step. After a full step (`step`), every part gets to act on what has changed (`#advance`). If
 * that leaves only the parts for reads and writes, the partition is **steady**. The events of a get or a put then run as
 * short steps, which call only the parts that they concern. One that changes more than keys ends in `#advance` too.
 */
export class PartitionReplica implements Stepper, ReplicaParts {
  static readonly #handlers: Handlers<PartitionReplica, ServedBy<"named" | "replica">> = {
    locate: (self, call) => {
      if (call.request.stale && self.#rare.follower.locateCopy(call)) return;
      if (self.#leaderServiceFor(call)) self.#rare.follower.redirect(call, self.context.self);
    },
    elect: (self, call) => self.#rare.follower.elect(call),
    exportCopy: (self, call) => self.exports.submit(call),
    inspect: (self, call) => inspect(self.context, self.paxos, self.#node.catalog, call),
  };

  readonly context: PartitionContext;
  readonly paxos: KvPaxosNode;
  /** The unanswered calls, and their size. `unparked` leaves out watches that only wait for changes. */
  readonly load = { calls: 0, unparked: 0, bytes: 0 };
  /** When the partition was last used, in whole milliseconds. The node unloads it once that is long enough ago. */
  activeAtMs = 0;
  readonly #node: NodePorts;
  readonly #ticker: TickQueue;
  #service: LeaderService | undefined;
  #rareParts: RareParts | undefined;
  #timers: Timers | undefined;
  /** The members and the settings under which `#advance` found the partition steady. Undefined if it did not. */
  #steadyTopology: Topology | undefined;
  #steadySettings: PlacementSettings | undefined;
  /** The value of `activeAtMs` when `prepareToUnload` last ran, so that it runs once in each idle period. */
  #preparedForActiveAtMs: number | undefined;
  #hasDeferredWork = false;
  /** Whether the leader reached a write quorum at the last tick. */
  #reachesQuorum = true;
  #needsTick = false;
  #isQueuedForTick = false;
  #stepping = false;
  #closed = false;

  /** Loads the partition. Throws `DamageError` if the record of this node's promises is damaged. */
  constructor(node: NodePorts, ticker: TickQueue, info: PartitionInfo, isStored: boolean) {
    const { catalog } = node;
    this.#node = node;
    this.#ticker = ticker;
    const storage = new PartitionStorage(node.store, catalog, info, isStored, this);
    this.context = new PartitionContext(node, storage, this);
    if (isChanging(node.cluster.membership)) this.context.haltedAfter = catalog.haltOf(info.birth.id);
    const report: OutcomeListener = (command, outcome) => this.#service?.report(command, outcome);
    this.paxos = loadPaxos(this.context, node, new KvFactory(info.birth, report, node.rowCache));
    this.#rareParts = RareParts.atLoad(this.context, this.paxos, node);
    this.#noteActive();

    this.#setNeedsTick(true);
    this.#timers = Timers.atLoad(this.context, this.paxos, node);
    this.#replayLater();
    const idleLeader = isStored ? catalog.takeIdleLeader(info, node.boot) : undefined;
    if (!idleLeader || this.context.isHalted) return;
    this.paxos.resumeLeadership(idleLeader.term, idleLeader.lagging, idleLeader.learners, idleLeader.epochs);
    if (this.paxos.leader) this.#changeService(idleLeader.traffic);
  }

  get directoryUpdater(): DirectoryUpdater {
    return this.#rare.directoryUpdater;
  }

  get exports(): Exports {
    // A short step may serve an export that has waited for a round. Its snapshot needs ticks, or it would stay open.
    this.#steadyTopology = undefined;
    return this.#rare.exports;
  }

  get #rare(): RareParts {
    return (this.#rareParts ??= new RareParts(this.context, this.paxos, this.#node));
  }

  get #openTimers(): Timers {
    return (this.#timers ??= new Timers(this.context, this.paxos, this.#node));
  }

  /** Whether the next step may be a short one. */
  get isSteady(): boolean {
    return this.#steadyTopology === this.#node.cluster.topology && !this.#stepping;
  }

  /** Whether a tick would only apply this follower's deferred slots, and the leader is up to act on what they hold. */
  get onlyDefersSlots(): boolean {
    const { log } = this.paxos;
    const hasParts = this.#service ?? this.#rareParts ?? this.#timers ?? log.machine?.head.tombstone;
    if (log.stateSlot === log.applied || hasParts) return false;
    return this.isSteady && this.paxos.isQuiet && !isLeaderVacant(this.context);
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
    if (this.#rareParts?.isBusy || this.#service?.isFinishingTransactions) return true;
    return this.isReplaying || this.load.calls > 0 || this.paxos.isBusy;
  }

  /** Whether it waits for a timer or an answer. */
  get hasWork(): boolean {
    return this.#needsTick && !this.#closed;
  }

  /** About how many requests it has had lately, if this node leads it. */
  get recentRequests(): number {
    return this.#service?.following.recentRequests ?? 0;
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
      (this.#rareParts?.isQuiet ?? true) &&
      (!service || (service.isSettled && service.following.isQuiet))
    );
  }

  receive(from: NodeId, message: Message, info: PartitionInfo | undefined): void {
    if (this.context.isHalted) return;
    if (this.context.stopCause === undefined) this.#noteActive();
    const service = this.#service;
    const mayBeShort = !info && this.isSteady;
    if (mayBeShort && !service && message.type === "accept") this.#acceptInShortStep(from, message);
    else if (mayBeShort && service && message.type === "accepted") this.#acknowledgeInShortStep(service, from, message);
    else this.#receiveInFullStep(from, message, info);
  }

  #receiveInFullStep(from: NodeId, message: Message, info: PartitionInfo | undefined): void {
    this.step(() => {
      if (info) this.context.updateView(info.view);
      if (message.type === "teach") this.context.storage.ensureStored();
      const { generation } = this.paxos.log;
      this.paxos.handle(from, message);
      if (message.type === "drop" && this.paxos.log.generation !== generation)
        this.#node.owner.handleDrop(this.context.storage.info);
      this.#service?.handle(from, message);
      this.#rareParts?.handle(from, message);
      // This elector may be the only node that knows of the orphan intent, and no request may ever load the partition
      // again.
      if (message.type === "poll" && this.paxos.elector.hasOrphanedWork)
        this.#node.owner.reloadAfterCrash(this.context.descriptor.id);
      // Until a leader-elect leads, it may be the only node that knows of its copy. So it must find a leader later,
      // which tells it to keep or drop that copy.
      if ((message.type === "rows" || message.type === "slots") && this.paxos.isLeaderElect) {
        this.#hasDeferredWork = true;
        this.#node.owner.reloadAfterCrash(this.context.descriptor.id);
      }
    });
  }

  submit(call: Call): void {
    this.#noteActive();
    const service = this.#service;
    if (service && this.isSteady && this.#reachesQuorum && isPlainCall(call)) this.#submitInShortStep(service, call);
    else this.#submitInFullStep(call);
  }

  #submitInFullStep(call: Call): void {
    this.step(() => this.#route(call));
  }

  propose(): void {
    const service = this.#service;
    if (service && this.isSteady) this.#proposeInShortStep(service);
    else this.step(() => this.#service?.writes.flush());
  }

  acknowledgeOwn(accepted: MessageOf<"accepted">): void {
    const service = this.#service;
    if (service && this.isSteady) this.#acknowledgeInShortStep(service, this.context.self, accepted);
    else this.step(() => this.paxos.handle(this.context.self, accepted));
  }

  /** Called once, at the node whose entry in the directory has created the partition (rule 18). */
  handleCreated(): void {
    this.step(() => this.paxos.leadFirst());
  }

  updateView(info: PartitionInfo): void {
    this.step(() => this.context.updateView(info.view));
  }

  /**
   * Resumes deferred work. A leader turns to the copies that lag at once, and any other node makes sure that there is a
   * leader.
   */
  runDeferredWork(): void {
    this.#noteActive();
    this.#hasDeferredWork = true;
    this.step(() => {
      this.paxos.findLeader();
      const replication = this.paxos.leader?.replication;
      replication?.resendView(replication.lagging.filter((node) => this.context.isUp(node)));
    });
  }

  /** Called when the node's expiry index says that a key of this partition may be due. */
  handleExpiryDue(): void {
    this.step(() => {
      if (this.#timers?.handleExpiryDue()) this.#noteActive();
    });
  }

  noteOpenSlot(slot: number, value: Uint8Array): void {
    const mayAdd = this.#timers?.hasCaughtUpFeed === true || mayAddTopics(value);
    if (mayAdd && this.context.clusterVersion >= 2 && this.#node.store.format >= 2)
      this.#openTimers.topics.noteOpen(slot);
  }

  /** Called when the node's topic index says that a slot which may add a topic is still open. */
  checkOpenSlots(): void {
    this.step(() => this.#openTimers.topics.checkOpenSlots());
  }

  /** Returns whether the state agrees with that entry of the node's topic index. */
  confirmTopic(topic: string, position: Position): boolean {
    let isTrue = false;
    this.step(() => (isTrue = this.#openTimers.topics.confirm(topic, position)));
    return isTrue;
  }

  /** Takes the tick that the partition has queued for, unless it has become quiet since. */
  handleQueuedTick(): void {
    this.#isQueuedForTick = false;
    if (this.#needsTick) this.tick();
  }

  tick(): void {
    if (this.isReplaying) return;
    this.step(() => {
      if (this.#node.health.diskProblem !== undefined) this.#stopLeading();

      this.#rareParts?.tickExports();
      if (this.#timers?.awaitsQuorums) this.#timers.topics.tick();
      this.paxos.tick();
      this.#advance();
      this.#rareParts?.tickHeldCalls();
      const service = this.#service;
      this.#reachesQuorum = service?.leader.replication.reachesQuorum ?? true;
      if (!this.#reachesQuorum) service?.release(undefined);
      const head = this.paxos.log.machine?.head;
      if (service) service.tick();
      else if (head?.tombstone) this.directoryUpdater.finishDeletion(head);
    });
  }

  /**
   * Called when the scrub finds the stored copy damaged. Does nothing if that is already known, since a damaged copy
   * looks for a repair by itself while it is loaded.
   */
  handleDamage(damage: DamageError): void {
    if (!this.paxos.log.machine) return;
    this.#noteActive();
    this.step(() => {
      throw damage;
    });
  }

  /** The node's shared log is about to remove this slot. */
  releaseSlot(slot: number): void {
    if (!this.isReplaying) this.step(() => this.paxos.log.release(slot));
  }

  /**
   * Called once the partition has been idle for half of the time after which it is unloaded. Returns whether it now
   * tells its replicas what is chosen.
   */
  prepareToUnload(): boolean {
    if (!this.#service || this.#preparedForActiveAtMs === this.activeAtMs) return false;
    this.#preparedForActiveAtMs = this.activeAtMs;
    this.step(() => this.paxos.leader?.replication.prepareToUnload());
    return true;
  }

  /**
   * Saves the state and closes the partition. Returns the nodes that unfinished work waits for, or undefined if no work
   * is left.
   */
  unload(): NodeId[] | undefined {
    let awaited: NodeId[] | undefined;
    this.step(() => {
      this.paxos.log.checkpoint(true);
      const service = this.#service;
      if (service) saveIdleLeader(this.context, service, this.#node.catalog);
      const needsLeader = this.#hasDeferredWork || this.#timers?.awaitsQuorums === true;
      awaited = service
        ? nodesAwaitedByLeader(this.context, service)
        : nodesAwaitedByFollower(this.context, this.paxos.hasUnreportedWork, needsLeader);
      this.close();
    });
    this.close();
    return awaited;
  }

  /** Stops for good. Returns the calls that were waiting for a leader. */
  close(): Call[] {
    if (this.#closed) return [];
    this.#closed = true;
    this.#steadyTopology = undefined;
    this.#stopLeading();
    this.#service?.release(null);
    this.#service = undefined;
    return this.#rareParts?.takeHeldCalls() ?? [];
  }

  #noteActive(): void {
    this.activeAtMs = Math.floor(this.#node.clock.monotonicMs());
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
        this.#noteActive();
        this.paxos.log.replay();
        this.#replayLater();
      }),
    );
  }

  #stopLeading(): void {
    this.#rareParts?.closeExports();
    this.paxos.cancelBackgroundWork();
    this.paxos.stepDown();
  }

  #route(call: Call): void {
    if (isCallOf(call, "read", "list") && call.request.atLeast !== null)
      this.#rare.follower.readStale(call, call.request.atLeast);
    else if (isServedBy(call, "leader")) this.#leaderServiceFor(call)?.submit(call);
    else if (isServedBy(call, "named") || isServedBy(call, "replica")) dispatch(PartitionReplica.#handlers, this, call);
    else throw new Error(`"${call.request.type}" is not for a partition to serve`);
  }

  /** Returns the leader's service if this node leads and reaches its quorum. Otherwise it answers or holds the call. */
  #leaderServiceFor(call: Call): LeaderService | undefined {
    const service = this.#service;
    if (!service) this.#rare.admit(call);
    else if (this.#reachesQuorum || service.leader.replication.reachesQuorum) return service;
    else call.answer(unavailable(service.problem));
    return undefined;
  }

  /** Runs `action`, then advances every part. A step that begins inside another is part of the outer one. */
  step(action: () => void): void {
    if (this.#closed) return;
    this.#steadyTopology = undefined;
    if (this.#stepping) {
      action();
      return;
    }
    this.#stepping = true;
    try {
      this.paxos.log.applyDeferred();
      action();
      this.#advance();
    } catch (error) {
      this.#recover(error);
    } finally {
      this.#stepping = false;
    }
  }

  /** A follower stores a proposal. It waits for nothing afterwards, and so needs no tick. */
  #acceptInShortStep(leader: NodeId, accept: MessageOf<"accept">): void {
    const { paxos } = this;
    const { log } = paxos;
    const { stateSlot } = log;
    // Partitions that are written equally often must not all apply their deferred slots in the same second.
    const isTimeToApply = (accept.chosen + this.context.descriptor.id) % deferredSlotsMax === 0;
    // Under `historyMs` any slot can begin a history that expires.
    log.mayDefer = !isTimeToApply && (this.#timers?.allowsDeferral ?? true) && !this.#steadySettings?.policy.historyMs;
    this.#stepping = true;
    try {
      paxos.handleAccept(leader, accept);
      if (log.stateSlot !== stateSlot) this.#noteApplied();
      if (paxos.isCatchingUp || !this.#steadyTopology) this.#advance();
      else if (log.defersLargeSlots) this.context.stepAfterAcknowledgement();
    } catch (error) {
      this.#recover(error);
    } finally {
      this.#stepping = false;
    }
  }

  /** The leader counts an acknowledgement, which may choose slots, and confirm reads or an operator's calls. */
  #acknowledgeInShortStep(service: LeaderService, from: NodeId, accepted: MessageOf<"accepted">): void {
    const { replication } = service.leader;
    const { chosen } = replication.term;
    this.#stepping = true;
    try {
      replication.handleAccepted(from, accepted);
      const hasApplied = replication.term.chosen !== chosen;
      if (hasApplied) this.#noteApplied();
      if (this.#steadyTopology) service.advanceData();
      if (hasApplied) this.#node.subscriptions.update(this.context.descriptor.id, service.leader);
      if (!this.#steadyTopology || service.hasOperations) this.#advance();
      else this.#setNeedsTick(this.load.calls > 0 || !replication.isQuiet || !service.following.isQuiet);
    } catch (error) {
      this.#recover(error);
    } finally {
      this.#stepping = false;
    }
  }

  /** The leader takes a read or a write. A read that is answered at once leaves nothing to advance. */
  #submitInShortStep(service: LeaderService, call: PlainCall): void {
    this.#stepping = true;
    try {
      service.submit(call);
      const isWaiting = this.load.calls > 0;
      if (isWaiting && this.#steadyTopology) service.advanceData();
      if (!this.#steadyTopology) this.#advance();
      else if (isWaiting || !service.following.isQuiet) this.#setNeedsTick(true);
    } catch (error) {
      this.#recover(error);
    } finally {
      this.#stepping = false;
    }
  }

  #proposeInShortStep(service: LeaderService): void {
    const { applied } = this.paxos.log;
    this.#stepping = true;
    try {
      service.writes.flush();
      if (!this.#steadyTopology || this.paxos.log.applied !== applied) this.#advance();
      else this.#setNeedsTick(true);
    } catch (error) {
      this.#recover(error);
    } finally {
      this.#stepping = false;
    }
  }

  /** Follows slots that a short step has applied. The partition is no longer steady if they changed more than keys. */
  #noteApplied(): void {
    this.paxos.checkProgress();
    const head = this.paxos.log.machine?.head;
    if (!head || head.settings !== this.#steadySettings || head.tombstone) this.#steadyTopology = undefined;
    this.#updateTimers(head);
  }

  /** Gives up the copy after a step has found it damaged, or has stopped the partition. Other errors end the process. */
  #recover(error: unknown): void {
    if (!isFault(error)) throw error;
    this.#steadyTopology = undefined;
    this.#setNeedsTick(true);
    if (this.context.stopCause !== undefined) return;
    this.#rareParts?.closeExports();
    giveUpCopy(this.context, this.#node, this.paxos, error);
    try {
      this.#advance();
    } catch (next) {
      if (!(next instanceof PartitionStopError)) throw next;
      this.#recover(next);
    }
  }

  /**
   * Says whether the partition needs the next tick. Deciding that in each step, while the partition is in the
   * processor's cache, spares most partitions a tick.
   */
  #setNeedsTick(needsTick: boolean): void {
    this.#needsTick = needsTick;
    if (!needsTick || this.#isQueuedForTick) return;
    this.#isQueuedForTick = true;
    this.#ticker.enqueue(this);
  }

  #advance(): void {
    if (this.#closed) return;
    const { paxos } = this;
    paxos.log.applyDeferred();
    paxos.advance();
    if (paxos.leader !== this.#service?.leader) this.#changeService(this.#service?.following.traffic ?? []);
    const { redirectTo } = paxos;
    paxos.redirectTo = undefined;
    if (redirectTo !== undefined) this.#rareParts?.handleLeaderFound(redirectTo);
    const { machine } = paxos.log;
    assert(
      !this.#service || this.#service.leader.machine === machine,
      "a leader serves the state that its log applies to",
    );
    this.#service?.advance();
    this.#node.subscriptions.update(this.context.descriptor.id, this.#service?.leader);
    this.#updateTimers(machine?.head);
    this.#rareParts?.reportDirectory();
    this.#finishAdvance(machine?.head);
  }

  /** Drops the parts that are done, and notes whether the partition is steady and whether it needs ticks. */
  #finishAdvance(head: Head | undefined): void {
    if (this.#closed) return;
    this.#rareParts?.dropFinished();
    const arePartsSteady = (this.#rareParts?.isSteady ?? true) && (this.#service?.isSteady ?? true);
    const isSteady = arePartsSteady && !this.isReplaying && this.paxos.isSteady;
    if (isSteady && !this.#rareParts?.isUpdatingDirectory) this.#rareParts = undefined;
    this.#steadyTopology = isSteady ? this.#node.cluster.topology : undefined;
    this.#steadySettings = head?.settings;
    this.#setNeedsTick(!this.#isQuiet);
  }

  #updateTimers(head: Head | undefined): void {
    if (this.#timers || Timers.areNeededFor(head)) this.#openTimers.update(head);
    if (this.#timers?.isIdle) this.#timers = undefined;
  }

  /**
   * Ends the service of the last term, if any, and starts one if this node now leads. `traffic` has the requests that
   * this node's last term has counted for `placement: follow`.
   */
  #changeService(traffic: Traffic): void {
    const { context } = this;
    const { leader } = this.paxos;
    const { leader: known } = context.view.office;
    this.#service?.release(known === null || (known === context.self && !leader) ? null : known);
    this.#service = leader && new LeaderService(context, this.#node, this, leader, traffic);
    if (!leader) return;
    for (const call of this.#rareParts?.handleLeading() ?? []) this.#route(call);
  }
}
