import { z } from "zod";
import { numberKey, prefixEnd, type ByteString } from "../base/byte-string.js";
import { countSchema, DamageError, decodeStored, encode } from "../base/encoding.js";
import { assert } from "../base/invariants.js";
import { underPrefix, type Row, type TableReader } from "../base/table.js";
import { isSame, noBallot, type Ballot } from "./ballot.js";
import type { PaxosHost, Slots, StateMachine, StateMachineFactory, StorageSnapshot, StoredSlot } from "./ports.js";
import { highestPlausibleSlot, intactSlots } from "./recovery/damaged-log.js";
import { sharedBallot } from "./shared-values.js";

/** An acceptor takes slots out of order only this far past what it has applied, and only up to this many bytes. */
const aheadSlotsMax = 1024;
const aheadBytesMax = 16 * 1024 * 1024;
/**
 * The most rows in one checkpoint, which is written in one turn at a few microseconds a row. During catch-up and expiry
 * the bound is the size of a slice of background work.
 */
const unsavedRowsMax = 16_384;
const backgroundRowsMax = 1024;
/** The shared log bounds the unsaved state of the slots that count as at most this many times their own size. */
const loggedGrowthMax = 4;
/** Applied slots are kept for copies that lag, up to the state's own size and this bound. */
const keptBytesMax = 16 * 1024 * 1024;
/** A follower lets this many plain slots wait, each of at most this size, and then applies them together. */
export const deferredSlotsMax = 32;
const deferredValueBytesMax = 64 * 1024;
/** A slot over this size waits only until the follower has acknowledged the proposal that tells it of the choice. */
const smallValueBytesMax = 1024;
/** What a slot counts for beside its value. */
const slotOverheadBytes = 32;
/** A snapshot costs a checkpoint and a sync, so it counts as at least this large. */
const snapshotBytesMin = 64 * 1024;
/** A state of at most this size is cheap to send whole. */
const smallStateBytes = 256 * 1024;
/** Slots that a catch-up in progress still needs are kept, unless they outgrow the state by this much. */
const pinnedBytesMax = 256 * 1024 * 1024;

/** Log and state are stored under a generation number, so that a snapshot or a drop replaces them in one small write. */
const recordSchema = z.object({
  generation: countSchema,
  generationNext: countSchema,
  /** The slot of the snapshot that began this generation. */
  base: countSchema,
  damaged: z.boolean(),
  /** The last slot that this copy may have accepted before it was damaged. */
  lostThrough: countSchema,
});
type LogRecord = z.infer<typeof recordSchema>;
/** Most partitions never leave their first generation, and share this record. */
const firstRecord: LogRecord = { generation: 0, generationNext: 1, base: 0, damaged: false, lostThrough: 0 };

/** The first slot that is kept, and the bytes of the applied slots from there on. */
const extentSchema = z.tuple([countSchema, countSchema]);

/**
 * A node's copy of one partition: the accepted slots, the chosen ones that are still kept, and the applied state. A slot
 * is **open** while it is accepted and not known to be chosen. Slots are read from storage when they are needed.
 */
export class Log<Machine extends StateMachine = StateMachine> {
  /** The lowest slot that a catch-up in progress still needs. */
  pinned = Infinity;
  /**
   * While this is set, chosen slots that are plain may wait to be applied, and `machine` then lags behind `applied`. That
   * keeps a follower's state out of the processor's cache for most proposals. `applyDeferred` ends it.
   */
  mayDefer = false;
  readonly factory: StateMachineFactory<Machine>;
  readonly #host: PaxosHost;
  #record: LogRecord;
  #slots: Slots;
  #machine: Machine | undefined;
  /** The last slot that the state in memory includes, and the last that counts as applied. */
  #applied = 0;
  #deferredThrough = 0;
  /** The last stored slot that may not wait. */
  #lastUrgent = 0;
  #lastLarge = 0;
  /** The last slot that the stored state includes. */
  #saved = 0;
  /** The first slot that is kept, and the highest that is stored. */
  #first = 1;
  #last = 0;
  /** The latest result of `matched`, from which the next call goes on. */
  #matchedBallot = noBallot;
  #matchedSlot = 0;
  #keptBytes = 0;
  #unsavedBytes = 0;
  /** The part of those that the size of the shared log does not bound. It counts against the node's limit too. */
  #unboundedBytes = 0;
  /** The last slot that was known to be chosen when the copy was loaded, until that is applied again. */
  #replayThrough = 0;
  /** The percentage of its bound at which the next checkpoint falls. It is random, so that copies do not pause together. */
  #checkpointPercent = 0;

