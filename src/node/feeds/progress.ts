import { hasBacklog, isLater, type Cursor, type Position } from "../../kv/feeds/position.js";

/** Further partitions with a backlog stay in the index on disk until there is room. */
const waitingMax = 100_000;
const leasesMax = 16_384;
/** With this many acknowledgements that are not in their partitions' logs yet, the node gives out no more batches. */
export const unsavedMax = 100_000;

export interface Lease {
  consumer: string;
  /** The request that got it. */
  serial: number;
  untilMs: number;
  /** Since when the partition has been waiting. */
  sinceMs: number;
  next: Position;
  bytes: number;
}

/** An acknowledgement that only this node knows of. */
export interface Unsaved {
  position: Position;
  /** When it joined the queue for saving, and the size of the batches that were acknowledged since. */
  queuedAtMs: number;
  bytes: number;
  /** `due`: the leader is to propose it in its next step. */
  state: "waiting" | "due" | "proposed";
}

/**
 * What a node has in memory of one feed, by partition id. All of it may be lost: the partitions' logs then make the feed
 * deliver again from the last acknowledgement that they have.
 */
export class FeedProgress {
  /** The partitions that may have a batch to give out, oldest first, with the time since when. */
  readonly waiting = new Map<number, number>();
  /** A partition has one lease at a time, which keeps its batches in order. */
  readonly leases = new Map<number, Lease>();
  /** In the order in which they are to be saved. */
  readonly unsaved = new Map<number, Unsaved>();

  get mayLease(): boolean {
    return this.leases.size < leasesMax && this.unsaved.size < unsavedMax;
  }

  /** The position from which to deliver, in a partition at that revision. */
  positionOf(id: number, { position }: Pick<Cursor, "position">, revision: number): Position {
    const acknowledged = this.unsaved.get(id)?.position;
    return acknowledged && acknowledged.after <= revision && isLater(acknowledged, position) ? acknowledged : position;
  }

  /** Whether a partition that is neither waiting nor leased has something to deliver. */
  hasNews(id: number, cursor: Cursor, revision: number): boolean {
    if (!hasBacklog(cursor.position, revision) || this.isPending(id)) return false;
    return hasBacklog(this.positionOf(id, cursor, revision), revision);
  }

  /** Whether the partition waits or is leased. */
  isPending(id: number): boolean {
    return this.waiting.has(id) || this.leases.has(id);
  }

  addWaiting(id: number, sinceMs: number): void {
    if (this.waiting.size < waitingMax && !this.isPending(id)) this.waiting.set(id, sinceMs);
  }

  /** Returns the lease that this has ended. A late acknowledgement counts too, but leaves a later batch's lease alone. */
  acknowledge(id: number, position: Position, nowMs: number): Lease | undefined {
    const held = this.leases.get(id);
    const lease = held && !isLater(held.next, position) ? held : undefined;
    if (lease) this.leases.delete(id);
    const unsaved = this.unsaved.get(id);
    const bytes = lease?.bytes ?? 0;
    if (!unsaved && (lease || this.unsaved.size < unsavedMax))
      this.unsaved.set(id, { position, queuedAtMs: nowMs, bytes, state: "waiting" });
    else if (unsaved && isLater(position, unsaved.position)) {
      unsaved.position = position;
      unsaved.bytes += bytes;
      unsaved.state = "waiting";
    }
    return lease;
  }

  /** Ends the leases that `hasEnded` selects, so that their batches are given out again. */
  release(hasEnded: (lease: Lease) => boolean, ids: Iterable<number> = this.leases.keys()): void {
    for (const id of ids) {
      const lease = this.leases.get(id);
      if (!lease || !hasEnded(lease)) continue;
      this.leases.delete(id);
      this.addWaiting(id, lease.sinceMs);
    }
  }

  /** How many partitions have changes that are not acknowledged, and how long the oldest has had them. */
  lag(nowMs: number): { waiting: number; lagMs: number } {
    let sinceMs = nowMs;
    for (const atMs of this.waiting.values()) sinceMs = Math.min(sinceMs, atMs);
    for (const lease of this.leases.values()) sinceMs = Math.min(sinceMs, lease.sinceMs);
    return { waiting: this.waiting.size + this.leases.size, lagMs: Math.round(nowMs - sinceMs) };
  }
}
