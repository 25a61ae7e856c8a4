import type { ByteString } from "../../base/byte-string.js";
import { DamageError } from "../../base/encoding.js";
import type { Row } from "../../base/table.js";
import type { WorkBudget } from "../../base/work-budget.js";
import type { Disk } from "../disk.js";
import { PartitionSlots, type LogEntries, type SlotRows } from "./partition-slots.js";
import { entryOverheadBytes, Segment, type Entry, type StoredSlot } from "./segment.js";
import { extentRow, readSegments, segmentKey } from "./stored-segments.js";

/** A position is a segment's number, modulo `segmentsMax`, times `entriesMax`, plus the entry's index. */
const segmentsMax = 2 ** 28;
const entriesMax = 2 ** 24;
/** About how much memory a segment takes beside its bytes. */
const segmentOverheadBytes = 768;
/** Looking at an entry that is no longer needed is this share of the work of a row. */
const rowsPerEntry = 1 / 8;

/** A marker's `slot`: this one forgets a partition's entries, and a negative one trims them below its absolute value. */
const forgetMarker = 0;
const markerBody: StoredSlot = { ballot: [0, "", 0], chosen: 0, value: new Uint8Array(0) };

/** What the shared log needs of the store. */
export interface LogStore extends SlotRows {
  readonly writeCount: number;
  /** Has the store make a commit, and call `seal` when that commit takes no more writes. */
  noteLogWrite(bytes: number): void;
}

interface HeldSegment {
  segment: Segment;
  key: ByteString;
  sealedAtMs: number;
}

/**
 * The recent slots of all the partitions of a node. Each commit appends one segment with its slots, so storing a slot
 * costs no row. The segments are kept in memory, and each partition has an index of its entries.
 *
 * Segments are removed strictly oldest first. So an entry outlives every entry that it replaces, and a marker outlives
 * the entries that it is about. Reading the segments in order, as a start does, therefore gives the same index.
 */
export class SharedLog implements LogEntries {
  readonly rows: LogStore;
  /** Set for good once the cluster has version 2. Until then slots are stored as rows, which the first release reads. */
  takesEntries: boolean;
  /** About how much memory the segments take. */
  bytes = 0;
  readonly #disk: Pick<Disk, "isSegmentDue">;
  /** By number, modulo `segmentsMax`. */
  readonly #segments = new Map<number, HeldSegment>();
  /** The partitions that have entries, by id. */
  readonly #partitions = new Map<number, PartitionSlots>();
  #oldestNumber: number;
  /** What `#oldestNumber` was when the last commit was sealed. */
  #sealedOldestNumber: number;
  /** How many entries of the oldest segment are no longer needed, or have been copied to rows. */
  #checked = 0;
  /** The segment that the next commit will have. */
  #openNumber: number;
  #openEntries: Entry[] = [];
  /** The segments below `end` are due, whatever their age. */
  readonly #retirements: { end: number; done: () => void }[] = [];

  /** Reads the segments on `disk`. Throws `DamageError` if one is missing or cannot be read at all. */
  constructor(rows: LogStore, disk: Disk, nowMs: number) {
    this.rows = rows;
    this.#disk = disk;
    const { oldestNumber, segments } = readSegments(disk);
    this.takesEntries = segments.length > 0;
    this.#oldestNumber = this.#sealedOldestNumber = this.#openNumber = oldestNumber;
    for (const { key, segment } of segments) {
      this.#indexStored(segment);
      this.#hold({ key, segment, sealedAtMs: nowMs });
    }
  }

  /** The slots of a partition's log. Entries of another generation mean that its records are out of date. */
  slotsOf(id: number, generation: number): PartitionSlots {
    const slots = this.#partitions.get(id) ?? new PartitionSlots(this, id, generation);
    if (slots.generation !== generation) throw new DamageError("the journal has slots of another copy");
    return slots;
  }

  /** Drops a partition's entries, as its copy is replaced or deleted. Its `PartitionSlots` must not be used again. */
  forget(id: number): void {
    const slots = this.#partitions.get(id);
    if (!slots) return;
    this.#partitions.delete(id);
    this.#push({ id, generation: slots.generation, slot: forgetMarker, ...markerBody });
  }

  append(slots: PartitionSlots, entry: Entry): number {
    if (!slots.hasEntries) this.#partitions.set(slots.id, slots);
    return this.#push(entry);
  }

  appendTrim({ id, generation }: PartitionSlots, first: number): void {
    this.#push({ id, generation, slot: -first, ...markerBody });
  }

  slotAt(position: number): StoredSlot {
    const number = Math.floor(position / entriesMax);
    const index = position - number * entriesMax;
    return this.#segments.get(number)?.segment.slotOf(index) ?? this.#openEntry(index);
  }

