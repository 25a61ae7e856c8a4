import { isLater } from "../../kv/feeds/position.js";
import type { PartitionTable } from "../partitions/table.js";
import type { FeedProgress } from "./progress.js";

/** An acknowledgement waits at least this long for later ones, which then share its slot. */
const delayMs = 500;
/** A node without writes saves this many in a tick. A busy one saves fewer, and gets through its queue in `ticksMax`. */
const perTickMax = 128;
const ticksMax = 256;
/** The log bounds a backlog by what it knows to be acknowledged, so this much is saved at once. */
const unsavedBytesMax = 256 * 1024;

/**
 * Gets a feed's acknowledgements into the partitions' logs. A slot for each would double the work of writers that are
 * spread over many partitions, so they wait in a queue, and a busy node saves only a few in each tick.
 */
export class AckSaver {
  readonly #feed: number;
  readonly #progress: FeedProgress;
  readonly #table: Pick<PartitionTable, "loaded" | "loadForOwnWork">;
  /** How many batches were acknowledged since the last tick, which shows how busy the writers are. */
  #acknowledged = 0;

  constructor(feed: number, progress: FeedProgress, table: Pick<PartitionTable, "loaded" | "loadForOwnWork">) {
    this.#feed = feed;
    this.#progress = progress;
    this.#table = table;
  }

  /** Saves the partition's latest acknowledgement now, if waiting could cost the feed a gap. */
  handleAcknowledged(id: number): void {
    this.#acknowledged++;
    const unsaved = this.#progress.unsaved.get(id);
    const policy = this.#table.loaded.get(id)?.paxos.log.machine?.head.settings.policy;
    if (unsaved && policy && (unsaved.bytes >= unsavedBytesMax || policy.historyMs)) this.#save(id);
  }

  /** `isKept` selects the deleted partitions whose last batches are still being delivered. */
  tick(nowMs: number, isKept: (id: number) => boolean): void {
    const { unsaved } = this.#progress;
    let savesLeft = Math.max(Math.ceil(unsaved.size / ticksMax), perTickMax - this.#acknowledged);
    let visitsLeft = 8 * savesLeft;
    this.#acknowledged = 0;
    for (const [id, entry] of unsaved) {
      if (savesLeft <= 0 || visitsLeft-- <= 0 || nowMs - entry.queuedAtMs < delayMs) return;
      const isSaving = this.#save(id);
      unsaved.delete(id);
      if (isSaving) savesLeft--;
      // The entry stays until a later visit finds it in the state.
      if (isSaving || isKept(id)) unsaved.set(id, Object.assign(entry, { queuedAtMs: nowMs }));
    }
  }

  /** Proposes all that the loaded partitions' logs lack, before the node hands them off. */
  saveAll(): void {
    for (const id of this.#progress.unsaved.keys()) if (this.#table.loaded.has(id)) this.#save(id);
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
