import type { ByteString } from "../../base/byte-string.js";
import type { Head } from "../../kv/head.js";
import { dueTopicsOf, mayAddTopics, type DueTopic } from "../../kv/topics.js";
import type { NodeId } from "../../model/node-id.js";
import { compareBallots } from "../../paxos/ballot.js";
import { isElectorateQuorum, isWriteQuorum } from "../../paxos/quorums.js";
import type { PartitionContext } from "../partition-context.js";
import type { KvPaxosNode } from "../paxos-state-machine.js";
import { partitionAt, positionOf, type Position, type TopicIndex } from "../stores/topic-index.js";
import { findLeaderIfVacant, isLeaderVacant } from "./expiry-timer.js";
import { hasBacklog } from "../../kv/feeds/position.js";

type Context = Pick<PartitionContext, "self" | "descriptor" | "view" | "wallMs" | "isUp" | "tuning">;

/** How long a copy waits to learn that a slot is chosen, before it checks that the partition has a leader. */
const checkAfterMs = 1000;

/** The partition's topics, with their times converted to the cluster's. */
function topicsOf(head: Head): DueTopic[] {
  const toClusterTime = (atMs: number): number => Math.max(0, atMs - (head.correctionMs ?? 0));
  return dueTopicsOf(head).map((each) => ({ ...each, atMs: toClusterTime(each.atMs) }));
}

/**
 * Keeps one partition's entries in the node's `TopicIndex` equal to its state (rule 21). Every copy does this, since any
 * may become the leader.
 *
 * A leader may acknowledge a message and die before any copy has recorded that its slot is chosen. No index would have
 * the message then. So a copy that stores such a slot also stores a time at which to check on it, in the same commit.
 */
export class TopicTimer {
  readonly #context: Context;
  readonly #paxos: KvPaxosNode;
  readonly #index: TopicIndex;
  /** What the index has, or undefined before the first `update`. */
  #topics: DueTopic[] | undefined;
  /** The last open slot that may add a topic, the time of its check, and whether the last check found too few nodes up. */
  #open: { slot: number; checkAtMs: number; awaitsQuorums?: boolean } | undefined;
  /** `some` if a feed has no backlog here, so that any slot may add its topic. Undefined if no feed covers the partition. */
  #caughtUpFeeds: "none" | "some" | undefined;

  constructor(context: Context, paxos: KvPaxosNode, index: TopicIndex) {
    this.#context = context;
    this.#paxos = paxos;
    this.#index = index;
  }

  static isNeededFor(head: Head | undefined): boolean {
    return head !== undefined && (head.feeds !== undefined || dueTopicsOf(head).length > 0);
  }

  get isIdle(): boolean {
    return this.#topics?.length === 0 && !this.#open && !this.#caughtUpFeeds;
  }

  get hasCaughtUpFeed(): boolean {
    return this.#caughtUpFeeds === "some";
  }

  /** Whether a slot that may add a topic cannot be settled until more nodes are up. */
  get awaitsQuorums(): boolean {
    return this.#open?.awaitsQuorums === true;
  }

  /** Whether plain slots may wait to be applied, since every feed is in the index already. */
  get allowsDeferral(): boolean {
    return this.#caughtUpFeeds === "none" && !this.#open;
  }

  /** Call it when the log stores an open slot that may add a topic. */
  noteOpen(slot: number, afterMs = checkAfterMs): void {
    if (!this.#open) {
      this.#open = { slot, checkAtMs: this.#context.wallMs() + afterMs };
      this.#index.openSlots.add(this.#context.descriptor.id, this.#open.checkAtMs);
    }
    this.#open.slot = Math.max(this.#open.slot, slot);
  }