  valueBytesAt(position: number): number {
    const number = Math.floor(position / entriesMax);
    const index = position - number * entriesMax;
    return this.#segments.get(number)?.segment.valueBytesOf(index) ?? this.#openEntry(index).value.length;
  }

  /** Ends the open segment. Returns the rows for its commit, with their checksums: the segment and the log's extent. */
  seal(nowMs: number): Row[] {
    const rows: Row[] = [];
    if (this.#openEntries.length > 0) {
      const segment = Segment.encode(this.#openNumber, this.#openEntries);
      const key = segmentKey(this.#openNumber);
      this.#openEntries = [];
      this.#hold({ segment, key, sealedAtMs: nowMs });
      rows.push([key, segment.bytes]);
    }
    if (rows.length > 0 || this.#oldestNumber > this.#sealedOldestNumber)
      rows.push(extentRow(this.#oldestNumber, this.#openNumber));
    this.#sealedOldestNumber = this.#oldestNumber;
    return rows;
  }

  /** Makes all the segments so far due, and calls `done` once the last of them is removed. */
  retireSegments(done: () => void): void {
    if (this.#oldestNumber === this.#openNumber) done();
    else this.#retirements.push({ end: this.#openNumber, done });
  }

  /** Whether the oldest segment should go: for the log's size, for its own age, or since the disk needs its room. */
  isDue(bytesMax: number, sealedBeforeMs: number): boolean {
    const oldest = this.#segments.get(this.#oldestNumber % segmentsMax);
    if (!oldest) return false;
    if (this.#retirements.length > 0) return true;
    return (
      this.bytes > bytesMax || oldest.sealedAtMs < sealedBeforeMs || this.#disk.isSegmentDue?.(oldest.key) === true
    );
  }

  /**
   * Works on removing the oldest segment, until that is done or the budget is spent. A partition that still needs a slot
   * there is asked to release it. If it does not, the slot is copied to a row.
   */
  removeOldest(release: (id: number, slot: number) => void, budget: WorkBudget): void {
    const number = this.#oldestNumber % segmentsMax;
    const held = this.#segments.get(number);
    if (!held) return;
    const { segment } = held;
    while (this.#checked < segment.count) {
      if (budget.isSpent) return;
      const { id, slot } = segment.keyOf(this.#checked);
      const position = number * entriesMax + this.#checked++;
      const { writeCount } = this.rows;
      if (this.#partitions.get(id)?.needs(slot, position)) release(id, slot);
      // Releasing is a step of the partition, in which it may have given up its copy.
      const slots = this.#partitions.get(id);
      const copiedBytes = slots?.needs(slot, position) ? slots.copyToRow(slot, position) : 0;
      budget.spend(rowsPerEntry + this.rows.writeCount - writeCount, copiedBytes);
    }
    // The entries leave the index in the commit that removes their segment, so a start finds the same index.
    for (let index = 0; index < segment.count; index++) {
      const { id, slot } = segment.keyOf(index);
      const slots = this.#partitions.get(id);
      slots?.unindex(slot, number * entriesMax + index);
      if (slots?.hasEntries === false) this.#partitions.delete(id);
    }
    this.rows.remove(held.key);
    this.#segments.delete(number);
    this.bytes -= segment.bytes.length + segmentOverheadBytes;
    this.#oldestNumber++;
    this.#checked = 0;
    budget.spend(1, 0);
    while (this.#retirements[0]?.end === this.#oldestNumber) this.#retirements.shift()?.done();
  }

  #push(entry: Entry): number {
    this.rows.noteLogWrite(entry.value.length + entryOverheadBytes);
    return (this.#openNumber % segmentsMax) * entriesMax + this.#openEntries.push(entry) - 1;
  }

  #hold(held: HeldSegment): void {
    this.#segments.set(this.#openNumber++ % segmentsMax, held);
    this.bytes += held.segment.bytes.length + segmentOverheadBytes;
  }

  #indexStored(segment: Segment): void {
    for (let index = 0; index < segment.count; index++) {
      const { id, generation, slot } = segment.keyOf(index);
      if (slot === forgetMarker) this.#partitions.delete(id);
      else if (slot < 0) this.#partitions.get(id)?.noteTrimmed(-slot);
      else {
        const slots = this.slotsOf(id, generation);
        this.#partitions.set(id, slots);
        slots.index(slot, (segment.number % segmentsMax) * entriesMax + index);
      }
    }
  }

  #openEntry(index: number): Entry {
    const entry = this.#openEntries[index];
    if (!entry) throw new DamageError("the index of the log names an entry that does not exist");
    return entry;
  }
}
