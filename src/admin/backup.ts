import type { ClusterConnection } from "../rpc/rpc-client.js";
import type { ByteString } from "../base/byte-string.js";
import { Semaphore } from "../base/semaphore.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { offsets } from "./backup-format.js";
import { IndexCursor } from "./backup-index.js";
import type { BackupReader } from "./backup-reader.js";
import type { BackupWriter } from "./backup-writer.js";
import { readClusterInfo, type ClusterInfo } from "./cluster-info.js";
import type { ListedPartition } from "./listed-partition.js";
import { ListingPages } from "./listing-pages.js";
import { PageSaver, type PageSaverOptions } from "./page-saver.js";
import { SnapshotCopier } from "./snapshot-copier.js";

/** Pages overlap, so that the round trips of one do not hold up the next. */
const pagesAtOnce = 4;

export interface BackupOptions extends Pick<PageSaverOptions, "skip"> {
  /** For an incremental backup, the one that it follows. */
  earlier?: BackupReader | undefined;
  /** What `readClusterInfo` has just returned, if the caller has that. */
  cluster?: ClusterInfo | undefined;
}

/** The partitions whose keys a backup does not hold. `deleted` counts those that the earlier backup had. */
export interface BackupCounts {
  unchanged: number;
  deleted: number;
  missing: number;
}

/**
 * Backs up the partitions whose names start with `prefix`. Each is saved as it was at one instant, with every write that was
 * acknowledged before the call. Only a backup of all partitions also holds the cluster's settings.
 */
export function* backUp(
  connection: ClusterConnection,
  writer: BackupWriter,
  prefix: ByteString,
  timeoutMs: number,
  { earlier, skip, cluster }: BackupOptions = {},
): Task<BackupCounts> {
  const { rpc } = connection;
  const { membership } = cluster ?? (yield* readClusterInfo(connection, timeoutMs));
  if (prefix === "") writer.addSettings({ rules: membership.rules ?? [], users: membership.users ?? [] });
  const pages = new ListingPages(rpc, { prefix, timeoutMs, earlier: earlier && new IndexCursor(earlier.indexPages()) });
  const saver = new PageSaver(rpc, { timeoutMs, skip, isBatched: clusterVersionOf(membership) >= 2 });
  const copier = new SnapshotCopier(rpc, writer, timeoutMs);
  const counts = { unchanged: 0, deleted: earlier?.indexed ?? 0, missing: 0 };
  const listing = new Semaphore(1);
  let lastIndexed = new Semaphore(1);

  function* savePage(partitions: ListedPartition[]): Task<void> {
    // The index is sorted, so each page waits for the one before it to be indexed.
    const previous = lastIndexed;
    const own = (lastIndexed = new Semaphore(0));
    listing.release();
    const entries = yield* saver.save(partitions, copier);
    yield* previous.acquire();
    yield* copier.write(() => writer.addIndexPage({ entries }));
    own.release();
    for (const { entry, earlierId } of partitions) {
      const [, id, , , , offset] = entry ?? [];
      if (entry && id === earlierId) counts.deleted--;
      if (offset === offsets.unchanged) counts.unchanged++;
      if (offset === offsets.missing) counts.missing++;
    }
  }
  yield* forEachConcurrently(Array(pagesAtOnce).keys(), pagesAtOnce, function* () {
    for (;;) {
      yield* listing.acquire();
      const partitions = yield* pages.next();
      if (!partitions) break;
      yield* savePage(partitions);
    }
    listing.release();
  });
  return counts;
}
