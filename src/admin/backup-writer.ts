import { encode } from "../base/encoding.js";
import {
  backupMagic,
  checksumOf,
  frameBytes,
  kinds,
  type BackupFormat,
  type BackupHead,
  type BackupMedium,
  type BackupSettings,
  type BackupTotals,
  type IndexPage,
  type PartitionRecord,
  type Piece,
} from "./backup-format.js";

/** Writes a backup, one record at a time. A partition that lacks its last piece is dropped when anything else follows. */
export class BackupWriter {
  readonly #medium: BackupMedium;
  readonly #format: BackupFormat;
  #state = { offset: 0, partitions: 0, keys: 0, indexed: 0 };
  /** The state after the last record that does not belong to an unfinished partition. */
  #lastComplete = this.#state;
  readonly #afterHead: number;

  constructor(medium: BackupMedium, head: BackupHead, format: BackupFormat) {
    const line = Buffer.from(`${backupMagic}${format}\n`);
    this.#medium = medium;
    this.#format = format;
    medium.write(0, line);
    this.#state.offset = line.length;
    this.#append("head", head);
    this.#afterHead = this.#state.offset;
    this.#lastComplete = { ...this.#state };
  }

  /** Drops everything but the head. */
  startOver(): void {
    this.#lastComplete = { offset: this.#afterHead, partitions: 0, keys: 0, indexed: 0 };
    this.#dropUnfinished();
  }

  /** Starts a partition, and returns its offset. */
  begin(partition: PartitionRecord): number {
    this.#dropUnfinished();
    const { offset } = this.#state;
    this.#append("partition", partition);
    this.#state.partitions++;
    return offset;
  }

  add(piece: Piece): void {
    this.#append("piece", piece);
    this.#state.keys += piece.entries.length;
    if (piece.last) this.#lastComplete = { ...this.#state };
  }

  addIndexPage(page: IndexPage): void {
    this.#addFromFormat2("index", page, page.entries.length);
  }

  addSettings({ rules, users }: BackupSettings): void {
    if (rules.length > 0) this.#addFromFormat2("rules", rules, 0);
    if (users.length > 0) this.#addFromFormat2("users", users, 0);
  }

  end(): BackupTotals & { bytes: number } {
    this.#dropUnfinished();
    const { partitions, keys, indexed } = this.#state;
    this.#append("end", this.#format === 1 ? { partitions, keys } : { partitions, keys, indexed });
    return { partitions, keys, bytes: this.#state.offset };
  }

  #addFromFormat2(kind: keyof typeof kinds, value: unknown, indexed: number): void {
    if (this.#format === 1) return;
    this.#dropUnfinished();
    this.#append(kind, value);
    this.#state.indexed += indexed;
    this.#lastComplete = { ...this.#state };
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
