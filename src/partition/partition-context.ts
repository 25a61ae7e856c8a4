import type { Job } from "../base/job-queue.js";
import type { BackgroundStep } from "../base/work-budget.js";
import type { Descriptor } from "../model/descriptor.js";
import type { Ballot } from "../paxos/ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { BulkKind, NodeSupport, PaxosHost, TimedStep } from "../paxos/ports.js";
import type { Message, MessageOf } from "../paxos/messages.js";
import type { Tuning } from "../model/tuning.js";
import { sharedView } from "../paxos/shared-values.js";
import { mergeViews, type View } from "../paxos/view.js";
import { randomToken } from "../base/environment.js";
import type { PartitionStorage } from "./partition-storage.js";
import type { ClusterState } from "../directory/ports.js";
import type { ClusterTime, FeedTable, NodePorts, PartitionEvent, Stepper, SubscriptionTable } from "./ports.js";

/**
 * Messages that do not carry the partition's info: they are frequent, or answer a node that has just shown that it
 * knows the view.
 */
const sentWithoutInfo = new Set<Message["type"]>([
  ...(["accept", "accepted", "teach", "taught", "fetch", "slots", "rows", "refer", "copying"] as const),
  ...(["claim", "relinquish", "dropped", "audited"] as const),
]);

/**
 * Binds the node's ports to one partition: its messages carry the partition's id, and its timers run as steps. This is
 * the host that Paxos runs on. The partition's other parts share the one object, and each declares which members it
 * uses.
 */
export class PartitionContext implements PaxosHost {
  readonly self: NodeId;
  readonly tuning: Tuning;
  readonly descriptor: Descriptor;
  readonly storage: PartitionStorage;
  /**
   * Set while `abandon` has halted the partition here, so that its copy can be saved with no write after it. The value
   * is the membership's settled epoch, so the halt ends with the current membership change.
   */
  haltedAfter: number | undefined;
  /** Why this node no longer uses its copy: a broken invariant, or a forced deletion. */
  stopCause: string | undefined;
  readonly #node: NodePorts;
  readonly #stepper: Stepper;

  constructor(node: NodePorts, storage: PartitionStorage, stepper: Stepper) {
    this.#node = node;
    this.self = node.cluster.self;
    this.tuning = node.tuning;
    this.descriptor = storage.info.birth;
    this.storage = storage;
    this.stopCause = node.stopped.causeOf(this.descriptor.id);
    this.#stepper = stepper;
  }

  get boot(): number {
    return this.#node.boot;
  }

  get bootedAtMs(): number {
    return this.#node.bootedAtMs;
  }

  get cluster(): ClusterState {
    return this.#node.cluster;
  }

  get nodeSupport(): NodeSupport {
    return this.#node.nodeSupport;
  }

  get clock(): ClusterTime {
    return this.#node.clock;
  }

  get rpc(): NodePorts["rpc"] {
    return this.#node.rpc;
  }

  get subscriptions(): SubscriptionTable {
    return this.#node.subscriptions;
  }

  get feeds(): FeedTable {
    return this.#node.feeds;
  }

  /** Whether the node has been told to stop. */
  get isNodeStopping(): boolean {
    return this.#node.health.isStopping;
  }

  get view(): View {
    return this.storage.info.view;
  }

  get clusterVersion(): number {
    return this.#node.cluster.clusterVersion;
  }

  get mayLead(): boolean {
    // A clock that is wrong at the start must not stamp slots, so it is first compared with the peers' (rule 15).
    return (
      this.#node.clock.isChecked &&
      !this.#node.health.isStopping &&
      this.#node.health.diskProblem === undefined &&
      !this.isHalted
    );
  }

  get isHalted(): boolean {
    return this.haltedAfter === this.#node.cluster.membership.settled;
  }

