import type { ByteString } from "../base/byte-string.js";
import { nameInKey, readListing } from "../directory/listing.js";
import type { Page } from "../kv/commands.js";
import type { NodeId } from "../model/node-id.js";
import { nodesOf, type Intent } from "../paxos/quorums.js";
import type { PartitionInfo } from "../paxos/view.js";
import type { IndexEntry } from "./backup-format.js";
import type { Wanted } from "./batched-reader.js";

/** A live partition in a page of the directory. */
export class ListedPartition implements Wanted {
  readonly name: ByteString;
  readonly id: number;
  /** The id that its name had in the backup before this one. */
  readonly earlierId: number | undefined;
  readonly knownSlot: number | null;
  readonly hint: string | null;
  /** What became of it. This stays undefined if it was deleted meanwhile. */
  entry: IndexEntry | undefined;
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

  /** The replicas as the directory has them. */
  get intent(): Intent | undefined {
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
}