  /** Brings the index up to the applied state. A damaged copy keeps its entries until it is repaired. */
  update(): void {
    const { log, leader } = this.#paxos;
    if (!log.machine || log.isReplaying) return;
    const { id } = this.#context.descriptor;
    const old = this.#topics;
    const { feeds, revision } = log.machine.head;
    const hadCaughtUpFeed = this.hasCaughtUpFeed;
    this.#caughtUpFeeds = feeds && (feeds.every(({ position }) => hasBacklog(position, revision)) ? "none" : "some");
    // After a crash the index may be ahead of the state, by slots that are now open again.
    if (!old || (this.hasCaughtUpFeed && !hadCaughtUpFeed)) this.#noteOpenSlots();
    const topics = (this.#topics = topicsOf(log.machine.head));
    const isKnown = ({ topic, atMs, serial }: DueTopic): boolean =>
      old?.some((other) => other.topic === topic && other.atMs === atMs && other.serial === serial) === true;
    const news = topics.filter((each) => !isKnown(each));
    const hasChanged = news.length > 0 || topics.length !== old?.length;
    if (hasChanged)
      this.#index.set(
        id,
        topics.map(({ topic, atMs }) => [topic, atMs]),
      );
    for (const { topic, atMs } of news) this.#index.listener?.(topic, positionOf(atMs, id));
    const hasApplied = this.#open !== undefined && log.stateSlot >= this.#open.slot;
    if (hasApplied) this.#forgetOpen();
    // The followers' indexes are to follow soon, and no further proposal may come to tell them what is chosen.
    if (hasApplied || (hasChanged && old)) leader?.replication.prepareToUnload();
  }

  /** Returns whether the state agrees with an entry of the index. If not, the entry is removed. */
  confirm(topic: ByteString, position: Position): boolean {
    this.update();
    const isTrue = (each: DueTopic): boolean =>
      each.topic === topic && positionOf(each.atMs, partitionAt(position)) === position;
    if (this.#topics?.some(isTrue) ?? true) return true;
    this.#index.remove(topic, position);
    return false;
  }

  /** Handles the check that `noteOpen` has asked for. It is repeated for as long as such a slot stays open. */
  checkOpenSlots(): void {
    const { giveUpMs, idleMs } = this.#context.tuning;
    const awaitsQuorums = !this.#reachesQuorums;
    const isCutOff = this.#paxos.candidate?.preVote?.leaderSeemsUp === true;
    this.#forgetOpen();
    // If this node can do nothing, the next check comes late enough for the partition to be unloaded.
    this.#noteOpenSlots(awaitsQuorums || isCutOff ? 3 * (giveUpMs + idleMs) : checkAfterMs);
    if (!this.#open) return;
    this.#open.awaitsQuorums = awaitsQuorums;
    if (!isCutOff) findLeaderIfVacant(this.#context, this.#paxos);
  }

  /** Every loaded partition gets a tick when a node has come up. */
  tick(): void {
    if (this.awaitsQuorums && this.#reachesQuorums) this.checkOpenSlots();
  }

  get #reachesQuorums(): boolean {
    const { office, electorate } = this.#context.view;
    const isUp = (node: NodeId): boolean => this.#context.isUp(node);
    return isWriteQuorum(office.intent, isUp) && isElectorateQuorum(electorate, isUp);
  }

  #noteOpenSlots(afterMs = checkAfterMs): void {
    const context = this.#context;
    const { log } = this.#paxos;
    if (!log.machine) return;
    for (const [slot, { ballot, value }] of log.open) {
      // A later leader that is up has taken the slot over if it was chosen, and otherwise may never replace it.
      const isSuperseded = compareBallots(ballot, context.view.office.ballot) < 0 && !isLeaderVacant(context);
      if (!isSuperseded && (this.hasCaughtUpFeed || mayAddTopics(value))) this.noteOpen(slot, afterMs);
    }
  }

  #forgetOpen(): void {
    if (this.#open) this.#index.openSlots.remove(this.#context.descriptor.id, this.#open.checkAtMs);
    this.#open = undefined;
  }
}
