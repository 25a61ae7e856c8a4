import { fromByteString, type ByteString } from "../base/byte-string.js";
import { partitionLabel, UnavailableError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import { Topology } from "../cluster/topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import { BackupCut } from "./backup-cut.js";
import { BackupFence } from "./backup-fence.js";
import { saveAll, type BackupCounts } from "./backup-pass.js";
import type { BackupReader } from "./backup-reader.js";
import type { BackupWriter } from "./backup-writer.js";
import { readClusterInfo, type ClusterInfo } from "../directory/cluster-info.js";
import type { ListingOptions } from "./listing-pages.js";
import type { PageSaverOptions } from "./page-saver.js";
import { recordFirstUses } from "./unrecorded-uses.js";

const passesMax = 4;

export interface BackupOptions extends Pick<PageSaverOptions, "skip">, Pick<ListingOptions, "reportLagging"> {
  /** For an incremental backup, the one that it follows. */
  earlier?: BackupReader | undefined;
  /** What `readClusterInfo` has just returned, if the caller has that. */
  cluster?: ClusterInfo | undefined;
  /** Is told of each zone that is not known to have generated a name, but is out of reach and may have begun to. */
  reportUnreached?: ((zone: string) => void) | undefined;
  /** Called when the backup starts over. What `skip` was told until then no longer holds. */
  restart?: ((cause: string) => void) | undefined;
}

/**
 * Backs up the partitions whose names start with `prefix`. Each is saved as it was at one instant, with every write that was
 * acknowledged before the call. A transaction across partitions is in all of them or in none (rule 20). Only a backup of all
 * partitions also holds the cluster's settings.
 */
export function* backUp(
  connection: ClusterConnection,
  writer: BackupWriter,
  prefix: ByteString,
  timeoutMs: number,
  { earlier, skip, reportLagging, reportUnreached, cluster, restart }: BackupOptions = {},
): Task<BackupCounts> {
  const { rpc } = connection;
  let cut: BackupCut | undefined;
  for (let passes = 1; ; passes++) {
    const { membership } = (passes === 1 ? cluster : undefined) ?? (yield* readClusterInfo(connection, timeoutMs));
    if (passes === 1)
      for (const zone of yield* recordFirstUses(connection, membership, timeoutMs)) reportUnreached?.(zone);
    if (prefix === "") writer.addSettings({ rules: membership.rules ?? [], users: membership.users ?? [] });
    const isBatched = clusterVersionOf(membership) >= 2;
    const fence = isBatched ? new BackupFence(rpc, new Topology(membership.zones).nodes, prefix) : undefined;
    let counts: BackupCounts;
    try {
      cut = new BackupCut(fence ? yield* fence.close() : 0, cut);
      counts = yield* saveAll(rpc, writer, { prefix, timeoutMs, earlier, skip, reportLagging, isBatched, fence, cut });
    } finally {
      fence?.end();
    }
    if (cut.doubtful === undefined) return counts;
    const partition = fromByteString(cut.doubtful);
    const cause = `${partitionLabel(partition)} applied a transaction across partitions before it was copied`;
    if (passes === passesMax) {
      const advice = 'see that "dpaxos status" reaches every node from here, and try again';
      throw new UnavailableError(`the backup has started ${passes} times, and still ${cause}; ${advice}`, {
        partition,
      });
    }
    restart?.(cause);
    writer.startOver();
  }
}
