import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readListings } from "../directory/records.js";
import { callFor } from "../rpc/call-tasks.js";
import type { ByteString } from "../base/byte-string.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import type { BackupWriter } from "./backup-format.js";
import { namingPartition } from "./errors.js";
import { SnapshotCopier } from "./snapshot-copier.js";

const concurrency = 8;

/**
 * Backs up the partitions whose names start with `prefix`. Each is saved as it was at one instant during the call. The
 * backup fails if a partition does not serve.
 */
export function* backUp(
  { rpc }: ClusterConnection,
  writer: BackupWriter,
  prefix: ByteString,
  timeoutMs: number,
): Task<void> {
  const copier = new SnapshotCopier(rpc, writer, timeoutMs);
  yield* readListings(rpc, prefix, timeoutMs, (page) =>
    forEachConcurrently(page, concurrency, ({ birth: { name } }) =>
      namingPartition(
        name,
        copier.save(name, () => callFor("exported", rpc, name, { type: "export" }, { timeoutMs })),
      ),
    ),
  );
}
