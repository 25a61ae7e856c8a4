import type { ByteString } from "../base/byte-string.js";
import { wait, type Task } from "../base/task.js";
import { listingKey, nameInKey, readListing } from "../directory/listing.js";
import type { Page } from "../kv/commands.js";
import type { NodeId } from "../model/node-id.js";
import { nodesOf, type Intent } from "../paxos/quorums.js";
import type { PartitionInfo } from "../paxos/view.js";
import type { IndexEntry } from "./backup-format.js";
import type { Wanted } from "./batched-reader.js";

/** A copy ahead of the partition's turn. Its `end` is null if it has succeeded. */
interface CopyAhead {
  end?: Error | null;
  onEnd?: (end: Error | null) => void;
}

/** A live partition in a page of the directory. */
export class ListedPartition implements Wanted {
  readonly name: ByteString;
  readonly id: number;
  /** The id that its name had in the backup before this one. */
  earlierId: number | undefined;
  readonly knownSlot: number | null;
  readonly hint: string | null;
  /** What became of it. This stays undefined if it was deleted meanwhile. */
  entry: IndexEntry | undefined;
  /** Set once its snapshot is being saved: in its turn, or ahead of that since a transaction waits. */
  claim: "in turn" | "ahead" | undefined;
  /** Whether the state that the backup will have is fixed. */
  isRead = false;
  #onRead: (() => void)[] | undefined;
  #ahead: CopyAhead | undefined;
  readonly #stored: Page["entries"][number];
  #info: PartitionInfo | undefined;

  private constructor(stored: Page["entries"][number], id: number, earlier?: IndexEntry, info?: PartitionInfo) {
    const [, earlierId, , slot = null, source = null] = earlier ?? [];
    this.name = nameInKey(stored.key);
    this.id = id;
    this.earlierId = earlierId;
    this.knownSlot = earlierId === id ? slot : null;
    this.hint = (earlierId === id ? source : null) ?? info?.view.office.leader ?? null;
    this.#stored = stored;
    this.#info = info;
  }

  /**
   * Returns undefined for a tombstone. `earlier` is the name's entry in the backup before this one. A listing that has not
   * changed since is decoded only if it is needed, as that would take most of an incremental backup's time.
   */
  static of(stored: Page["entries"][number], earlier?: IndexEntry): ListedPartition | undefined {
    if (earlier?.[2] === stored.revision) return new ListedPartition(stored, earlier[1], earlier);
    const listing = readListing(stored);
    return listing.type === "live" ? new ListedPartition(stored, listing.birth.id, earlier, listing) : undefined;
  }

  /** A partition that no page has listed yet. Its leader will tell its id. */
  static named(name: ByteString): ListedPartition {
    return new ListedPartition({ key: listingKey(name), value: new Uint8Array(), revision: 0 }, 0);
  }

  /** The replicas as the directory has them. */
  get intent(): Intent | undefined {
    if (this.#stored.revision === 0) return undefined;
    const listing = this.#info ?? readListing(this.#stored);
    return "view" in listing ? (this.#info = listing).view.office.intent : undefined;
  }

  replicas(): NodeId[] {
    const { intent } = this;
    return intent ? nodesOf(intent) : [];
  }

  record(id: number, slot: number | null, source: string | null, offset: number): void {
    this.entry = [this.name, id, this.#stored.revision, slot, source, offset];
  }

  whenRead(action: () => void): void {
    (this.#onRead ??= []).push(action);
  }

  noteRead(): void {
    this.isRead = true;
    for (const action of this.#onRead?.splice(0) ?? []) action();
  }

  /** Claims it for a copy ahead of its turn. Returns the function to call at that copy's end. */
  takeAhead(): (error: Error | undefined) => void {
    const ahead: CopyAhead = (this.#ahead = {});
    this.claim = "ahead";
    return (error) => {
      ahead.end = error ?? null;
      ahead.onEnd?.(ahead.end);
    };
  }

  /** Waits for the end of a copy ahead of its turn, if there is one, and throws its error. */
  *awaitAhead(): Task<void> {
    const ahead = this.#ahead;
    if (!ahead) return;
    yield* wait<null>((done) => {
      if (ahead.end === undefined) ahead.onEnd = done;
      else done(ahead.end);
      return undefined;
    });
    // If its leader has not answered, a chain must still find its older copy.
    if (this.entry?.[1] === 0) this.entry[1] = this.earlierId ?? 0;
  }
}
