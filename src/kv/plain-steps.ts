/**
 * The binary form of a transaction's steps in a plain slot (`slot-codec.ts`). A step is plain if it has no ranges, checks
 * only revisions, and writes only what a plain write may, or increments without a time to live.
 * A feed's acknowledgement that shares the slot of a write is stored as a step too.
 *
 *     step      0, and then a settle or an advance, or else its kind, client, sequence, stamp, released, and one of the three others
 *     settle    0, and three lists of ids: the commits, the aborts and the delivered
 *     advance   4, the feed, and its position: the number of the phase, after, copyFrom
 *     prepare   the commit's sequence and stamp, the coordinator's id and name, holdMs, a list with `next` if any, a part
 *     commit    the coordinator's id, a list of the participants, a part
 *     deliver   a list of ids
 *     id        client, sequence, stamp
 *     part      a list of checks, each a key and a revision, and a list of operations
 *     operation 0 and a write's operation; or 1 to add or 2 to subtract, the key and the amount
 *
 * A list begins with its length.
 */
import type { ByteString } from "../base/byte-string.js";
import { UnknownVersionError } from "../base/invariants.js";
import type { Check, Command, Operation, Part, Step, TransactionId } from "./commands.js";

const kinds = { settle: 0, prepare: 1, commit: 2, deliver: 3, advance: 4 } as const;
const phases = ["created", "gap", "copy", "changes"] as const;
const operations = { write: 0, add: 1, subtract: 2 } as const;

export interface FieldWriter {
  number(value: number): void;
  text(text: ByteString): void;
  /** Returns false unless a plain write may have it. */
  operation(operation: Operation): boolean;
}

export interface FieldReader {
  number(): number;
  length(): number;
  text(): ByteString;
  client(): ByteString;
  operation(): Operation;
}

/** Returns false unless the command is a plain step. */
export function writeStep(writer: FieldWriter, command: Command): boolean {
  writer.number(0);
  if (command.type === "settle") {
    writer.number(kinds.settle);
    for (const ids of [command.commits, command.aborts, command.delivered]) writeIds(writer, ids);
    return true;
  }
  if (command.type === "advanceFeed") {
    const { phase, after, copyFrom } = command.position;
    for (const number of [kinds.advance, command.feed, phases.indexOf(phase), after]) writer.number(number);
    writer.text(copyFrom);
    return true;
  }
  if (command.type !== "twoPhase" || command.yields) return false;
  const { step } = command;
  if (step.kind === "abort" || step.kind === "resolve") return false;
  writer.number(kinds[step.kind]);
  writeId(writer, command);
  writer.number(command.released);
  if (step.kind === "deliver") {
    writeIds(writer, step.commits);
    return true;
  }
  if (step.kind === "prepare") {
    writer.number(step.commit.sequence);
    writer.number(step.commit.stamp);
    writer.number(step.coordinator.id);
    writer.text(step.coordinator.name);
    writer.number(step.holdMs);
    writeNames(writer, step.next === undefined ? [] : [step.next]);
  } else {
    writer.number(step.coordinator);
    writeNames(writer, step.participants);
  }
  return writePart(writer, step.part);
}

function writeId(writer: FieldWriter, { client, sequence, stamp }: TransactionId): void {
  writer.text(client);
  writer.number(sequence);
  writer.number(stamp);
}

function writeIds(writer: FieldWriter, ids: TransactionId[]): void {
  writer.number(ids.length);
  for (const id of ids) writeId(writer, id);
}

function writeNames(writer: FieldWriter, names: ByteString[]): void {
  writer.number(names.length);
  for (const name of names) writer.text(name);
}

function writePart(writer: FieldWriter, { checks, ranges, ops }: Part): boolean {
  if (ranges.length > 0) return false;
  writer.number(checks.length);
  for (const check of checks) {
    if (check.test !== undefined) return false;
    writer.text(check.key);
    writer.number(check.revision);
  }
  writer.number(ops.length);
  for (const operation of ops) {
    if (operation.op === "increment" && operation.ttlMs === undefined) {
      writer.number(operation.by < 0 ? operations.subtract : operations.add);
      writer.text(operation.key);
      writer.number(Math.abs(operation.by));
      continue;
    }
    writer.number(operations.write);
    if (!writer.operation(operation)) return false;
  }
  return true;
}

/** Reads what follows a step's first 0. */
export function readStep(reader: FieldReader): Command {
  const kind = reader.number();
  if (kind === kinds.settle) {
    const [commits, aborts, delivered] = [readIds(reader), readIds(reader), readIds(reader)];
    return { type: "settle", commits, aborts, delivered };
  }
  if (kind === kinds.advance) {
    const [feed, phase] = [reader.number(), phases[reader.number()]];
    if (!phase) throw unknownForm();
    return { type: "advanceFeed", feed, position: { phase, after: reader.number(), copyFrom: reader.text() } };
  }
  const { client, sequence, stamp } = readId(reader);
  const released = reader.number();
  return { type: "twoPhase", client, sequence, stamp, released, step: readBody(reader, kind), yields: false };
}

function readBody(reader: FieldReader, kind: number): Step {
  if (kind === kinds.deliver) return { kind: "deliver", commits: readIds(reader) };
  if (kind === kinds.commit) {
    const coordinator = reader.number();
    return { kind: "commit", coordinator, participants: readList(reader, readName), part: readPart(reader) };
  }
  if (kind !== kinds.prepare) throw unknownForm();
  const commit = { sequence: reader.number(), stamp: reader.number() };
  const coordinator = { id: reader.number(), name: reader.text() };
  const holdMs = reader.number();
  const [next, ...more] = readList(reader, readName);
  if (more.length > 0) throw unknownForm();
  const step = { kind: "prepare", commit, coordinator, holdMs, part: readPart(reader) } as const;
  return next === undefined ? step : { ...step, next };
}

function readList<Item>(reader: FieldReader, read: (reader: FieldReader) => Item): Item[] {
  const items = new Array<Item>(reader.length());
  for (let index = 0; index < items.length; index++) items[index] = read(reader);
  return items;
}

function readName(reader: FieldReader): ByteString {
  return reader.text();
}

function readId(reader: FieldReader): TransactionId {
  return { client: reader.client(), sequence: reader.number(), stamp: reader.number() };
}

function readIds(reader: FieldReader): TransactionId[] {
  return readList(reader, readId);
}

function readPart(reader: FieldReader): Part {
  return { checks: readList(reader, readCheck), ops: readList(reader, readOperation), ranges: [] };
}

function readCheck(reader: FieldReader): Check {
  return { key: reader.text(), revision: reader.number() };
}

function readOperation(reader: FieldReader): Operation {
  const kind = reader.number();
  if (kind === operations.write) return reader.operation();
  if (kind !== operations.add && kind !== operations.subtract) throw unknownForm();
  const key = reader.text();
  return { op: "increment", key, by: kind === operations.add ? reader.number() : 0 - reader.number() };
}

export function unknownForm(): UnknownVersionError {
  return new UnknownVersionError("a slot has a form");
}
