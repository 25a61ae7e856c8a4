import type { Head } from "../../kv/head.js";
import type { PartitionContext } from "../partition-context.js";
import type { KvPaxosNode } from "../paxos-state-machine.js";
import type { NodePorts } from "../ports.js";
import { ExpiryTimer, nextExpiryOf } from "./expiry-timer.js";
import { TopicTimer } from "./topic-timer.js";

type Indexes = Pick<NodePorts, "expiryIndex" | "topicIndex">;

/**
 * Keeps a loaded partition's entries in its node's two indexes up to date: when its next key expires, and when it has work
 * for consumers. A partition with neither has no timers.
 */
export class Timers {
  readonly #context: PartitionContext;
  readonly #paxos: KvPaxosNode;
  readonly #indexes: Indexes;
  #expiry: ExpiryTimer | undefined;
  #topics: TopicTimer | undefined;

  constructor(context: PartitionContext, paxos: KvPaxosNode, indexes: Indexes) {
    this.#context = context;
    this.#paxos = paxos;
    this.#indexes = indexes;
  }

  static areNeededFor(head: Head | undefined): boolean {
    return nextExpiryOf(head) !== null || TopicTimer.isNeededFor(head);
  }

  /** The timers of a partition that has just been loaded, whose entries are in the indexes already. */
  static atLoad(context: PartitionContext, paxos: KvPaxosNode, indexes: Indexes): Timers | undefined {
    const head = paxos.log.machine?.head;
    if (!Timers.areNeededFor(head)) return undefined;
    const timers = new Timers(context, paxos, indexes);
    const expiryAtMs = nextExpiryOf(head);
    if (expiryAtMs !== null) timers.#expiry = new ExpiryTimer(context, indexes.expiryIndex, expiryAtMs);
    // The step that began a transaction may have been deferred when the node stopped, and then left no entry.
    if (expiryAtMs !== null && head?.twoPhase) indexes.expiryIndex.add(context.descriptor.id, expiryAtMs);
    if (TopicTimer.isNeededFor(head)) timers.#topics = new TopicTimer(context, paxos, indexes.topicIndex);
    return timers;
  }

  get topics(): TopicTimer {
    return (this.#topics ??= new TopicTimer(this.#context, this.#paxos, this.#indexes.topicIndex));
  }

  get isIdle(): boolean {
    return !this.#expiry && !this.#topics;
  }

  get hasCaughtUpFeed(): boolean {
    return this.#topics?.hasCaughtUpFeed === true;
  }

  get awaitsQuorums(): boolean {
    return this.#topics?.awaitsQuorums === true;
  }

  /**
   * Whether a follower may apply plain slots later. One can expire keys, and the index must follow in the commit that shows the
   * slot to be chosen.
   */
  get allowsDeferral(): boolean {
    return !this.#expiry && (this.#topics?.allowsDeferral ?? true);
  }

  /** Called when the expiry index says that a key may be due. Returns whether the partition has work for that. */
  handleExpiryDue(): boolean {
    return this.#expiry?.handleDue(this.#paxos) === true;
  }

  update(head: Head | undefined): void {
    const atMs = nextExpiryOf(head);
    if (atMs !== null) this.#expiry ??= new ExpiryTimer(this.#context, this.#indexes.expiryIndex, null);
    this.#expiry?.update(atMs);
    if (atMs === null) this.#expiry = undefined;
    if (this.#topics || TopicTimer.isNeededFor(head)) this.topics.update();
    if (this.#topics?.isIdle) this.#topics = undefined;
  }
}
