/**
 * A backup begins with the line `dpaxos backup 1`. Records follow: the body's length (4 bytes), a CRC-32 (4), the kind (1)
 * and a MessagePack body. The CRC covers the record's offset, kind and body, so a record that has moved fails too. There is
 * one `head`, then for each partition one `partition` and its `piece`s, and last an `end`.
 */
import { crc32 } from "node:zlib";
import { z } from "zod";
import { zoneOrNodeProblem, zoneListsProblem } from "../model/policy-limits.js";
import { policySchema } from "../model/policy.js";
import { InvalidArgumentError } from "../base/errors.js";
import { backupEntriesSchema } from "../kv/commands.js";
import { countSchema, decode, encode } from "../base/encoding.js";
import { restorePieceProblem, nameProblem } from "../kv/limits.js";
import { measureValue } from "../base/msgpack-scan.js";

const backupFormat = 1;
export const backupMagic = "dpaxos backup ";
const frameBytes = 9;
const bodyBytesMax = 8 * 1024 * 1024;
/** A piece has at most 65,536 keys, and four values for each. */
const bodyValuesMax = 300_000;

const headSchema = z.object({
  id: z.string().min(1).max(64),
  /** The id that `init` gave the cluster. */
  cluster: z.string(),
  createdAtMs: countSchema,
  prefix: z.string(),
});
export type BackupHead = z.infer<typeof headSchema>;

