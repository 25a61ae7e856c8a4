import { z } from "zod";
import { numberKey, prefixEnd, type ByteString } from "../../base/byte-string.js";
import type { Descriptor } from "../../model/descriptor.js";
import { countSchema, DamageError } from "../../base/encoding.js";
import { readHead, type Head } from "../../kv/head.js";
import { rowGroupsAfter, StateVerifier } from "../../kv/state-rows.js";
import { underPrefix, type TableReader, type Row } from "../../base/table.js";
import type { DiskSnapshot } from "../../storage/disk.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { recordKey, type Catalog } from "../../partition/stores/catalog.js";

/** One piece of a scan reads about this much. A copy that is no larger needs no snapshot. */
const pieceRows = 128;
const pieceBytes = 128 * 1024;

/** A scan is urgent once the node has written this often since its snapshot. */
const urgentAfterWrites = 4096;

const logRecordSchema = z.object({ generation: countSchema, damaged: z.boolean() });
const anyRecordSchema = z.unknown();

/** Damage for which even the only copy is given up: a later read would not notice it, or the copy is already marked as damaged. */
export class MustRepairError extends DamageError {}

export interface ScanCost {
  rows: number;
  bytes: number;
}

/** Goes through one generation of a copy: all of its state, then the slots that the state does not include yet. */
class RowScan {
  readonly #copy: TableReader;
  readonly #state: TableReader;
  readonly #head: Head;
  readonly #check = new StateVerifier();
  #stateCursor: ByteString | undefined = "";
  #slotCursor: ByteString;

  constructor(disk: TableReader, prefix: ByteString, descriptor: Descriptor) {
    this.#copy = underPrefix(disk, prefix);
    this.#state = underPrefix(disk, `${prefix}s`);
    this.#head = readHead(this.#state, descriptor);
    this.#slotCursor = `l${numberKey(this.#head.slot)}`;
  }

  /** Returns whether it has reached the end. */
  readPiece(cost: ScanCost): boolean {
    const end = { rows: cost.rows + pieceRows, bytes: cost.bytes + pieceBytes };
    const count = ([key, value]: Row): ByteString => {
      cost.rows++;
      cost.bytes += key.length + value.length;
      return key;
    };
    const isFull = (): boolean => cost.rows >= end.rows || cost.bytes >= end.bytes;
    if (this.#stateCursor !== undefined) {
      for (const group of rowGroupsAfter(this.#state, this.#stateCursor)) {
        this.#check.add(group);
        for (const row of group) this.#stateCursor = count(row);
        if (isFull()) return false;
      }
      this.#stateCursor = undefined;
      try {
        this.#check.finish(this.#head);
      } catch (error) {
        throw error instanceof DamageError ? new MustRepairError(error.message) : error;
      }
      // Reading a row checks its checksum. This one is the log's extent.
      this.#copy.get("e");
    }
    for (const row of this.#copy.scan(`${this.#slotCursor}\0`, prefixEnd("l"))) {
      if (row[1].length === 0) throw new DamageError("a slot was damaged in the journal");
      this.#slotCursor = count(row);
      if (isFull()) return false;
    }
    return true;
  }
}

/** Checks what a node has stored of one partition, a piece at a time and without loading it. */
export class CopyScan {
  readonly id: number;
  /** Whether it waits for a commit, or for the node to have fewer snapshots open. */
  isWaiting = false;
  readonly #store: Store;
  readonly #catalog: Catalog;
  #copy: { descriptor: Descriptor; generation: number; prefix: ByteString; position: number } | undefined;
  #snapshot: DiskSnapshot | undefined;
  #writeCountAtSnapshot = 0;
  #rows: RowScan | undefined;

  constructor(store: Store, catalog: Catalog, id: number) {
    this.id = id;
    this.#store = store;
    this.#catalog = catalog;
  }

  get hasSnapshot(): boolean {
    return this.#snapshot !== undefined;
  }

  /** Whether it should end soon. While a snapshot is open LMDB reuses no page, so every write makes its file grow. */
  get isUrgent(): boolean {
    return this.hasSnapshot && this.#store.writeCount - this.#writeCountAtSnapshot > urgentAfterWrites;
  }

  /** False if the copy has been replaced, dropped or deleted since the scan began. */
  get isCopyUnchanged(): boolean {
    try {
      const copy = this.#copy;
      return !copy || (this.#catalog.infoOf(this.id) !== undefined && this.#logRecord.generation === copy.generation);
    } catch (error) {
      if (error instanceof DamageError) return true;
      throw error;
    }
  }

  /** Adds what it reads to `cost`, and returns whether it is done. Throws `DamageError` at any damage. */
  readSome(cost: ScanCost): boolean {
    if (this.#rows) return this.#rows.readPiece(cost);
    if (!this.#copy) return this.#begin(cost);
    if (!this.isCopyUnchanged) return true;
    // A snapshot has only synced rows, and the generation must be whole among those.
    if (this.#store.committed >= this.#copy.position) this.#snapshot = this.#store.snapshot(layout.data(this.id));
    this.isWaiting = !this.#snapshot;
    this.#writeCountAtSnapshot = this.#store.writeCount;
    if (this.#snapshot) this.#rows = new RowScan(this.#snapshot, this.#copy.prefix, this.#copy.descriptor);
    return false;
  }

  close(): void {
    this.#snapshot?.release();
    this.#snapshot = undefined;
  }

  get #logRecord(): z.infer<typeof logRecordSchema> {
    return this.#store.readRecord(recordKey(this.id, "log"), logRecordSchema) ?? { generation: 0, damaged: false };
  }

  #begin(cost: ScanCost): boolean {
    const descriptor = this.#catalog.infoOf(this.id)?.birth;
    if (!descriptor) return true;
    // Reading a record rewrites a damaged copy of it from the other.
    for (const record of ["replica", "elector"] as const)
      this.#store.readRecord(recordKey(this.id, record), anyRecordSchema);
    const { generation, damaged } = this.#logRecord;
    if (damaged) throw new MustRepairError("the copy still waits for repair");
    const prefix = layout.data(this.id) + numberKey(generation);
    this.#copy = { descriptor, generation, prefix, position: this.#store.position };
    return new RowScan(this.#store, prefix, descriptor).readPiece(cost);
  }
}
