import { bytesOf } from "../../paxos/messages.js";
import { batchEntriesMax, entryValuesMax, type Acknowledgement, type BatchEntry } from "../../wire/batch.js";
import type { Item } from "../../wire/envelopes.js";

/** An `accept` with more bytes of values than this would gain nothing from a batch. */
const entryBytesMax = 64 * 1024;
/** A batch takes no more entries once their values have this size. */
const batchBytesMax = 256 * 1024;

function isPlainAccept(item: Item): item is BatchEntry {
  return item.kind === "paxos" && item.message.type === "accept" && item.about === undefined;
}

/**
 * What one turn has for one peer. The batches leave before the other items. So once a partition has such an item, its later
 * `accept`s stay out of the batches, and all its items leave in the order in which they were queued.
 */
export class PeerQueue {
  readonly acknowledgements: Acknowledgement[] = [];
  readonly batches: BatchEntry[][] = [];
  readonly items: Item[] = [];
  #partitionsInItems: Set<number> | undefined;
  #lastBatchBytes = 0;

  add(item: Item, mayBatch: boolean): void {
    if (mayBatch && isPlainAccept(item) && this.#maybeBatch(item)) return;
    this.items.push(item);
    if (item.kind === "paxos") (this.#partitionsInItems ??= new Set()).add(item.id);
  }

  #maybeBatch(entry: BatchEntry): boolean {
    const { values } = entry.message;
    const bytes = bytesOf(values);
    if (bytes > entryBytesMax || values.length > entryValuesMax || this.#partitionsInItems?.has(entry.id)) return false;
    const last = this.batches.at(-1);
    if (last && last.length < batchEntriesMax && this.#lastBatchBytes < batchBytesMax) {
      last.push(entry);
      this.#lastBatchBytes += bytes;
    } else {
      this.batches.push([entry]);
      this.#lastBatchBytes = bytes;
    }
    return true;
  }
}