const partitionSchema = z.object({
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

const pieceSchema = z.object({ entries: backupEntriesSchema, last: z.boolean() });
export type Piece = z.infer<typeof pieceSchema>;

const totalsSchema = z.object({ partitions: countSchema, keys: countSchema });
export type BackupTotals = z.infer<typeof totalsSchema>;

const kinds = { head: 1, partition: 2, piece: 3, end: 4 };

/** Random access to a backup's bytes. A read past the end returns fewer bytes than were asked for. */
export interface BackupMedium {
  read(offset: number, length: number): Buffer;
  write(offset: number, bytes: Uint8Array): void;
  truncate(length: number): void;
}

function checksumOf(offset: number, kind: number, body: Uint8Array): number {
  return crc32(body, crc32(`${offset} ${kind}`));
}

/** Writes a backup, one record at a time. */
export class BackupWriter {
  readonly #medium: BackupMedium;
  #state = { offset: 0, partitions: 0, keys: 0 };
  /** The state after the last complete partition. */
  #lastComplete: BackupWriter["state"];

  constructor(medium: BackupMedium, head: BackupHead) {
    const line = Buffer.from(`${backupMagic}${backupFormat}\n`);
    this.#medium = medium;
    medium.write(0, line);
    this.#state.offset = line.length;
    this.#append("head", head);
    this.#lastComplete = { ...this.#state };
  }

  get state(): BackupTotals & { offset: number } {
    return this.#state;
  }

  /** Starts a partition. If the previous one lacks its last piece, it is dropped. */
  begin(partition: PartitionRecord): void {
    this.#dropUnfinished();
    this.#append("partition", partition);
    this.#state.partitions++;
  }

  add(piece: Piece): void {
    this.#append("piece", piece);
    this.#state.keys += piece.entries.length;
    if (piece.last) this.#lastComplete = { ...this.#state };
  }

  end(): BackupTotals & { bytes: number } {
    this.#dropUnfinished();
    const { partitions, keys } = this.#state;
    this.#append("end", { partitions, keys });
    return { partitions, keys, bytes: this.#state.offset };
  }

  #dropUnfinished(): void {
    if (this.#state.offset > this.#lastComplete.offset) this.#medium.truncate(this.#lastComplete.offset);
    this.#state = { ...this.#lastComplete };
  }

  #append(kind: keyof typeof kinds, value: unknown): void {
    const { offset } = this.#state;
    const body = encode(value);
    const frame = Buffer.allocUnsafe(frameBytes);
    frame.writeUInt32BE(body.length, 0);
    frame.writeUInt32BE(checksumOf(offset, kinds[kind], body), 4);
    frame.writeUInt8(kinds[kind], 8);
    this.#medium.write(offset, Buffer.concat([frame, body]));
    this.#state.offset += frameBytes + body.length;
  }
}

export interface BackupPartition extends PartitionRecord {
  pieces(): Iterable<Piece>;
}

/** Reads a backup, a record at a time. Any fault is an `InvalidArgumentError` that names the file. */
export class BackupReader {
  readonly head: BackupHead;
  readonly totals: BackupTotals;
  readonly #medium: Pick<BackupMedium, "read">;
  readonly #label: string;
  readonly #firstOffset: number;

  /** Checks the whole file, so that nothing is restored from one that is not whole. */
  constructor(medium: Pick<BackupMedium, "read">, label: string) {
    this.#medium = medium;
    this.#label = label;
    const start = medium.read(0, 64).toString("latin1");
    const [line, format] = /^dpaxos backup (\d+)\n/.exec(start) ?? [];
    if (line === undefined) this.#refuse(start === "" ? "is empty" : "is not a dpaxos backup");
    if (Number(format) !== backupFormat)
      this.#refuse(`has backup format ${format ?? ""}, and this dpaxos reads format ${backupFormat}; upgrade dpaxos`);
    [this.head, this.#firstOffset] = this.#read(line.length, "head", headSchema);
    this.totals = this.#check();
  }

  *partitions(): Generator<BackupPartition, void> {
    for (let offset = this.#firstOffset; this.#frameAt(offset).kind !== kinds.end;) {
      const [partition, start] = this.#read(offset, "partition", partitionSchema);
      yield { ...partition, pieces: () => this.#pieces(start) };
      for (offset = start; this.#frameAt(offset).kind === kinds.piece;) offset = this.#frameAt(offset).end;
    }
  }

  /** Yields a partition's pieces, and returns the offset after the last. */
  *#pieces(start: number): Generator<Piece, number> {
    for (let offset = start; ;) {
      const [piece, next] = this.#read(offset, "piece", pieceSchema);
      yield piece;
      if (piece.last) return next;
      offset = next;
    }
  }

  #check(): BackupTotals {
    const found = { partitions: 0, keys: 0 };
    let offset = this.#firstOffset;
    for (; this.#frameAt(offset).kind !== kinds.end; found.partitions++) {
      const [{ name, zone, policy }, start] = this.#read(offset, "partition", partitionSchema);
      // Earlier versions accepted a policy that repeats a zone, and their backups must stay valid.
      const lists = { zones: [...new Set(policy.zones)], mirrors: [...new Set(policy.mirrors)] };
      let problem = nameProblem(name) ?? zoneOrNodeProblem("zone", zone) ?? zoneListsProblem(lists);
      const pieces = this.#pieces(start);
      let step = pieces.next();
      for (; !step.done; step = pieces.next()) {
        problem ??= restorePieceProblem(step.value);
        found.keys += step.value.entries.length;
      }
      if (problem) this.#refuse(`is not valid at byte ${offset}: ${problem.message}`);
      offset = step.value;
    }
    const [totals, end] = this.#read(offset, "end", totalsSchema);
    if (totals.partitions !== found.partitions || totals.keys !== found.keys)
      this.#refuse("is damaged: it lacks some of what it counts");
    if (this.#medium.read(end, 1).length > 0) this.#refuse(`is damaged: it goes on after its end at byte ${end}`);
    return totals;
  }

  #frameAt(offset: number): { kind: number; checksum: number; end: number } {
    const frame = this.#medium.read(offset, frameBytes);
    if (frame.length < frameBytes) this.#refuse(`is cut short at byte ${offset + frame.length}`);
    const length = frame.readUInt32BE(0);
    if (length > bodyBytesMax) this.#refuse(`is damaged at byte ${offset}`);
    return { kind: frame.readUInt8(8), checksum: frame.readUInt32BE(4), end: offset + frameBytes + length };
  }

  #read<T>(offset: number, wanted: keyof typeof kinds, schema: z.ZodType<T>): [value: T, end: number] {
    const { kind, checksum, end } = this.#frameAt(offset);
    const start = offset + frameBytes;
    const body = this.#medium.read(start, end - start);
    if (start + body.length < end)
      this.#refuse(`is cut short at byte ${start + body.length}, or damaged at byte ${offset}`);
    const isIntact = kind === kinds[wanted] && checksum === checksumOf(offset, kind, body);
    const value =
      isIntact && (measureValue(body, 0)?.values ?? Infinity) <= bodyValuesMax ? decode(schema, body) : undefined;
    return value === undefined ? this.#refuse(`is damaged at byte ${offset}`) : [value, end];
  }

  #refuse(cause: string): never {
    throw new InvalidArgumentError(`${this.#label} ${cause}`);
  }
}