  get checkpointBytes(): number {
    return Math.min(this.tuning.checkpointBytes, this.tuning.nodeCheckpointBytes / this.#node.owner.loadedCount);
  }

  updateView(news: Partial<View>): void {
    const view = mergeViews(this.view, news);
    if (view !== this.view) this.storage.info = { birth: this.descriptor, view: sharedView(view, this.view) };
  }

  now(): number {
    return this.#node.clock.monotonicMs();
  }

  /** The cluster's time. */
  wallMs(): number {
    return Math.floor(this.#node.clock.wallMs());
  }

  random(): number {
    return this.#node.random();
  }

  randomToken(): string {
    return randomToken(this.#node.random, 20);
  }

  nextSerial(): number {
    return this.#node.counters.nextSerial();
  }

  nextBeat(): number {
    return this.#node.counters.nextBeat();
  }

  ballotAbove(seen: Ballot): Ballot {
    return this.#node.counters.ballotAbove(seen);
  }

  send(to: NodeId, message: Message, withInfo = false): void {
    const about = withInfo || !sentWithoutInfo.has(message.type) ? this.storage.infoBytes : undefined;
    this.#node.peers.send(to, { kind: "paxos", id: this.descriptor.id, message, about });
  }

  sendSynced(to: NodeId, message: Message): void {
    const { descriptor, storage } = this;
    if (message.type === "accepted" && this.#node.acknowledger.include(to, descriptor.id, message, storage.position))
      return;
    this.storage.whenSynced(() => this.send(to, message));
  }

  acknowledgeOwn(accepted: MessageOf<"accepted">): void {
    const commit = this.storage.position;
    if (commit <= this.#node.store.committed) this.#stepper.acknowledgeOwn(accepted);
    else this.#node.scheduler.acknowledgeAfterSync({ leader: this.#stepper, accepted, commit });
  }

  after(delayMs: number, action: () => void): void {
    this.#node.clock.after(delayMs, () => this.#stepper.step(action));
  }

  soon(action: () => void): void {
    this.#node.scheduler.soon(() => this.#stepper.step(action));
  }

  /** Takes a step once this turn's acknowledgements have left, so that the leader does not wait for what the step applies. */
  stepAfterAcknowledgement(): void {
    this.storage.whenSynced(() => this.soon(() => undefined));
  }

  /** Has the leader's queued writes proposed once the node has handled the input that is ready. */
  proposeSoon(): void {
    this.#node.scheduler.propose(this.#stepper);
  }

  background(step: BackgroundStep): void {
    this.#node.store.background.run((budget) => this.#stepper.step(() => step(budget)));
  }

  /** Starts the job, as a step, when the node's budget allows. Returns a function that cancels or ends it. */
  pace(job: Job): () => void {
    return this.#node.store.background.jobs.add({
      ...job,
      start: (done) => {
        // A partition that has been closed takes no more steps.
        const state = { hasStarted: false };
        this.#stepper.step(() => {
          state.hasStarted = true;
          job.start(done);
        });
        if (!state.hasStarted) done();
      },
    });
  }

  chargeBackground(rows: number, bytes: number): void {
    this.#node.store.background.charge(rows, bytes);
  }

  /** Whether this turn of the node may read more of the partition for clients. */
  get hasReadBudget(): boolean {
    return this.#node.readBudget.hasRoomFor(this.descriptor.id);
  }

  chargeRead(cost: number): void {
    this.#node.readBudget.spend(this.descriptor.id, cost);
  }

  isUp(node: NodeId, boot?: number): boolean {
    return this.#node.cluster.isUp(node, boot);
  }

  /** Whether the node is up, or is a member that went down less than `withinMs` ago. */
  wasUpWithin(node: NodeId, withinMs: number): boolean {
    const { cluster, peerActivity } = this.#node;
    return cluster.isUp(node) || (cluster.topology.has(node) && peerActivity.unchangedForMs(node) < withinMs);
  }

  acknowledgementMs(node: NodeId): number {
    return this.#node.acknowledger.delayMsOf(node);
  }

  rttMs(node: NodeId): number {
    return this.#node.cluster.rttMs(node);
  }

  zoneOf(node: NodeId): string {
    return this.#node.cluster.topology.zoneOf(node);
  }

  isSending(node: NodeId, kind: BulkKind): boolean {
    return this.#node.isSending(node, this.descriptor.id, kind);
  }

  lastFragmentAtMs(node: NodeId): number {
    return this.#node.peerActivity.fragmentAtMs(node);
  }

  mirrorCandidates(): NodeId[] {
    return this.view.rules.policy.mirrors.flatMap((zone) => this.#node.cluster.topology.membersIn(zone));
  }

  isBarred(node: NodeId): boolean {
    return this.#node.cluster.topology.isBarred(node);
  }

  isGone(node: NodeId): boolean {
    return this.#node.cluster.topology.isGone(node);
  }

  count(event: PartitionEvent): void {
    this.#node.observer.count(event);
  }

  /** Counts a finished move between zones, for `top`. */
  countMove(): void {
    this.#node.top.noteMove(this.descriptor.id);
  }

  recordDuration(step: TimedStep, durationMs: number): void {
    this.#node.observer.timed(step, durationMs);
  }
}
