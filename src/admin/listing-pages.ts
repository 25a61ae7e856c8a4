import { fromByteString, prefixEnd, type ByteString } from "../base/byte-string.js";
import { partitionLabel, UnavailableError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import { directoryName } from "../cluster/genesis.js";
import { listingKey, nameInKey } from "../directory/listing.js";
import { cursorAfter } from "../directory/records.js";
import { limits } from "../kv/limits.js";
import { firstZoneDirectoryId } from "../model/descriptor.js";
import { list } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { IndexEntry } from "./backup-format.js";
import type { IndexCursor } from "./backup-index.js";
import { ListedPartition } from "./listed-partition.js";

export interface ListingOptions {
  prefix: ByteString;
  /** Only the names above this one. */
  after?: ByteString | undefined;
  /** The index of the backup that this one follows. */
  earlier?: IndexCursor | undefined;
  timeoutMs: number;
  /** If this is set, a zone's directory that cannot be reached is read from its mirror, and the zone is reported to it. */
  reportLagging?: ((zone: string) => void) | undefined;
}

/** Lists the live partitions in the order of their names, a page at a time. */
export class ListingPages {
  readonly #rpc: RpcClient;
  readonly #options: ListingOptions;
  #cursor: ByteString | null;

  constructor(rpc: RpcClient, options: ListingOptions) {
    const { prefix, after } = options;
    this.#rpc = rpc;
    this.#options = options;
    this.#cursor = listingKey(after !== undefined && after >= prefix ? `${after}\0` : prefix);
  }

  get isAtEnd(): boolean {
    return this.#cursor === null;
  }

  /** Returns undefined after the last page. A page may be empty. */
  *next(): Task<ListedPartition[] | undefined> {
    const { prefix, earlier, timeoutMs, reportLagging } = this.#options;
    if (this.#cursor === null) return undefined;
    const [start, end] = [this.#cursor, prefixEnd(listingKey(prefix))];
    const range = {
      start,
      end,
      limit: limits.pageEntries,
      reverse: false,
      asStored: true,
      mayLag: reportLagging && true,
    } as const;
    const { entries, more, lagging = [] } = yield* list(this.#rpc, directoryName, range, timeoutMs);
    for (const zone of lagging) reportLagging?.(zone);
    this.#cursor = cursorAfter(entries, more);
    /** The name's entry in the earlier backup. Those before it are not listed any more, and so count as deleted. */
    const earlierOf = (name: ByteString): IndexEntry | undefined => {
      for (let entry = earlier?.nextUpTo(name); entry; entry = earlier?.nextUpTo(name)) {
        if (entry[0] === name) return entry;
        if (lagging.length > 0 && entry[1] > firstZoneDirectoryId) throw cannotFollow(entry[0], lagging);
      }
      return undefined;
    };
    const partitions = entries.map((stored) => ListedPartition.of(stored, earlierOf(nameInKey(stored.key))));
    if (!more && lagging.length > 0) earlierOf("\xff");
    return partitions.filter((partition) => partition !== undefined);
  }
}

function cannotFollow(name: ByteString, zones: string[]): UnavailableError {
  return new UnavailableError(
    `${partitionLabel(fromByteString(name))} may or may not exist, as the directory of ${zones.join(", ")} cannot be reached; take a full backup`,
  );
}
