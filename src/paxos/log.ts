import { z } from "zod";
import { numberAtEnd, numberKey, prefixEnd, type ByteString } from "../base/byte-string.js";
import { bytesSchema, countSchema, DamageError, decodeStored, encode } from "../base/encoding.js";
import { underPrefix, type TableReader, type Row } from "../base/table.js";
import { ballotSchema, isSame, noBallot, type Ballot } from "./ballot.js";
import type { PaxosHost, StateMachine, StateMachineFactory } from "./ports.js";
import { assert } from "../base/invariants.js";

/** A replica takes slots out of order only this far past what it has applied, and only up to this many bytes. */
const aheadSlotsMax = 1024;
const aheadBytesMax = 16 * 1024 * 1024;
/**
 * A checkpoint is due after this many changed rows, however small, as it blocks the event loop for a few microseconds a
 * row. The lower bound applies while catching up or expiring keys, which are background work.
 */
const unsavedRowsMax = 16_384;
const backgroundRowsMax = 1024;
const keptBytesMax = 16 * 1024 * 1024;
/** Slots that another node's catch-up still needs are kept, unless they outgrow the state by this many bytes. */
const pinnedBytesMax = 256 * 1024 * 1024;

/** Log and state lie under a generation number, so that a snapshot or a drop replaces them in one small write. */
const recordSchema = z.object({
  generation: countSchema,
  generationNext: countSchema,
  /** The slot of the snapshot that began this generation. */
  base: countSchema,
  damaged: z.boolean(),
  /** The last slot that this copy may have accepted before it was damaged. */
  lostThrough: countSchema,
});

/** The ballot, the highest slot then known to be chosen, and the value. */
const entrySchema = z.tuple([ballotSchema, countSchema, bytesSchema]);
type Entry = z.infer<typeof entrySchema>;
/** The first slot that is kept, and the bytes of the applied slots from there on. */
const extentSchema = z.tuple([countSchema, countSchema]);

interface Accepted {
  ballot: Ballot;
  value: Uint8Array;
}

interface OpenSlot extends Accepted {
  rowBytes: number;
}

/** A node's copy of one partition: the accepted slots, the chosen ones that are still kept, and the applied state. */
export class Log<Machine extends StateMachine = StateMachine> {
  /** Slots that are accepted and not yet known to be chosen. */
  readonly open = new Map<number, OpenSlot>();
  /** The lowest slot that another node's catch-up still needs. */
  pinned = Infinity;
  readonly #host: PaxosHost;
  readonly factory: StateMachineFactory<Machine>;
  #record: z.infer<typeof recordSchema>;
  #prefix: ByteString;
  #machine: Machine | undefined;
  #first = 1;
  #keptBytes = 0;
  #unsavedBytes = 0;
  /** The last slot that was known to be chosen when the copy was loaded, until that is applied again. */
  #replayThrough = 0;
  /**
   * The share of its bound at which the next checkpoint is due. It is random, so that replicas do not pause together.
   */
  #checkpointShare: number | undefined;

