import { isRestoring, type Head } from "../../kv/head.js";
import { includes } from "../../paxos/quorums.js";
import type { KvPaxosNode } from "../paxos-state-machine.js";
import type { ExpiryIndex } from "../stores/expiry-index.js";
import type { PartitionContext } from "../partition-context.js";

type Context = Pick<PartitionContext, "self" | "descriptor" | "view" | "wallMs" | "isUp">;

const retryMsMin = 1000;

/** When the next key or the oldest change may expire, or a transaction across partitions is overdue, by the cluster's time. */
export function nextExpiryOf(head: Head | undefined): number | null {
  if (!head || isRestoring(head)) return null;
  const atMs = Math.min(
    head.nextExpiryMs ?? Infinity,
    head.history.dueMs ?? Infinity,
    head.twoPhase?.dueMs ?? Infinity,
  );
  return atMs === Infinity ? null : Math.max(0, atMs - (head.correctionMs ?? 0));
}

/** Whether no other node is known to lead the partition. */
export function isLeaderVacant(context: Context): boolean {
  const { leader, boot } = context.view.office;
  return leader === null || leader === context.self || !context.isUp(leader, boot);
}

/** Looks for a leader if this node was the last one, or is a replica and the last one is down. */
export function findLeaderIfVacant(context: Context, paxos: KvPaxosNode): void {
  const { leader, intent } = context.view.office;
  if (isLeaderVacant(context) && (leader === context.self || includes(intent, context.self))) paxos.findLeader();
}

/**
 * Keeps one partition's entry in the node's `ExpiryIndex` at the time of its next expiry. Every copy does this, since
 * any may become the leader. A partition without such keys has no timer.
 */
export class ExpiryTimer {
  readonly #context: Context;
  readonly #index: Pick<ExpiryIndex, "add" | "remove">;
  #atMs: number | null;

  /** `atMs` is the time for which the index has an entry already, or a retry that has replaced that entry. */
  constructor(context: Context, index: Pick<ExpiryIndex, "add" | "remove">, atMs: number | null) {
    this.#atMs = atMs;
    this.#context = context;
    this.#index = index;
  }

  update(atMs: number | null): void {
    if (atMs === this.#atMs) return;
    const { id } = this.#context.descriptor;
    if (this.#atMs !== null) this.#index.remove(id, this.#atMs);
    this.#atMs = atMs;
    if (atMs !== null) this.#index.add(id, atMs);
  }

  /**
   * Handles an entry of the index that has come due. A leader removes due keys in that step, so only a follower has to act.
   * Returns whether this node is to remove the keys, and so should keep the partition loaded.
   */
  handleDue(paxos: KvPaxosNode): boolean {
    if (!this.#retryIfDue(paxos.log.machine?.head)) return false;
    const context = this.#context;
    const isResponsible = paxos.leader !== undefined || context.view.office.leader === context.self;
    findLeaderIfVacant(context, paxos);
    return isResponsible;
  }

  /** Returns whether a key is due. If so, adds another entry to the index, at doubling intervals until the key is gone. */
  #retryIfDue(head: Head | undefined): boolean {
    const nowMs = this.#context.wallMs();
    const atMs = nextExpiryOf(head);
    if (!head || atMs === null || atMs > nowMs || head.tombstone) return false;
    // Retry times depend only on the expiry time, so retries that stem from different entries get the same key and do
    // not multiply.
    const doublings = Math.max(0, Math.ceil(Math.log2((nowMs - atMs + 1) / retryMsMin)));
    this.#index.add(this.#context.descriptor.id, atMs + retryMsMin * 2 ** doublings);
    return true;
  }
}
