import type { z } from "zod";
import { decode } from "../base/encoding.js";
import { InvalidArgumentError } from "../base/errors.js";
import { measureValue } from "../base/msgpack-scan.js";
import {
  checksumOf,
  frameBytes,
  kinds,
  partitionSchema,
  pieceSchema,
  type BackupMedium,
  type PartitionRecord,
  type Piece,
} from "./backup-format.js";

const bodyBytesMax = 8 * 1024 * 1024;
/** A piece has at most 65,536 keys, and four values for each. */
const bodyValuesMax = 300_000;

export interface Frame {
  kind: number;
  checksum: number;
  offset: number;
  end: number;
}

/** Reads a backup's records by their offsets. Any fault is an `InvalidArgumentError` that names the file. */
export class BackupRecords {
  readonly #medium: Pick<BackupMedium, "read">;
  readonly #label: string;

  constructor(medium: Pick<BackupMedium, "read">, label: string) {
    this.#medium = medium;
    this.#label = label;
  }

  frameAt(offset: number): Frame {
    const frame = this.#medium.read(offset, frameBytes);
    if (frame.length < frameBytes) this.refuse(`is cut short at byte ${offset + frame.length}`);
    const length = frame.readUInt32BE(0);
    if (length > bodyBytesMax) this.refuse(`is damaged at byte ${offset}`);
    return { kind: frame.readUInt8(8), checksum: frame.readUInt32BE(4), offset, end: offset + frameBytes + length };
  }

  /** The record's body, once it has passed its checksum. */
  bodyOf({ kind, checksum, offset, end }: Frame): Buffer {
    const start = offset + frameBytes;
    const body = this.#medium.read(start, end - start);
    if (start + body.length < end)
      this.refuse(`is cut short at byte ${start + body.length}, or damaged at byte ${offset}`);
    return checksum === checksumOf(offset, kind, body) ? body : this.refuse(`is damaged at byte ${offset}`);
  }

  read<T>(offset: number, wanted: keyof typeof kinds, schema: z.ZodType<T>): [value: T, end: number] {
    const frame = this.frameAt(offset);
    const body = this.bodyOf(frame);
    const isBounded = body.length <= bodyValuesMax || (measureValue(body, 0)?.values ?? Infinity) <= bodyValuesMax;
    const value = frame.kind === kinds[wanted] && isBounded ? decode(schema, body) : undefined;
    return value === undefined ? this.refuse(`is damaged at byte ${offset}`) : [value, frame.end];
  }

  partitionAt(offset: number): PartitionRecord & { pieces(): Generator<Piece, number> } {
    const [partition, start] = this.read(offset, "partition", partitionSchema);
    return { ...partition, pieces: () => this.#pieces(start) };
  }

  refuse(cause: string): never {
    throw new InvalidArgumentError(`${this.#label} ${cause}`);
  }

  /** Yields a partition's pieces, and returns the offset after the last. */
  *#pieces(start: number): Generator<Piece, number> {
    for (let offset = start; ;) {
      const [piece, next] = this.read(offset, "piece", pieceSchema);
      yield piece;
      if (piece.last) return next;
      offset = next;
    }
  }
}