  constructor(host: PaxosHost, factory: StateMachineFactory<Machine>) {
    this.#host = host;
    this.factory = factory;
    this.#record = host.storage.readRecord("log", recordSchema) ?? {
      generation: 0,
      generationNext: 1,
      base: 0,
      damaged: false,
      lostThrough: 0,
    };
    this.#prefix = this.#prefixOf(this.#record.generation);
    if (this.#record.generationNext > this.#record.generation + 1) this.#removeStaged();
    try {
      if (!this.#record.damaged && host.stopCause === undefined) this.#load();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.markDamaged();
    }
  }

  /** The applied state, or undefined while the copy is damaged. */
  get machine(): Machine | undefined {
    return this.#machine;
  }

  get applied(): number {
    return this.#machine?.appliedSlot ?? 0;
  }

  /** The last slot that this copy may have accepted and lost to damage, or 0 once it has applied that slot. */
  get lostThrough(): number {
    return this.#record.lostThrough > this.applied ? this.#record.lostThrough : 0;
  }

  /** Whether the copy holds all that it ever acknowledged, and so may answer a candidate. */
  get isIntact(): boolean {
    return this.#machine !== undefined && this.lostThrough === 0;
  }

  /** Whether it is still applying what it had applied before it was loaded. It must take no part until then. */
  get isReplaying(): boolean {
    return this.#machine !== undefined && this.#replayThrough > 0;
  }

  /** Applies the next part of those slots, within the bound on one step's work. */
  replay(): void {
    const hasRoom = this.#beginBudget(this.#host.tuning.turnCostMax);
    while (this.applied < this.#replayThrough) {
      if (!hasRoom()) return;
      const next = this.open.get(this.applied + 1);
      if (!next) throw new DamageError(`slot ${this.applied + 1} is missing from the log`);
      this.#apply(next);
    }
    this.#replayThrough = 0;
  }

  /** The slot up to which every one is chosen or accepted under `ballot`. */
  matched(ballot: Ballot): number {
    let slot = this.applied;
    while (isSame(this.open.get(slot + 1)?.ballot ?? noBallot, ballot)) slot++;
    return slot;
  }

  accept(ballot: Ballot, first: number, values: Uint8Array[]): void {
    if (!this.#machine || values.length === 0) return;
    if (first > this.matched(ballot) + 1) {
      const bytes = [...this.open.values()].reduce((sum, { value }) => sum + value.length, 0);
      if (first > this.applied + aheadSlotsMax || bytes > aheadBytesMax) return;
    }
    values.forEach((value, index) => {
      const slot = first + index;
      if (slot <= this.applied || isSame(this.open.get(slot)?.ballot ?? noBallot, ballot)) return;
      this.#keepOpen(slot, ballot, value);
    });
  }

  /** Applies the slots that the leader of `ballot` says are chosen, as far as they were accepted under that ballot. */
  commit(ballot: Ballot, chosen: number, costMax = Infinity): void {
    const hasRoom = this.#beginBudget(costMax);
    for (let next = this.open.get(this.applied + 1); next; next = this.open.get(this.applied + 1)) {
      if (this.applied >= chosen || !isSame(next.ballot, ballot) || !hasRoom()) return;
      this.#apply(next);
    }
  }

  /** Stores and applies chosen values. A chosen value needs no ballot, and any node may pass it on. */
  learn(first: number, values: Uint8Array[], costMax = Infinity): void {
    const hasRoom = this.#beginBudget(costMax);
    values.forEach((value, index) => {
      const slot = first + index;
      if (!this.#machine || slot !== this.applied + 1 || !hasRoom()) return;
      const row = encode([noBallot, slot, value]);
      this.#host.storage.put(this.#slotKey(slot), row);
      this.#apply({ value, rowBytes: row.length }, true);
    });
  }

  /** The chosen values after `slot`, about a chunk of them, or undefined if they are no longer kept. */
  chosenAfter(slot: number): Uint8Array[] | undefined {
    if (slot + 1 < this.#first) return undefined;
    const values: Uint8Array[] = [];
    for (let bytes = 0; slot + values.length < this.applied && bytes < this.#host.tuning.chunkBytes;) {
      const stored = this.#host.storage.get(this.#slotKey(slot + values.length + 1));
      if (!stored) throw new DamageError(`slot ${slot + values.length + 1} is missing from the log`);
      values.push(decodeStored(entrySchema, stored, "a slot")[2]);
      bytes += stored.length + 32;
    }
    return values;
  }

  /** Writes the applied state with its slot, and trims the log. An idle partition keeps no more log than state. */
  checkpoint(idle = false): void {
    const machine = this.#machine;
    if (!machine) return;
    const { storage, tuning, checkpointBytes } = this.#host;
    const stateBytes = machine.sizeBytes;
    const busyBytes = (tuning.logBytesMin * checkpointBytes) / tuning.checkpointBytes;
    const wanted = Math.max(idle ? 0 : busyBytes, Math.min(stateBytes, keptBytesMax));
    const first = this.#first;
    // The last slot always stays: if the state is damaged, its key tells how far this copy had come.
    while (this.#keptBytes > wanted && this.#first < this.applied) {
      if (this.#first >= this.pinned && this.#keptBytes < stateBytes + pinnedBytesMax) break;
      const key = this.#slotKey(this.#first++);
      this.#keptBytes = Math.max(0, this.#keptBytes - (storage.sizeOf(key) ?? 0));
      storage.remove(key);
    }
    if (this.#unsavedBytes === 0 && first === this.#first) return;
    this.#unsavedBytes = 0;
    this.#checkpointShare = undefined;
    storage.put(this.#prefix + "e", encode([this.#first, this.#keptBytes]));
    for (const [key, value] of machine.checkpoint()) {
      if (value) storage.put(`${this.#prefix}s${key}`, value);
      else storage.remove(`${this.#prefix}s${key}`);
    }
  }

  /** The state's rows as they are on disk now, for a catch-up or a scrub. */
  openSnapshot(): (TableReader & { release(): void }) | undefined {
    const snapshot = this.#host.storage.snapshot();
    return snapshot && { ...underPrefix(snapshot, this.#prefix + "s"), release: () => snapshot.release() };
  }

  get generation(): number {
    return this.#record.generation;
  }

  /** Makes room for a snapshot beside the present copy, which stays in use until `install`. */
  beginStaging(): void {
    this.#removeStaged();
    this.#save({ generationNext: this.#record.generationNext + 1 });
  }

  /** The rows that are staged so far. */
  get staged(): TableReader {
    return underPrefix(this.#host.storage, this.#prefixOf(this.#record.generationNext - 1) + "s");
  }

  stage(rows: Row[]): void {
    const prefix = this.#prefixOf(this.#record.generationNext - 1);
    for (const [key, value] of rows) this.#host.storage.put(`${prefix}s${key}`, value);
  }

  /** Switches to the staged snapshot, unless the present copy has come as far by itself. */
  install(): void {
    const generation = this.#record.generationNext - 1;
    const machine = this.factory.open(underPrefix(this.#host.storage, this.#prefixOf(generation) + "s"));
    if (this.#machine && machine.appliedSlot <= this.applied) {
      this.beginStaging();
      return;
    }
    const stillOpen = [...this.open].filter(([slot]) => slot > machine.appliedSlot);
    const slots = this.#record.damaged ? this.#readableSlotsAfter(machine.appliedSlot) : undefined;
    if (this.#record.damaged) this.#host.count("copy_repaired");
    this.#switchTo(generation, machine);
    if (slots) this.#restoreSlots(slots);
    for (const [slot, { ballot, value }] of stillOpen) this.#keepOpen(slot, ballot, value);
  }

  /** Whether a snapshot at `slot`, with what is still readable of this damaged copy's log, holds all that it acknowledged. */
  isRepairedBy(slot: number): boolean {
    return this.#readableSlotsAfter(slot) !== undefined;
  }

  /** Deletes the log and the state. The caller has made sure that no election will look for them here (rule 6). */
  drop(): void {
    const generation = this.#record.generationNext;
    this.#record = { ...this.#record, generationNext: generation + 1, lostThrough: 0 };
    const stored = underPrefix(this.#host.storage, this.#prefixOf(generation) + "s");
    this.#switchTo(generation, this.factory.open(stored));
  }

  /** Forgets the state in memory, which may be half applied. The disk keeps the last checkpoint and the log. */
  stop(): void {
    this.#machine = undefined;
    this.open.clear();
  }

  /** Stops using the copy. Its rows stay until a snapshot has replaced them, as they may be the only ones left. */
  markDamaged(): void {
    if (this.#record.damaged) return;
    let lostThrough = Math.max(this.#record.lostThrough, this.#record.base, this.applied);
    // A slot's key can be damaged too. One that lies implausibly far past the one before it is not believed.
    let previous: number | undefined;
    for (const key of this.#host.storage.keys(this.#slotKey(0), this.#slotKey(2 ** 48 - 1))) {
      const slot = numberAtEnd(key);
      previous = previous === undefined ? slot : Math.min(slot, previous + 2 * aheadSlotsMax);
      lostThrough = Math.max(lostThrough, previous);
    }
    this.#machine = undefined;
    this.open.clear();
    this.#save({ damaged: true, lostThrough });
    this.#host.count("copy_damaged");
  }

  /** Reads the last checkpoint, then begins to apply the slots after it that were already known to be chosen. */
  #load(): void {
    const { storage } = this.#host;
    const machine = this.factory.open(underPrefix(storage, this.#prefix + "s"));
    const extent = storage.get(this.#prefix + "e");
    [this.#first, this.#keptBytes] = extent
      ? decodeStored(extentSchema, extent, "the log's extent")
      : [this.#record.base + 1, 0];
    if (machine.appliedSlot + 1 < this.#first) throw new DamageError("the state is older than the log");
    this.#machine = machine;
    let chosen = 0;
    for (const [key, bytes] of storage.scan(this.#slotKey(this.applied + 1), this.#slotKey(2 ** 48 - 1))) {
      const [ballot, knownChosen, value] = decodeStored(entrySchema, bytes, "a slot");
      this.open.set(numberAtEnd(key), { ballot, value, rowBytes: bytes.length });
      chosen = Math.max(chosen, knownChosen);
    }
    this.#replayThrough = chosen;
    this.replay();
  }

  /** Returns a function that tells whether the work applied from now on is still below `costMax` (rule 22). */
  #beginBudget(costMax: number): () => boolean {
    const work = this.#machine?.work;
    const end = (work?.cost ?? 0) + costMax;
    return () => (work?.cost ?? 0) < end;
  }

  /** A damaged copy's slots after `slot`, or undefined unless every one that it may have accepted is there and intact. */
  #readableSlotsAfter(slot: number): Entry[] | undefined {
    const slots: Entry[] = [];
    try {
      while (slot + slots.length < this.#record.lostThrough) {
        const stored = this.#host.storage.get(this.#slotKey(slot + slots.length + 1));
        if (!stored) return undefined;
        slots.push(decodeStored(entrySchema, stored, "a slot"));
      }
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
    return this.#hasEverySlotKey() ? slots : undefined;
  }

  /**
   * Whether the slots' keys have no gap from the first that is kept. A key out of place may be a later slot's, damaged.
   */
  #hasEverySlotKey(): boolean {
    const { storage } = this.#host;
    let next: number | undefined;
    try {
      const extent = storage.get(this.#prefix + "e");
      next = extent ? decodeStored(extentSchema, extent, "the log's extent")[0] : this.#record.base + 1;
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
    }
    for (const key of storage.keys(this.#slotKey(0), this.#slotKey(2 ** 48 - 1))) {
      next ??= numberAtEnd(key);
      if (numberAtEnd(key) !== next++) return false;
    }
    return true;
  }

  /** Puts a damaged log's readable slots after a snapshot. The copy then has all that it accepted, and may promise. */
  #restoreSlots(slots: Entry[]): void {
    const first = this.applied + 1;
    const chosen = slots.reduce((highest, [, knownChosen]) => Math.max(highest, knownChosen), 0);
    for (const [index, [ballot, , value]] of slots.entries()) {
      if (first + index <= chosen) this.learn(first + index, [value]);
      else this.#keepOpen(first + index, ballot, value);
    }
    this.#save({ lostThrough: 0 });
    this.checkpoint();
  }

  #keepOpen(slot: number, ballot: Ballot, value: Uint8Array): void {
    const row = encode([ballot, this.applied, value]);
    // The row ends in the value. Keeping that copy lets go of the message, which may be large.
    this.open.set(slot, { ballot, value: row.subarray(row.length - value.length), rowBytes: row.length });
    this.#host.storage.put(this.#slotKey(slot), row);
  }

  #apply({ value, rowBytes }: Omit<OpenSlot, "ballot">, isFetched = false): void {
    assert(this.#machine !== undefined, "only a whole copy applies values");
    const slot = this.applied + 1;
    const { work } = this.#machine;
    const [bytesBefore, rowsBefore] = [work.memoryBytes, work.rows];
    this.#machine.apply(value);
    this.open.delete(slot);
    this.#keptBytes += rowBytes;
    // A small slot can rewrite large values or remove many keys, so its work counts if that is more than its size. With
    // a third of the work, the two are about equal for a plain write.
    this.#unsavedBytes += Math.max(rowBytes, (work.memoryBytes - bytesBefore) / 3);
    this.#checkpointShare ??= (1 + this.#host.random()) / 2;
    // A slot that handles more rows than it has bytes is expiring keys, which is background work.
    const rowsMax = isFetched || work.rows - rowsBefore > rowBytes ? backgroundRowsMax : unsavedRowsMax;
    const fullness = Math.max(this.#unsavedBytes / this.#host.checkpointBytes, this.#machine.unsavedRows / rowsMax);
    if (fullness >= this.#checkpointShare) this.checkpoint();
  }

  #switchTo(generation: number, machine: Machine): void {
    this.#host.storage.removeRange(this.#prefixOf(0), this.#prefixOf(generation));
    this.#save({ generation, base: machine.appliedSlot, damaged: false });
    this.#prefix = this.#prefixOf(generation);
    this.#machine = machine;
    this.#first = machine.appliedSlot + 1;
    this.#keptBytes = this.#unsavedBytes = this.#replayThrough = 0;
    this.open.clear();
  }

  /** Removes what is left of snapshots that were begun and never installed. */
  #removeStaged(): void {
    const start = this.#prefixOf(this.#record.generation + 1);
    const end = this.#prefixOf(this.#record.generationNext);
    if (start >= end) return;
    const [leftover] = this.#host.storage.keys(start, prefixEnd(end));
    if (leftover !== undefined) this.#host.storage.removeRange(start, end);
  }

  #save(change: Partial<z.infer<typeof recordSchema>>): void {
    this.#record = { ...this.#record, ...change };
    this.#host.storage.writeRecord("log", this.#record);
  }

  #prefixOf(generation: number): ByteString {
    return this.#host.storage.dataPrefix + numberKey(generation);
  }

  #slotKey(slot: number): ByteString {
    return `${this.#prefix}l${numberKey(slot)}`;
  }
}
