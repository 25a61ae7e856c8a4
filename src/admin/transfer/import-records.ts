/** Writes records to their partitions, a window of the file at a time. */
import type { ByteString } from "../../base/byte-string.js";
import { forEachConcurrently, type Task } from "../../base/task.js";
import type { Operation } from "../../kv/commands.js";
import { callFor } from "../../rpc/call-tasks.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import { namingPartition } from "../errors.js";
import type { KeyRecord } from "./record.js";

const partitionsAtOnce = 256;
/** The bounds of one window, and of one write in it. */
const windowLimits = { records: 10_000, bytes: 8 * 1024 * 1024 };
const writeLimits = { records: 500, bytes: 256 * 1024 };

interface PartitionWrites {
  /** The zone of its first record that names one. */
  zone: string | undefined;
  writes: { ops: Operation[]; bytes: number }[];
}

/**
 * Consecutive records, by partition. A partition's writes run one after another, and so do the windows. So the last record
 * for a key wins, and all the lines before a window are written when it begins.
 */
export class ImportWindow {
  records = 0;
  /** The line on which its last record begins. */
  lastLine = 0;
  #bytes = 0;
  readonly #partitions = new Map<ByteString, PartitionWrites>();

  get isFull(): boolean {
    return this.records >= windowLimits.records || this.#bytes >= windowLimits.bytes;
  }

  add(line: number, { partition, key, value, ttlMs, zone }: KeyRecord): void {
    let pending = this.#partitions.get(partition);
    if (!pending) this.#partitions.set(partition, (pending = { zone, writes: [] }));
    pending.zone ??= zone;
    let write = pending.writes.at(-1);
    if (!write || write.ops.length >= writeLimits.records || write.bytes >= writeLimits.bytes)
      pending.writes.push((write = { ops: [], bytes: 0 }));
    write.ops.push({ op: "put", key, value, ttlMs });
    write.bytes += key.length + value.length;
    this.#bytes += key.length + value.length;
    this.records++;
    this.lastLine = line;
  }

  /** A partition that does not exist is created in the zone of the client that `clientIn` gives. */
  write(clientIn: (zone: string | undefined) => Task<RpcClient>, timeoutMs: number): Task<undefined> {
    const options = { timeoutMs, create: {}, follow: false };
    return forEachConcurrently(this.#partitions, partitionsAtOnce, function* ([name, { zone, writes }]) {
      const rpc = yield* clientIn(zone);
      for (const { ops } of writes)
        yield* namingPartition(name, callFor("txn", rpc, name, { type: "write", checks: [], ops }, options));
    });
  }
}
