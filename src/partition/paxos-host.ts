import type { BackgroundStep } from "../base/work-budget.js";
import type { Descriptor } from "../model/descriptor.js";
import type { Ballot } from "../paxos/ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { BulkKind, PaxosHost, TimedStep } from "../paxos/ports.js";
import type { Message } from "../paxos/messages.js";
import type { Tuning } from "../model/tuning.js";
import { mergeViews, type View } from "../paxos/view.js";
import { randomToken } from "../base/environment.js";
import { flowOfPartition } from "../node/transport/bulk-sender.js";
import type { Local } from "../node/local.js";
import type { NodeEvent } from "../node/observer.js";
import type { PartitionStorage } from "./partition-storage.js";

/** These are frequent, or answer a node that has just shown that it knows the view. All others carry it. */
const bare = new Set<Message["type"]>([
  ...(["accept", "accepted", "teach", "taught", "fetch", "slots", "rows", "refer", "copying"] as const),
  ...(["claim", "relinquish", "dropped", "audited"] as const),
]);

/** Joins one partition's roles to the node's clock, disk and network. */
export class PartitionContext implements PaxosHost {
  readonly local: Local;
  readonly self: NodeId;
  readonly boot: number;
  readonly bootedAtMs: number;
  readonly tuning: Tuning;
  readonly birth: Descriptor;
  readonly storage: PartitionStorage;
  /** Set while the partition is stopped here, so that it can be salvaged whole. */
  haltedAfter: number | undefined;
  stopCause: string | undefined;
  readonly #step: (action: () => void) => void;

  constructor(local: Local, storage: PartitionStorage, step: (action: () => void) => void) {
    this.local = local;
    this.self = local.self;
    this.boot = local.has.boot;
    this.bootedAtMs = local.has.bootedAtMs;
    this.tuning = local.has.tuning;
    this.birth = storage.about.birth;
    this.storage = storage;
    this.stopCause = local.stopped.causeOf(this.birth.id);
    this.#step = step;
  }

  get view(): View {
    return this.storage.about.view;
  }

  get clusterVersion(): number {
    return this.local.clusterVersion;
  }

  get mayLead(): boolean {
    // Rule 15: a clock that is wrong at the start must not stamp slots, so it is first compared with the peers'.
    return (
      this.local.has.clock.isChecked && !this.local.leaving && this.local.diskProblem === undefined && !this.isHalted
    );
  }

  get isHalted(): boolean {
    return this.haltedAfter === this.local.roster.settled;
  }

  get checkpointBytes(): number {
    return Math.min(this.tuning.checkpointBytes, this.tuning.nodeCheckpointBytes / this.local.awakeCount);
  }

  updateView(news: Partial<View>): void {
    const view = mergeViews(this.view, news);
    if (view !== this.view) this.storage.about = { birth: this.birth, view };
  }

  now(): number {
    return this.local.has.clock.monotonicMs();
  }

  /** The cluster's time. */
  wallMs(): number {
    return Math.floor(this.local.has.clock.wallMs());
  }

  random(): number {
    return this.local.has.random();
  }

  randomToken(): string {
    return randomToken(this.local.has.random, 20);
  }

  nextSerial(): number {
    return this.local.serial();
  }

  ballotAbove(seen: Ballot): Ballot {
    return this.local.ballotAbove(seen);
  }

  send(to: NodeId, message: Message, introduce = false): void {
    const about = introduce || !bare.has(message.type) ? this.storage.aboutBytes : undefined;
    this.local.has.post.send(to, { kind: "paxos", id: this.birth.id, message, about });
  }

  sendSynced(to: NodeId, message: Message): void {
    this.storage.whenSynced(() => this.send(to, message));
  }

  after(delayMs: number, action: () => void): void {
    this.local.has.clock.after(delayMs, () => this.#step(action));
  }

  soon(action: () => void): void {
    this.local.has.turn.soon(() => this.#step(action));
  }

  background(step: BackgroundStep): void {
    this.local.has.store.background.run((budget) => this.#step(() => step(budget)));
  }

  chargeBackground(rows: number, bytes: number): void {
    this.local.has.store.background.charge(rows, bytes);
  }

  isUp(node: NodeId, boot?: number): boolean {
    return this.local.isUp(node, boot);
  }

  rttMs(node: NodeId): number {
    return this.local.rttMs(node);
  }

  zoneOf(node: NodeId): string {
    return this.local.topology.zoneOf(node);
  }

  isSending(node: NodeId, kind: BulkKind): boolean {
    const { bulk } = this.local;
    return bulk.isBusy && bulk.isSending(node, flowOfPartition(this.birth.id, kind));
  }

  lastFragmentAtMs(node: NodeId): number {
    return this.local.detector.fragmentAtMs(node);
  }

  mirrorCandidates(): NodeId[] {
    return this.view.rules.policy.mirrors.flatMap((zone) => this.local.topology.membersIn(zone));
  }

  isBarred(node: NodeId): boolean {
    return this.local.topology.isBarred(node);
  }

  isGone(node: NodeId): boolean {
    return this.local.topology.isGone(node);
  }

  count(event: NodeEvent): void {
    this.local.has.observer.count(event);
  }

  recordDuration(step: TimedStep, durationMs: number): void {
    this.local.has.observer.timed(step, durationMs);
  }
}
