import { InvalidArgumentError } from "../base/errors.js";
import { usersSchema } from "../cluster/users.js";
import { nameProblem, restorePieceProblem } from "../kv/limits.js";
import { zoneListsProblem, zoneOrNodeProblem } from "../model/policy-limits.js";
import {
  endSchema,
  headSchema,
  indexPageSchema,
  kinds,
  optionalKindMin,
  rulesSchema,
  type BackupFormat,
  type BackupHead,
  type BackupMedium,
  type BackupPartition,
  type BackupSettings,
  type BackupTotals,
  type IndexPage,
} from "./backup-format.js";
import { BackupRecords, type Frame } from "./backup-records.js";

/**
 * What is checked when a file is opened. A restore checks `everything`, so that it takes nothing from a file that is not
 * whole. `outline` checks only that the records follow each other up to the end. Any record is checked when it is read.
 */
export type BackupChecks = "everything" | "outline";

const firstLine = /^dpaxos backup (\d+)\n/;

/** The head of a backup, whatever follows it. Undefined if it has none that can be read. */
export function readHeadOf(medium: Pick<BackupMedium, "read">): BackupHead | undefined {
  const [line = ""] = firstLine.exec(medium.read(0, 64).toString("latin1")) ?? [];
  try {
    return new BackupRecords(medium, "").read(line.length, "head", headSchema)[0];
  } catch (error) {
    if (error instanceof InvalidArgumentError) return undefined;
    throw error;
  }
}

/** Reads one backup file, a record at a time. Any fault is an `InvalidArgumentError` that names the file. */
export class BackupReader {
  readonly label: string;
  readonly format: BackupFormat;
  readonly head: BackupHead;
  readonly totals: BackupTotals;
  /** How many entries the index has. */
  readonly indexed: number;
  readonly settings: BackupSettings = { rules: [], users: [] };
  readonly #records: BackupRecords;
  readonly #firstOffset: number;
  /** One number for each thousand partitions. */
  readonly #indexOffsets: number[] = [];

  constructor(medium: Pick<BackupMedium, "read">, label: string, checks: BackupChecks = "everything") {
    const records: BackupRecords = new BackupRecords(medium, label);
    this.#records = records;
    this.label = label;
    const start = medium.read(0, 64).toString("latin1");
    const [line, format] = firstLine.exec(start) ?? [];
    if (line === undefined) records.refuse(start === "" ? "is empty" : "is not a dpaxos backup");
    if (format !== "1" && format !== "2")
      records.refuse(`has backup format ${format ?? ""}, and this dpaxos reads formats 1 and 2; upgrade dpaxos`);
    this.format = format === "1" ? 1 : 2;
    [this.head, this.#firstOffset] = records.read(line.length, "head", headSchema);

    const found = { partitions: 0, keys: 0 };
    let frame = records.frameAt(this.#firstOffset);
    while (frame.kind !== kinds.end) {
      let next = frame.end;
      if (frame.kind !== kinds.partition && frame.kind !== kinds.piece) this.#noteRecord(frame);
      else if (checks === "everything") next = this.#checkPartition(frame.offset, found);
      frame = records.frameAt(next);
    }
    const [{ indexed, ...totals }, end] = records.read(frame.offset, "end", endSchema);
    [this.totals, this.indexed] = [totals, indexed];
    if (medium.read(end, 1).length > 0) records.refuse(`is damaged: it goes on after its end at byte ${end}`);
    if (checks === "outline") return;
    if (totals.partitions !== found.partitions || totals.keys !== found.keys || indexed !== this.#checkIndex())
      records.refuse("is damaged: it lacks some of what it counts");
  }

  /** The partitions whose keys are in this file. */
  *partitions(): Generator<BackupPartition, void> {
    const records = this.#records;
    for (let frame = records.frameAt(this.#firstOffset); frame.kind !== kinds.end; frame = records.frameAt(frame.end))
      if (frame.kind === kinds.partition) yield records.partitionAt(frame.offset);
  }

  /** The partition to which an entry of the index points. */
  partitionAt(offset: number, name: string): BackupPartition {
    const saved = this.#records.partitionAt(offset);
    return saved.name === name ? saved : this.#records.refuse(`is damaged: its index does not fit byte ${offset}`);
  }

  *indexPages(): Generator<IndexPage, void> {
    for (const offset of this.#indexOffsets) yield this.#records.read(offset, "index", indexPageSchema)[0];
  }

  /** Takes a record that belongs to no partition. */
  #noteRecord(frame: Frame): void {
    const records = this.#records;
    const { kind, offset } = frame;
    if (this.format === 1 || kind === kinds.head) records.refuse(`is damaged at byte ${offset}`);
    if (kind === kinds.index) this.#indexOffsets.push(offset);
    else if (kind === kinds.rules) [this.settings.rules] = records.read(offset, "rules", rulesSchema);
    else if (kind === kinds.users) [this.settings.users] = records.read(offset, "users", usersSchema);
    else {
      records.bodyOf(frame);
      if (kind < optionalKindMin)
        records.refuse(`has a record that a later dpaxos wrote at byte ${offset}; upgrade dpaxos`);
    }
  }

  /** Adds the partition to `found`, and returns the offset after it. */
  #checkPartition(offset: number, found: BackupTotals): number {
    const saved = this.#records.partitionAt(offset);
    const { name, zone, policy } = saved;
    // Earlier versions accepted a policy that repeats a zone, and their backups must stay valid.
    const lists = { zones: [...new Set(policy.zones)], mirrors: [...new Set(policy.mirrors)] };
    let problem = nameProblem(name) ?? zoneOrNodeProblem("zone", zone) ?? zoneListsProblem(lists);
    const pieces = saved.pieces();
    let step = pieces.next();
    for (; !step.done; step = pieces.next()) {
      problem ??= restorePieceProblem(step.value);
      found.keys += step.value.entries.length;
    }
    if (problem) this.#records.refuse(`is not valid at byte ${offset}: ${problem.message}`);
    found.partitions++;
    return step.value;
  }

  /** Checks the index's order, and returns how many entries it has. */
  #checkIndex(): number {
    let [count, last] = [0, ""];
    for (const { entries } of this.indexPages()) {
      for (const [name] of entries) {
        if (name <= last) this.#records.refuse("is damaged: its index is out of order");
        last = name;
      }
      count += entries.length;
    }
    return count;
  }
}
