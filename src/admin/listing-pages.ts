import { prefixEnd, type ByteString } from "../base/byte-string.js";
import type { Task } from "../base/task.js";
import { directoryName } from "../cluster/genesis.js";
import { listingKey, nameInKey } from "../directory/listing.js";
import { cursorAfter } from "../directory/records.js";
import { limits } from "../kv/limits.js";
import { list } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { IndexCursor } from "./backup-index.js";
import { ListedPartition } from "./listed-partition.js";

export interface ListingOptions {
  prefix: ByteString;
  /** Only the names above this one. */
  after?: ByteString | undefined;
  /** The index of the backup that this one follows. */
  earlier?: IndexCursor | undefined;
  timeoutMs: number;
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
    const { prefix, earlier, timeoutMs } = this.#options;
    if (this.#cursor === null) return undefined;
    const [start, end] = [this.#cursor, prefixEnd(listingKey(prefix))];
    const range = { start, end, limit: limits.pageEntries, reverse: false, asStored: true } as const;
    const { entries, more } = yield* list(this.#rpc, directoryName, range, timeoutMs);
    this.#cursor = cursorAfter(entries, more);
    return entries
      .map((stored) => ListedPartition.of(stored, earlier?.take(nameInKey(stored.key))))
      .filter((partition) => partition !== undefined);
  }
}
