import type { ByteString } from "../base/byte-string.js";
import { Semaphore } from "../base/semaphore.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { BackupFence } from "./backup-fence.js";
import { offsets } from "./backup-format.js";
import { IndexCursor } from "./backup-index.js";
import type { BackupReader } from "./backup-reader.js";
import type { BackupWriter } from "./backup-writer.js";
import { CopyOrder } from "./copy-order.js";
import type { ListedPartition } from "./listed-partition.js";
import { ListingPages, type ListingOptions } from "./listing-pages.js";
import { PageSaver, type PageSaverOptions } from "./page-saver.js";
import { SnapshotCopier } from "./snapshot-copier.js";

/** Pages overlap, so that the round trips of one do not hold up the next. */
const pagesAtOnce = 4;

export interface PassOptions extends PageSaverOptions, Pick<ListingOptions, "reportLagging"> {
  prefix: ByteString;
  earlier: BackupReader | undefined;
  /** A fence that is closed already. A cluster at version 1 has none. */
  fence: BackupFence | undefined;
}

/** The partitions whose keys a backup does not hold. `deleted` counts those that the earlier backup had. */
export interface BackupCounts {
  unchanged: number;
  deleted: number;
  missing: number;
}

/** Saves each partition once: in the order of their names, except that those for which transactions wait go first. */
export function* saveAll(rpc: RpcClient, writer: BackupWriter, options: PassOptions): Task<BackupCounts> {
  const { prefix, timeoutMs, earlier, fence, reportLagging } = options;
  const pages = new ListingPages(rpc, {
    prefix,
    timeoutMs,
    reportLagging,
    earlier: earlier && new IndexCursor(earlier.indexPages()),
  });
  const saver = new PageSaver(rpc, options);
  const copier = new SnapshotCopier(rpc, writer, timeoutMs);
  const order = new CopyOrder((partition) => saver.saveAhead(partition, copier));
  const counts = { unchanged: 0, deleted: earlier?.indexed ?? 0, missing: 0 };
  const listing = new Semaphore(1);
  let lastIndexed = new Semaphore(1);

  function* savePage(listed: ListedPartition[]): Task<void> {
    const partitions = order.addPage(listed, pages.isAtEnd);
    // The index is sorted, so each page waits for the one before it to be indexed.
    const previous = lastIndexed;
    const own = (lastIndexed = new Semaphore(0));
    listing.release();
    const entries = yield* saver.save(partitions, copier);
    yield* previous.acquire();
    yield* copier.write(() => writer.addIndexPage({ entries }));
    own.release();
    order.removePage(partitions);
    const last = partitions.at(-1);
    if (last) fence?.advance(last.name);
    for (const { entry, earlierId } of partitions) {
      const [, id, , , , offset] = entry ?? [];
      if (entry && id === earlierId) counts.deleted--;
      if (offset === offsets.unchanged) counts.unchanged++;
      if (offset === offsets.missing) counts.missing++;
    }
  }
  function* savePages(): Task<void> {
    for (;;) {
      yield* listing.acquire();
      const partitions = yield* pages.next();
      if (!partitions) break;
      yield* savePage(partitions);
    }
    listing.release();
  }
  const stopPolling = fence?.keepUp((name, copied) => order.want(name, copied));
  try {
    yield* forEachConcurrently(Array(pagesAtOnce).keys(), pagesAtOnce, savePages);
  } finally {
    stopPolling?.();
    order.close();
  }
  return counts;
}
