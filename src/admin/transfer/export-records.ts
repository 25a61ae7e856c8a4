/** Reads partitions as a backup does, and gives their keys as records, in the order of names and keys. */
import type { ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { clockOffsetMsMax } from "../../kv/transaction.js";
import { limits, reservedPrefix } from "../../kv/limits.js";
import { messageKeyPrefix } from "../../kv/queues/limits.js";
import { isReadableKey } from "../../kv/redis/entry-keys.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { BackupMedium, BackupPartition } from "../backup-format.js";
import { BackupRecords } from "../backup-records.js";
import { BackupWriter } from "../backup-writer.js";
import type { ListedPartition } from "../listed-partition.js";
import { ListingPages } from "../listing-pages.js";
import { PageSaver } from "../page-saver.js";
import { SnapshotCopier } from "../snapshot-copier.js";
import type { KeyRecord } from "./record.js";

/** How many partitions that need a snapshot are in the temporary file at once. */
const snapshotsMax = 8;

export interface ExportOptions {
  prefix: ByteString;
  /** Only the partitions whose names are above this one. */
  after: ByteString | undefined;
  isBatched: boolean;
  timeoutMs: number;
  /** Two temporary files. A snapshot may have to be begun again, so a partition is given out only once it is whole. */
  scratch: Record<"batches" | "snapshots", BackupMedium>;
}

/** A partition as it was at one instant. Its records come in pieces, and must be read before the next `next`. */
export interface ExportedPartition {
  name: ByteString;
  pieces(): Iterable<ExportedPiece>;
}

/** Records, and how many Redis keys and queued messages were left out beside them, as a record cannot hold those. */
interface ExportedPiece {
  records: KeyRecord[];
  skippedRedisKeys: number;
  skippedMessages: number;
}

export class Exporter {
  readonly #rpc: RpcClient;
  readonly #options: ExportOptions;
  readonly #pages: ListingPages;
  readonly #saver: PageSaver;
  /** The rest of the present page. Those without an `entry` need a snapshot. */
  #page: ListedPartition[] = [];

  constructor(rpc: RpcClient, options: ExportOptions) {
    this.#rpc = rpc;
    this.#options = options;
    this.#pages = new ListingPages(rpc, options);
    this.#saver = new PageSaver(rpc, options);
  }

  /** The next partitions, or undefined after the last. */
  *next(): Task<ExportedPartition[] | undefined> {
    const { batches, snapshots } = this.#options.scratch;
    if (this.#page.length === 0) {
      const page = yield* this.#pages.next();
      if (!page) return undefined;
      this.#page = page;
      yield* this.#saver.saveInBatches(this.#page, this.#emptyCopier(batches));
    }
    const unsaved = this.#page.filter(({ entry }) => !entry);
    const [alone, firstLeft] = [unsaved.slice(0, snapshotsMax), unsaved[snapshotsMax]];
    yield* this.#saver.saveOneByOne(alone, this.#emptyCopier(snapshots));
    return this.#page.splice(0, firstLeft ? this.#page.indexOf(firstLeft) : Infinity).flatMap((partition) => {
      const { name, entry } = partition;
      const records = new BackupRecords(alone.includes(partition) ? snapshots : batches, "a temporary file");
      return entry ? { name, pieces: () => this.#recordsOf(records.partitionAt(entry[5])) } : [];
    });
  }

  #emptyCopier(medium: BackupMedium): SnapshotCopier {
    medium.truncate(0);
    const writer = new BackupWriter(medium, { id: "export", cluster: "", createdAtMs: 0, prefix: "" }, 1);
    return new SnapshotCopier(this.#rpc, writer, this.#options.timeoutMs);
  }

  /** Leaves out the keys that have expired, and the reserved ones, which a record cannot name. */
  *#recordsOf(saved: BackupPartition): Generator<ExportedPiece, void> {
    const { name: partition, zone } = saved;
    for (const { entries } of saved.pieces()) {
      // A put adds the allowance for clocks again.
      const nowMs = this.#rpc.transport.timeMs() + clockOffsetMsMax;
      const records = entries.flatMap(([key, value, expiresAtMs]) => {
        const ttlMs = expiresAtMs === 0 ? undefined : Math.min(expiresAtMs - nowMs, limits.ttlMs);
        return key.startsWith(reservedPrefix) || (ttlMs !== undefined && ttlMs <= 0)
          ? []
          : { partition, key, value, ttlMs, zone };
      });
      yield {
        records,
        skippedRedisKeys: entries.filter(([key]) => isReadableKey(key)).length,
        skippedMessages: entries.filter(([key]) => key.startsWith(messageKeyPrefix)).length,
      };
    }
  }
}
