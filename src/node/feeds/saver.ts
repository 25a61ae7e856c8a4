import type { Clock } from "../../base/environment.js";
import { isLater, type Cursor, type Position } from "../../kv/feeds/position.js";
import type { PartitionTable } from "../partitions/table.js";
import type { SaveOccasion } from "../../partition/ports.js";
import { unsavedMax, type FeedProgress, type Unsaved } from "./progress.js";

/** At a quiet node, an acknowledgement waits this long for later ones, and this many get a slot in each tick. */
const quietDelayMs = 500;
const quietPerTick = 64;
/** A node is busy while it has had this many acknowledgements in about the last ten ticks. */
const busyFrom = 100;
/** There, an acknowledgement joins a write's slot after the first of these times, and gets its own after the second. */
const joinAfterMs = 20_000;
const busyDelayMs = 35_000;
/** However long the queue is, a node gets through it in this many ticks. */
const ticksMax = 64;
/** The log bounds a backlog by what it knows to be acknowledged, so this much is saved at once. */
const unsavedBytesMax = 256 * 1024;

/**
 * Gets a feed's acknowledgements into the partitions' logs. A slot for each would double the work of writers that are
 * spread over many partitions, so a busy node lets them wait, and then adds most to the slot of a write.
 */
export class AckSaver {
  readonly #feed: number;
  readonly #progress: FeedProgress;
  readonly #table: Pick<PartitionTable, "loaded" | "loadForOwnWork">;
  /** A count of acknowledgements that decays at each tick. */
  #recent = 0;

  constructor(feed: number, progress: FeedProgress, table: Pick<PartitionTable, "loaded" | "loadForOwnWork">) {
    this.#feed = feed;
    this.#progress = progress;
    this.#table = table;
  }

  /** Saves the partition's latest acknowledgement now, if waiting could cost the feed a gap. */
  handleAcknowledged(id: number): void {
    this.#recent++;
    const unsaved = this.#progress.unsaved.get(id);
    const policy = this.#table.loaded.get(id)?.paxos.log.machine?.head.settings.policy;
    if (unsaved && policy && (unsaved.bytes >= unsavedBytesMax || policy.historyMs)) this.#save(id);
  }

  /** `isKept` selects the deleted partitions whose last batches are still being delivered. */
  tick(nowMs: number, isKept: (id: number) => boolean): void {
    const { unsaved } = this.#progress;
    const delayMs = this.#recent >= busyFrom && unsaved.size < unsavedMax / 2 ? busyDelayMs : quietDelayMs;
    let savesLeft = Math.max(Math.ceil(unsaved.size / ticksMax), quietPerTick);
    let visitsLeft = 8 * savesLeft;
    this.#recent *= 0.9;
    for (const [id, entry] of unsaved) {
      if (savesLeft <= 0 || visitsLeft-- <= 0 || nowMs - entry.queuedAtMs < delayMs) return;
      const isSaving = this.#save(id);
      if (isSaving) savesLeft--;
      // The entry stays until a later visit finds it in the state.
      if (isSaving || isKept(id)) this.#requeue(id, entry, nowMs);
      else unsaved.delete(id);
    }
  }

  /** The position that the leader is to propose on this occasion, if any. */
  take(id: number, cursor: Cursor, occasion: SaveOccasion, clock: Pick<Clock, "monotonicMs">): Position | undefined {
    const { unsaved } = this.#progress;
    const entry = unsaved.get(id);
    if (!entry || entry.state === "proposed" || (entry.state === "waiting" && occasion === "step")) return undefined;
    const nowMs = clock.monotonicMs();
    if (entry.state === "waiting" && occasion === "slot" && nowMs - entry.queuedAtMs < joinAfterMs) return undefined;
    if (entry.state === "waiting") this.#requeue(id, entry, nowMs);
    entry.state = "proposed";
    entry.bytes = 0;
    return isLater(entry.position, cursor.position) ? entry.position : undefined;
  }

  /** Proposes all that the loaded partitions' logs lack, before the node hands them off. */
  saveAll(): void {
    for (const id of this.#progress.unsaved.keys()) if (this.#table.loaded.has(id)) this.#save(id);
  }

  #requeue(id: number, entry: Unsaved, nowMs: number): void {
    entry.queuedAtMs = nowMs;
    this.#progress.unsaved.delete(id);
    this.#progress.unsaved.set(id, entry);
  }

  /** Returns false if there is nothing to save, or if this node no longer leads the partition. */
  #save(id: number): boolean {
    const entry = this.#progress.unsaved.get(id);
    const replica = this.#table.loadForOwnWork(id);
    if (!entry || typeof replica === "string") return replica === "later";
    const head = replica.paxos.leader?.machine.head;
    const cursor = head?.feeds?.find(({ feed }) => feed === this.#feed);
    if (!head || !cursor || entry.position.after > head.revision || !isLater(entry.position, cursor.position))
      return false;
    entry.state = "due";
    replica.step(() => undefined);
    return true;
  }
}
