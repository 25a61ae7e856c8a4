/**
 * A backup begins with the line `dpaxos backup N`, where N is its format. Records follow: the body's length (4 bytes), a
 * CRC-32 (4), the kind (1) and a MessagePack body. The CRC covers the record's offset, kind and body, so a record that has
 * moved fails too. There is one `head`, then for each partition one `partition` and its `piece`s, and last an `end`.
 *
 * Format 2 has further records between the partitions: the cluster's `rules` and `users`, and the pages of the `index`. It also leaves room for later
 * kinds. A reader skips one that it does not know if its number is `optionalKindMin` or more, and else refuses the file.
 */
import { crc32 } from "node:zlib";
import { z } from "zod";
import type { UserRights } from "../cluster/users.js";
import { policySchema, type PolicyRule } from "../model/policy.js";
import { ruleLimits, ruleSchema } from "../cluster/policy-rules.js";
import { backupEntriesSchema } from "../kv/commands.js";
import { countSchema } from "../base/encoding.js";

export type BackupFormat = 1 | 2;
export const backupMagic = "dpaxos backup ";
export const frameBytes = 9;

export const kinds = { head: 1, partition: 2, piece: 3, end: 4, index: 5, rules: 6, users: 7 };
export const optionalKindMin = 128;

const backupId = z.string().min(1).max(64);

export const headSchema = z.object({
  id: backupId,
  /** The id that `init` gave the cluster. */
  cluster: z.string(),
  createdAtMs: countSchema,
  prefix: z.string(),
  /** Set in an incremental backup: the ids of its full backup and of the one before it, and its place after the full one. */
  chain: z.object({ first: backupId, previous: backupId, number: z.int().min(1) }).optional(),
});
export type BackupHead = z.infer<typeof headSchema>;

export const partitionSchema = z.object({
  name: z.string(),
  id: countSchema,
  policy: policySchema,
  zone: z.string(),
  revision: countSchema.max(2 ** 52),
  /**
   * The node that it was read from. In a file that `abandon` writes it can also be "a backup", or null if nothing was
   * left.
   */
  source: z.string().nullable(),
});
export type PartitionRecord = z.infer<typeof partitionSchema>;

export const pieceSchema = z.object({ entries: backupEntriesSchema, last: z.boolean() });
export type Piece = z.infer<typeof pieceSchema>;

export interface BackupPartition extends PartitionRecord {
  pieces(): Iterable<Piece>;
}

/** In place of an offset in the index: the partition is as in the backup before this one, or could not be read. */
export const offsets = { unchanged: 0, missing: -1 };

/**
 * One partition that existed when the backup was taken. `listedAt` is the revision of its listing. Two copies with the same
 * `id` and `slot` are equal, which the same revision would not show: a new policy or time to live keeps the revision.
 */
export type IndexEntry = [
  name: string,
  id: number,
  listedAt: number,
  slot: number | null,
  source: string | null,
  offset: number,
];

/** The index is sorted by name. */
export const indexPageSchema = z.object({
  entries: z.array(
    z.tuple([z.string(), countSchema, countSchema, countSchema.nullable(), z.string().nullable(), z.int().min(-1)]),
  ),
});
export type IndexPage = z.infer<typeof indexPageSchema>;

/** The rules that `dpaxos policy` has set. */
export const rulesSchema = z.array(ruleSchema).max(ruleLimits.count);

/** What was set by command for the whole cluster. Only a backup of all partitions holds it. */
export interface BackupSettings {
  rules: PolicyRule[];
  users: UserRights[];
}

/** `partitions` and `keys` count what is in this file. `indexed` counts the entries of the index, from format 2 on. */
export const endSchema = z.object({ partitions: countSchema, keys: countSchema, indexed: countSchema.default(0) });

export interface BackupTotals {
  partitions: number;
  keys: number;
}

/** Random access to a backup's bytes. A read past the end returns fewer bytes than were asked for. */
export interface BackupMedium {
  read(offset: number, length: number): Buffer;
  write(offset: number, bytes: Uint8Array): void;
  truncate(length: number): void;
}

export function checksumOf(offset: number, kind: number, body: Uint8Array): number {
  return crc32(body, crc32(`${offset} ${kind}`));
}