  constructor(host: PaxosHost, factory: StateMachineFactory<Machine>) {
    this.#host = host;
    this.factory = factory;
    this.#record = host.storage.readRecord("log", recordSchema) ?? firstRecord;
    this.#slots = host.storage.openSlots(this.#record.generation);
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

  /** Whether there is a state, which a damaged or stopped copy lacks. */
  get hasState(): boolean {
    return this.#machine !== undefined;
  }

  /** The last slot that is applied, or chosen and deferred. */
  get applied(): number {
    return Math.max(this.#applied, this.#deferredThrough);
  }

  /** The last slot that `machine` includes. */
  get stateSlot(): number {
    return this.#applied;
  }

  /** Whether slots are deferred that should not wait for more. */
  get defersLargeSlots(): boolean {
    return Math.min(this.#lastLarge, this.#deferredThrough) > this.#applied;
  }

  get hasOpenSlots(): boolean {
    return this.#last > this.applied;
  }

  /** The open slots, in order. This reads each of them. */
  get open(): Map<number, StoredSlot> {
    const slots = this.hasOpenSlots ? this.#slots.slotsAfter(this.applied) : [];
    return new Map(slots.map((slot) => [slot, this.#read(slot)]));
  }

  openSlot(slot: number): StoredSlot | undefined {
    return slot > this.applied && slot <= this.#last ? this.#slots.get(slot) : undefined;
  }

  /** After damage: the last slot that the copy may have accepted and no longer has, or 0 once that slot is applied. */
  get lostThrough(): number {
    return this.#record.lostThrough > this.applied ? this.#record.lostThrough : 0;
  }

  /** Whether the copy holds all that it ever acknowledged, and so may answer a candidate. */
  get isIntact(): boolean {
    return this.#machine !== undefined && this.lostThrough === 0;
  }

  /** Whether it is still applying what it had applied before it was loaded. It must take no part until then. */
  get isReplaying(): boolean {
    return this.#replayThrough > 0;
  }

  /** Applies as many of those slots as one turn may. */
  replay(): void {
    this.#applyThrough(this.#replayThrough, this.#host.tuning.turnCostMax);
    if (this.#applied >= this.#replayThrough) this.#replayThrough = 0;
  }

  /** The slot up to which every one is chosen or accepted under `ballot`. */
  matched(ballot: Ballot): number {
    if (!isSame(ballot, this.#matchedBallot)) [this.#matchedBallot, this.#matchedSlot] = [sharedBallot(ballot), 0];
    let slot = Math.max(this.#matchedSlot, this.applied);
    while (this.#isAcceptedUnder(ballot, slot + 1)) slot++;
    return (this.#matchedSlot = slot);
  }

  /** Stores the values that `ballot` proposes for the slots from `first` on. */
  accept(ballot: Ballot, first: number, values: Uint8Array[]): void {
    if (!this.#machine || values.length === 0) return;
    const isInOrder = first <= this.matched(ballot) + 1;
    if (!isInOrder && (first > this.applied + aheadSlotsMax || this.#openBytes > aheadBytesMax)) return;
    let slot = first;
    for (const value of values) {
      if (slot > this.applied && !this.#isAcceptedUnder(ballot, slot)) this.#store(slot, ballot, this.applied, value);
      slot++;
    }
    if (isInOrder) this.#matchedSlot = Math.max(this.#matchedSlot, slot - 1);
  }

  /** Applies what the holder of `ballot` says is chosen, as far as this copy has that holder's own values. */
  commit(ballot: Ballot, chosen: number, costMax = Infinity): void {
    if (chosen <= this.applied) return;
    const slot = Math.min(chosen, this.matched(ballot));
    const defers = this.mayDefer && this.#lastUrgent <= this.#applied && slot <= this.#applied + deferredSlotsMax;
    if (defers) this.#deferredThrough = slot;
    else this.#applyThrough(slot, costMax);
  }

  /** Brings `machine` up to `applied`. The host calls this before any step that may look at the state. */
  applyDeferred(): void {
    this.mayDefer = false;
    if (this.#deferredThrough > this.#applied) this.#applyThrough(this.#deferredThrough, Infinity);
  }

  /** Stores and applies chosen values. A chosen value needs no ballot, and any node may pass it on. */
  learn(first: number, values: Uint8Array[], costMax = Infinity): void {
    const machine = this.#machine;
    if (!machine) return;
    const costEnd = machine.work.cost + costMax;
    for (const [index, value] of values.entries()) {
      const slot = first + index;
      if (slot !== this.#applied + 1 || machine.work.cost >= costEnd) continue;
      this.#store(slot, noBallot, slot, value);
      this.#apply(machine, value, backgroundRowsMax);
    }
  }

  /** The chosen values after `slot`, about a chunk of them, or undefined if they are no longer kept. */
  chosenAfter(slot: number): Uint8Array[] | undefined {
    if (slot + 1 < this.#first && !this.#isWorthSendingAfter(slot)) return undefined;
    const values: Uint8Array[] = [];
    for (let bytes = 0; slot + values.length < this.#applied && bytes < this.#host.tuning.chunkBytes;) {
      const next = slot + values.length + 1;
      const stored = next < this.#first ? this.#slots.getTrimmed(next) : this.#read(next);
      if (!stored) return undefined;
      values.push(stored.value);
      bytes += stored.value.length + 64;
    }
    return values;
  }

  /** Writes the applied state with its slot, and trims the log. With `isIdle` it keeps no more log than state. */
  checkpoint(isIdle = false): void {
    this.applyDeferred();
    const machine = this.#machine;
    if (!machine) return;
    const { storage } = this.#host;
    const hasTrimmed = this.#trim(machine.sizeBytes, isIdle);
    if (this.#unsavedBytes === 0 && !hasTrimmed) return;
    this.#unsavedBytes = this.#unboundedBytes = this.#checkpointPercent = 0;
    this.#saved = this.#applied;
    const prefix = this.#prefixOf(this.generation);
    this.#writeExtent();
    for (const [key, value] of machine.checkpoint()) {
      if (value) storage.put(`${prefix}s${key}`, value);
      else storage.remove(`${prefix}s${key}`);
    }
  }

  /** Storage would rather not keep this slot. Writes the state if that lets go of it, or if the state lacks it. */
  release(slot: number): void {
    if (!this.#machine || slot > this.#applied) return;
    if (slot > this.#saved || (slot < this.#applied && !this.#keepsIdleLog(this.#machine.sizeBytes)))
      this.checkpoint(true);
  }

  /** The state's rows as they are on disk now, for a catch-up or a scrub. */
  openSnapshot(): StorageSnapshot | undefined {
    const snapshot = this.#host.storage.snapshot();
    return (
      snapshot && Object.assign(this.#stateRowsOf(this.generation, snapshot), { release: () => snapshot.release() })
    );
  }

  /** The state's rows as of the last checkpoint, synced or not. They are valid only within a step. */
  get stateRows(): TableReader {
    return this.#stateRowsOf(this.generation);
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
    return this.#stateRowsOf(this.#record.generationNext - 1);
  }

  stage(rows: Row[]): void {
    const prefix = this.#prefixOf(this.#record.generationNext - 1);
    for (const [key, value] of rows) this.#host.storage.put(`${prefix}s${key}`, value);
  }

  /** Switches to the staged snapshot, unless the present copy has come as far by itself. */
  install(): void {
    const machine = this.factory.open(this.staged);
    if (this.#machine && machine.appliedSlot <= this.#applied) {
      this.beginStaging();
      return;
    }
    const stillOpen = [...this.open].filter(([slot]) => slot > machine.appliedSlot);
    const intact = this.#record.damaged ? this.#intactSlotsAfter(machine.appliedSlot) : undefined;
    if (this.#record.damaged) this.#host.count("copy_repaired");
    this.#switchTo(this.#record.generationNext - 1, machine);
    if (intact) this.#restore(intact);
    for (const [slot, { ballot, value }] of stillOpen) this.#store(slot, ballot, this.#applied, value);
  }

  /** Whether the copy has never stored a slot or a snapshot. */
  get isUnused(): boolean {
    return this.#record === firstRecord && this.#machine !== undefined && this.#last === 0;
  }

  /** Gives an unused copy a whole snapshot in one step. There is nothing to replace, so it needs no new generation. */
  beginWith(rows: Row[]): void {
    this.stage(rows);
    this.#use(this.factory.open(this.staged));
    this.#save({ base: this.#applied });
    this.#first = this.#applied + 1;
  }

  /** Whether a snapshot at `slot`, with what is still readable of this damaged copy's log, holds all that it acknowledged. */
  isRepairedBy(slot: number): boolean {
    return this.#intactSlotsAfter(slot) !== undefined;
  }

  /** Deletes the log and the state (rule 6). The caller has made sure that no election will look for them here. */
  drop(): void {
    const generation = this.#record.generationNext;
    this.#record = { ...this.#record, generationNext: generation + 1, lostThrough: 0 };
    this.#switchTo(generation, this.factory.open(this.#stateRowsOf(generation)));
  }

  /** Forgets the state in memory, which may be half applied. The disk keeps the last checkpoint and the log. */
  stop(): void {
    this.#use(undefined);
  }

  /** Stops using the copy. What it has stored stays until a snapshot has replaced it, as no other may be left. */
  markDamaged(): void {
    if (this.#record.damaged) return;
    const stored = highestPlausibleSlot(this.#slots, 2 * aheadSlotsMax);
    const lostThrough = Math.max(this.#record.lostThrough, this.#record.base, this.#applied, stored);
    this.#use(undefined);
    this.#save({ damaged: true, lostThrough });
    this.#host.count("copy_damaged");
  }

  /** Reads the last checkpoint, then begins to apply the slots after it that were already known to be chosen. */
  #load(): void {
    const machine = this.factory.open(this.#stateRowsOf(this.generation));
    [this.#first, this.#keptBytes] = this.#readExtent();
    if (machine.appliedSlot + 1 < this.#first) throw new DamageError("the state is older than the log");
    this.#use(machine);
    for (const slot of this.#slots.slotsAfter(this.#applied)) {
      if (slot <= this.#last) throw new DamageError(`slot ${slot} is out of place in the log`);
      this.#replayThrough = Math.max(this.#replayThrough, this.#read(slot).chosen);
      this.#last = this.#lastUrgent = slot;
    }
    this.replay();
  }

  /** Begins to use a state that has no open slots, or none at all. */
  #use(machine: Machine | undefined): void {
    this.#machine = machine;
    this.#applied = this.#saved = this.#last = machine?.appliedSlot ?? 0;
    this.#deferredThrough = this.#lastUrgent = this.#lastLarge = this.#matchedSlot = this.#replayThrough = 0;
    this.#unsavedBytes = this.#unboundedBytes = 0;
  }

  #readExtent(): [first: number, keptBytes: number] {
    const row = this.#host.storage.get(this.#prefixOf(this.generation) + "e");
    return row ? decodeStored(extentSchema, row, "the log's extent") : [this.#record.base + 1, 0];
  }

  #writeExtent(): void {
    this.#host.storage.put(this.#prefixOf(this.generation) + "e", encode([this.#first, this.#keptBytes]));
  }

  #read(slot: number): StoredSlot {
    const stored = this.#slots.get(slot);
    if (!stored) throw new DamageError(`slot ${slot} is missing from the log`);
    return stored;
  }

  #store(slot: number, ballot: Ballot, chosen: number, value: Uint8Array): void {
    // The node finds its copies by their rows, so a copy has one from its first slot on.
    if (this.#last === 0) this.#writeExtent();
    this.#host.storage.putSlot(slot, ballot, chosen, value);
    this.#last = Math.max(this.#last, slot);
    if (value.length > deferredValueBytesMax || !this.factory.isPlain(value))
      this.#lastUrgent = Math.max(this.#lastUrgent, slot);
    else if (value.length > smallValueBytesMax) this.#lastLarge = Math.max(this.#lastLarge, slot);
  }

  #isAcceptedUnder(ballot: Ballot, slot: number): boolean {
    const stored = this.openSlot(slot);
    return stored !== undefined && isSame(stored.ballot, ballot);
  }

  get #openBytes(): number {
    return this.#slots.slotsAfter(this.#applied).reduce((bytes, slot) => bytes + this.#slots.sizeOf(slot), 0);
  }

  /** Stops early once the slots have cost `costMax` (rule 22). */
  #applyThrough(slot: number, costMax: number): void {
    const machine = this.#machine;
    if (!machine) return;
    const costEnd = machine.work.cost + costMax;
    while (this.#applied < slot && machine.work.cost < costEnd)
      this.#apply(machine, this.#read(this.#applied + 1).value, unsavedRowsMax);
  }

  #apply(machine: Machine, value: Uint8Array, rowsMax: number): void {
    const { work } = machine;
    const { memoryBytes: bytesBefore, rows: rowsBefore } = work;
    const slotBytes = value.length + slotOverheadBytes;
    machine.apply(value);
    assert(machine.appliedSlot === ++this.#applied, "a state applies each slot once, and in order");
    this.#keptBytes += slotBytes;
    // A small slot can rewrite large values or remove many keys. A third of its work makes a plain put count about as its log.
    const bytes = Math.max(slotBytes, Math.floor((work.memoryBytes - bytesBefore) / 3));
    this.#unsavedBytes += bytes;
    if (this.#host.clusterVersion < 2 || bytes > loggedGrowthMax * slotBytes) this.#unboundedBytes += bytes;
    this.#checkpointPercent ||= 50 + Math.floor(50 * this.#host.random());
    // Only a slot that works off a backlog handles more rows than it has bytes.
    const rowsShare = machine.unsavedRows / (work.rows - rowsBefore > slotBytes ? backgroundRowsMax : rowsMax);
    const nodeShare = this.#unboundedBytes === 0 ? 0 : this.#unboundedBytes / this.#host.checkpointBytes;
    const share = Math.max(this.#unsavedBytes / this.#host.tuning.checkpointBytes, nodeShare, rowsShare);
    if (100 * share >= this.#checkpointPercent) this.checkpoint();
  }

  /** Gives up the oldest applied slots that no copy is likely to ask for. Returns whether there were any. */
  #trim(stateBytes: number, isIdle: boolean): boolean {
    const { tuning, checkpointBytes } = this.#host;
    const busyBytes = (tuning.logBytesMin * checkpointBytes) / tuning.checkpointBytes;
    const forState = Math.min(stateBytes, keptBytesMax);
    const wantedBytes = isIdle ? (this.#keepsIdleLog(stateBytes) ? forState : 0) : Math.max(busyBytes, forState);
    const start = this.#first;
    // The last slot always stays: if the state is damaged, its number tells how far this copy had come.
    while (this.#keptBytes > wantedBytes && this.#first < this.#applied) {
      if (this.#first >= this.pinned && this.#keptBytes < stateBytes + pinnedBytesMax) break;
      this.#keptBytes = Math.max(0, this.#keptBytes - this.#slots.sizeOf(this.#first++) - slotOverheadBytes);
    }
    if (this.#first > start) this.#slots.trim(start, this.#first);
    return this.#first > start;
  }

  /** Storage may still have trimmed slots. They are sent only if the log from there on is no larger than a snapshot. */
  #isWorthSendingAfter(slot: number): boolean {
    let roomBytes = Math.max(this.#machine?.sizeBytes ?? 0, snapshotBytesMin) - this.#keptBytes;
    for (let next = slot + 1; next < this.#first && roomBytes > 0; next++)
      roomBytes -= this.#slots.sizeOf(next) + slotOverheadBytes;
    return roomBytes > 0 && this.#machine !== undefined;
  }

  /** A small state needs no log, but for a mirror that is away: with the slots that it lacks, it can repair this copy. */
  #keepsIdleLog(stateBytes: number): boolean {
    return stateBytes > smallStateBytes || this.#host.mirrorCandidates().some((node) => !this.#host.isUp(node));
  }

  /** A damaged copy's slots after `slot`, or undefined unless every one that it may have accepted is intact. */
  #intactSlotsAfter(slot: number): StoredSlot[] | undefined {
    return intactSlots(this.#slots, slot + 1, this.#record.lostThrough, () => this.#readExtent()[0]);
  }

  /** Puts those slots after a snapshot. The copy then knows all that it has accepted, and may answer candidates at once. */
  #restore(intact: StoredSlot[]): void {
    const first = this.#applied + 1;
    const chosen = intact.reduce((highest, stored) => Math.max(highest, stored.chosen), 0);
    for (const [index, { ballot, value }] of intact.entries()) {
      if (first + index <= chosen) this.learn(first + index, [value]);
      else this.#store(first + index, ballot, this.#applied, value);
    }
    this.#save({ lostThrough: 0 });
    this.checkpoint();
  }

  #switchTo(generation: number, machine: Machine): void {
    const { storage } = this.#host;
    storage.removeRange(this.#prefixOf(0), this.#prefixOf(generation));
    this.#save({ generation, base: machine.appliedSlot, damaged: false });
    this.#slots = storage.openSlots(generation);
    this.#use(machine);
    this.#first = machine.appliedSlot + 1;
    this.#keptBytes = 0;
  }

  /** Removes what is left of snapshots that were begun and never installed. */
  #removeStaged(): void {
    const start = this.#prefixOf(this.#record.generation + 1);
    const end = this.#prefixOf(this.#record.generationNext);
    if (start >= end) return;
    const [leftover] = this.#host.storage.keys(start, prefixEnd(end));
    if (leftover !== undefined) this.#host.storage.removeRange(start, end);
  }

  #save(change: Partial<LogRecord>): void {
    this.#record = { ...this.#record, ...change };
    this.#host.storage.writeRecord("log", this.#record);
  }

  #stateRowsOf(generation: number, rows: TableReader = this.#host.storage): TableReader {
    return underPrefix(rows, this.#prefixOf(generation) + "s");
  }

  #prefixOf(generation: number): ByteString {
    return this.#host.storage.dataPrefix + numberKey(generation);
  }
}
