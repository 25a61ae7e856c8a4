import { z } from "zod";
import { numberAtEnd, numberKey, type ByteString } from "../../base/byte-string.js";
import { bytesSchema, countSchema, decodeStored, encode, unlessDamaged } from "../../base/encoding.js";
import type { Table } from "../../base/table.js";
import { layout } from "../layout.js";
import type { Entry, StoredSlot } from "./segment.js";

/** A slot in a row of its own: the ballot, the highest slot then known to be chosen, and the value. */
const rowSchema = z.tuple([z.tuple([countSchema, z.string(), countSchema]), countSchema, bytesSchema]);
const absent = -1;

export interface SlotRows extends Table {
  /** These two also work on damaged rows. */
  sizeOf(key: ByteString): number | undefined;
  keys(start: ByteString, end: ByteString, reverse?: boolean): Iterable<ByteString>;
}

/** What a partition's slots need of the `SharedLog`. A position names one of its entries. */
export interface LogEntries {
  readonly rows: SlotRows;
  /** False at cluster version 1, whose slots are rows. */
  readonly takesEntries: boolean;
  append(slots: PartitionSlots, entry: Entry): number;
  appendTrim(slots: PartitionSlots, first: number): void;
  slotAt(position: number): StoredSlot;
  valueBytesAt(position: number): number;
}

/**
 * The stored slots of one partition's log.
 *
 * A new slot goes into the node's shared log, and this is the index of its entries there. A slot that is still needed
 * when its segment is removed moves to a row of its own. Format 1 stores every slot in such a row, so its directories
 * need no conversion: their rows go as the log is trimmed. Where a slot has both, the entry is the later.
 */
export class PartitionSlots {
  readonly id: number;
  readonly generation: number;
  /** Slots below this one are trimmed. Their entries can still be read until their segments are removed. */
  #first = 0;
  /** The positions of the entries of the slots from `#indexStart` on. */
  #positions: number[] = [];
  #indexStart = 0;
  /** No later slot has a row. It is looked up when it is first needed. */
  #lastRow: number | undefined;
  readonly #log: LogEntries;

  constructor(log: LogEntries, id: number, generation: number) {
    this.#log = log;
    this.id = id;
    this.generation = generation;
  }

  get hasEntries(): boolean {
    return this.#positions.length > 0;
  }

  /** Saves the search for the last row, where the node has stored nothing of the partition. */
  noteNoRows(): void {
    this.#lastRow ??= -1;
  }

  put(slot: number, ballot: StoredSlot["ballot"], chosen: number, value: Uint8Array): void {
    const { id, generation } = this;
    if (this.#log.takesEntries)
      this.index(slot, this.#log.append(this, { id, generation, slot, ballot, chosen, value }));
    else this.#putRow(slot, encode([ballot, chosen, value]));
  }

  /** Throws `DamageError` if the slot is damaged. */
  get(slot: number): StoredSlot | undefined {
    const position = this.#positionOf(slot);
    if (position !== absent) return this.#log.slotAt(position);
    const row = this.#mayHaveRow(slot) ? this.#log.rows.get(this.#rowKey(slot)) : undefined;
    if (!row) return undefined;
    const [ballot, chosen, value] = decodeStored(rowSchema, row, "a slot");
    return { ballot, chosen, value };
  }

  /** A trimmed slot, if its entry is still in the shared log and intact. */
  getTrimmed(slot: number): StoredSlot | undefined {
    const position = this.#positionOf(slot);
    return position === absent ? undefined : unlessDamaged(() => this.#log.slotAt(position));
  }

  /** The size of the slot's value, wherever it is stored. For a damaged row it is that of the row. */
  sizeOf(slot: number): number {
    const position = this.#positionOf(slot);
    if (position !== absent) return this.#log.valueBytesAt(position);
    return unlessDamaged(() => this.get(slot)?.value.length) ?? this.#log.rows.sizeOf(this.#rowKey(slot)) ?? 0;
  }

  /** The slots after `slot` that are stored and not trimmed. They rise strictly, unless the key of a row is damaged. */
  slotsAfter(slot: number): number[] {
    const keys = this.#mayHaveRow(slot + 1) ? [...this.#log.rows.keys(this.#rowKey(slot + 1), this.#rowsEnd)] : [];
    const slots = keys.map(numberAtEnd);
    const isInOrder = slots.every((each, index) => each > (slots[index - 1] ?? slot));
    const withRow = new Set(slots);
    const end = this.#indexStart + this.#positions.length;
    for (let next = Math.max(slot + 1, this.#first, this.#indexStart); next < end; next++)
      if (this.#positionOf(next) !== absent && !withRow.has(next)) slots.push(next);
    return isInOrder ? slots.sort((a, b) => a - b) : slots;
  }

  /** Gives up the slots from `start` up to, but not including, `first`. The earlier ones are trimmed already. */
  trim(start: number, first: number): void {
    for (let slot = start; slot < first && this.#mayHaveRow(slot); slot++) this.#log.rows.remove(this.#rowKey(slot));
    if (this.hasEntries) this.#log.appendTrim(this, first);
    this.noteTrimmed(first);
  }

  // The rest is for the shared log.

  index(slot: number, position: number): void {
    const positions = this.#positions;
    if (positions.length === 0) this.#indexStart = slot;
    for (; this.#indexStart > slot; this.#indexStart--) positions.unshift(absent);
    while (this.#indexStart + positions.length < slot) positions.push(absent);
    positions[slot - this.#indexStart] = position;
  }

  noteTrimmed(first: number): void {
    this.#first = first;
  }

  /** Whether the entry at `position` is the slot's latest, and the slot is not trimmed. */
  needs(slot: number, position: number): boolean {
    return slot >= this.#first && this.#positionOf(slot) === position;
  }

  /**
   * Copies a slot from its entry to a row, and returns the row's size. A damaged entry becomes an empty row, which does
   * not decode, so the damage is still found.
   */
  copyToRow(slot: number, position: number): number {
    const stored = unlessDamaged(() => this.#log.slotAt(position));
    return this.#putRow(slot, stored ? encode([stored.ballot, stored.chosen, stored.value]) : new Uint8Array(0));
  }

  /** Takes an entry out of the index, unless a later one has replaced it. */
  unindex(slot: number, position: number): void {
    if (this.#positionOf(slot) !== position) return;
    const positions = this.#positions;
    positions[slot - this.#indexStart] = absent;
    for (; positions[0] === absent; this.#indexStart++) positions.shift();
    if (positions.length === 0) this.#positions = [];
  }

  #positionOf(slot: number): number {
    const offset = slot - this.#indexStart;
    return offset >= 0 && offset < this.#positions.length ? (this.#positions[offset] ?? absent) : absent;
  }

  #putRow(slot: number, row: Uint8Array): number {
    if (!this.#mayHaveRow(slot)) this.#lastRow = slot;
    this.#log.rows.put(this.#rowKey(slot), row);
    return row.length;
  }

  #mayHaveRow(slot: number): boolean {
    // If the last row is damaged, its key may be too, and then any slot may have a row.
    this.#lastRow ??= unlessDamaged(() => this.#findLastRow()) ?? Infinity;
    return slot <= this.#lastRow;
  }

  #findLastRow(): number {
    const [row] = this.#log.rows.scan(this.#rowKey(0), this.#rowsEnd, true);
    return row ? numberAtEnd(row[0]) : -1;
  }

  get #rowsEnd(): ByteString {
    return this.#rowKey(2 ** 48 - 1);
  }

  #rowKey(slot: number): ByteString {
    return `${layout.data(this.id)}${numberKey(this.generation)}l${numberKey(slot)}`;
  }
}
