import type { Partition } from "../sdk/partition.js";
import type { CallOptions } from "../sdk/types.js";
import { InvalidArgumentError } from "../base/errors.js";
import type { Records } from "./ycsb.js";

export function keyOf(record: number): string {
  return `user${String(record).padStart(10, "0")}`;
}

/** Stores YCSB's records in partitions, round-robin. A scan stays within one partition. */
export function recordsIn(partitions: Partition[], options: CallOptions = {}): Records {
  const partitionOf = (record: number): Partition => {
    const partition = partitions[record % partitions.length];
    if (!partition) throw new InvalidArgumentError("records need at least one partition");
    return partition;
  };
  return {
    put: (record, value) => partitionOf(record).put(keyOf(record), value, options),
    get: async (record) => (await partitionOf(record).get(keyOf(record), options))?.text(),
    async scan(record, limit) {
      const keys: string[] = [];
      for await (const { key } of partitionOf(record).list({ ...options, start: keyOf(record), limit })) keys.push(key);
      return keys;
    },
  };
}
