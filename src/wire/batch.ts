/**
 * The binary message in which nodes exchange batches of `accept`s and their acknowledgements, from cluster version 2 on.
 * `binary.ts` has the forms of its fields, which are counts unless noted.
 *
 *     message          0xc1, head (bytes), synced commits, count of acknowledgements, those, count of entries,
 *                      and unless that is 0: the entries, the batch's number
 *     acknowledgement  the leader's boot, the batch's number, its count of entries, the epoch or 0 for none,
 *                      count of exceptions, the index of each
 *     entry            partition, round, author, hop, turn, first, chosen, beat, sentAtMs (time), lease,
 *                      count of values, each value (bytes)
 *     author           its index among the batch's authors; the first unused index is followed by the author (text)
 *     lease            0 if `leaseMs` is as in the entry before (or 0, in the first), or else 1 and `leaseMs` (time)
 *
 * The head is an ordinary envelope without items. It seldom changes, so each side keeps the last one of each peer, and
 * neither encodes nor decodes it again. Only the count of synced commits changes often, and is sent beside it.
 */
import type { MessageOf } from "../paxos/messages.js";
import { BinaryReader, BinaryWriter, MalformedError } from "./binary.js";

/** No MessagePack value begins with this byte. */
const marker = Uint8Array.of(0xc1);
const partitionIdMax = 2 ** 48 - 2;
const authorBytesMax = 256;
export const batchEntriesMax = 4096;
export const acknowledgementsMax = 256;
export const entryValuesMax = 1024;

export interface BatchEntry {
  kind: "paxos";
  id: number;
  message: MessageOf<"accept">;
}

export interface Batch {
  number: number;
  entries: BatchEntry[];
}

/** Says that each entry of a batch has had the usual answer (`usual-answer.ts`), but for the exceptions. */
export interface Acknowledgement {
  /** The boot number of the node that sent the batch. */
  boot: number;
  number: number;
  entryCount: number;
  /** The epoch that the usual answers name, if their entries ask for a lease. */
  epoch: number | undefined;
  /** The indexes of the other entries, in ascending order. Their answers, if they have any, are sent one by one. */
  exceptions: number[];
}

export interface BatchMessage {
  head: Uint8Array;
  synced: number;
  acknowledgements: Acknowledgement[];
  batch: Batch | undefined;
}

const writer = new BinaryWriter();

export function isBatchMessage(body: Uint8Array): boolean {
  return body[0] === marker[0];
}

/** Encodes a batch's entries. Every follower that gets these entries can get these bytes. */
export function encodeEntries(entries: BatchEntry[]): Uint8Array {
  const authors: string[] = [];
  let leaseMs = 0;
  writer.count(entries.length);
  for (const { id, message } of entries) {
    const { ballot, values } = message;
    writer.count(id);
    writer.count(ballot[0]);
    const index = authors.indexOf(ballot[1]);
    writer.count(index < 0 ? authors.push(ballot[1]) - 1 : index);
    if (index < 0) writer.text(ballot[1]);
    writer.count(ballot[2]);
    writer.count(message.turn);
    writer.count(message.first);
    writer.count(message.chosen);
    writer.count(message.beat);
    writer.time(message.sentAtMs);
    writer.count(message.leaseMs === leaseMs ? 0 : 1);
    if (message.leaseMs !== leaseMs) writer.time((leaseMs = message.leaseMs));
    writer.count(values.length);
    for (const value of values) writer.bytes(value);
  }
  return Buffer.from(writer.finish());
}

/** `batch.bytes` come from `encodeEntries`. The next call of either function overwrites the result. */
export function encodeBatchMessage(
  head: Uint8Array,
  synced: number,
  acknowledgements: Acknowledgement[],
  batch: { number: number; bytes: Uint8Array } | undefined,
): Uint8Array {
  writer.raw(marker);
  writer.bytes(head);
  writer.count(synced);
  writer.count(acknowledgements.length);
  for (const { boot, number, entryCount, epoch, exceptions } of acknowledgements) {
    writer.count(boot);
    writer.count(number);
    writer.count(entryCount);
    writer.count(epoch ?? 0);
    writer.count(exceptions.length);
    for (const index of exceptions) writer.count(index);
  }
  if (batch) writer.raw(batch.bytes);
  writer.count(batch ? batch.number : 0);
  return writer.finish();
}

/** Returns undefined unless `body` is one whole message. The head and the values are views on `body`. */
export function decodeBatchMessage(body: Uint8Array): BatchMessage | undefined {
  const reader = new BinaryReader(body, marker.length);
  try {
    const head = reader.bytes();
    const synced = reader.count();
    const acknowledgements: Acknowledgement[] = [];
    for (let left = reader.count(acknowledgementsMax); left > 0; left--)
      acknowledgements.push(readAcknowledgement(reader));
    const entries = readEntries(reader);
    const batch = entries.length > 0 ? { number: reader.count(), entries } : undefined;
    return reader.remaining === 0 ? { head, synced, acknowledgements, batch } : undefined;
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

function readAcknowledgement(reader: BinaryReader): Acknowledgement {
  const boot = reader.count();
  const number = reader.count();
  const entryCount = reader.count(batchEntriesMax);
  const epoch = reader.count() || undefined;
  const exceptions: number[] = [];
  for (let left = reader.count(entryCount); left > 0; left--) {
    const index = reader.count(entryCount - 1);
    if (index <= (exceptions.at(-1) ?? -1)) throw new MalformedError("the exceptions are out of order");
    exceptions.push(index);
  }
  return { boot, number, entryCount, epoch, exceptions };
}

function readEntries(reader: BinaryReader): BatchEntry[] {
  const entries: BatchEntry[] = [];
  const authors: string[] = [];
  let leaseMs = 0;
  for (let left = reader.count(batchEntriesMax); left > 0; left--) {
    const id = reader.count(partitionIdMax);
    const round = reader.count();
    const author = (authors[reader.count(authors.length)] ??= readAuthor(reader));
    const hop = reader.count();
    const turn = reader.count();
    const first = reader.count();
    const chosen = reader.count();
    const beat = reader.count();
    const sentAtMs = reader.time();
    if (reader.count(1) === 1) leaseMs = reader.time();
    if (leaseMs < 0) throw new MalformedError("a lease is negative");
    const values = readValues(reader);
    entries.push({
      kind: "paxos",
      id,
      message: { type: "accept", ballot: [round, author, hop], turn, first, values, chosen, beat, sentAtMs, leaseMs },
    });
  }
  return entries;
}

/** An acceptor stores the author, so it must be one that its records and its log can hold. */
function readAuthor(reader: BinaryReader): string {
  const author = reader.text(authorBytesMax);
  if (author.includes("\n")) throw new MalformedError("a ballot's author has a line break");
  return author;
}

function readValues(reader: BinaryReader): Uint8Array[] {
  const count = reader.count(Math.min(entryValuesMax, reader.remaining));
  // Nearly every entry has one value, and an array that is pushed to would take room for seventeen.
  return count === 1 ? [reader.bytes()] : Array.from({ length: count }, () => reader.bytes());
}
