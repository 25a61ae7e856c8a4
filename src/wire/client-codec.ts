/**
 * Writes and reads the messages between clients and nodes. The bytes are those of the compact forms in
 * `compact-codec.ts`. Gets, puts and their outcomes are handled here field by field, which is several times cheaper than
 * a schema. Whatever these readers do not expect goes through its schema, so the schemas alone decide what is refused.
 */
import type { z } from "zod";
import { decode, encode } from "../base/encoding.js";
import { MsgpackReader } from "../base/msgpack-reader.js";
import { MsgpackWriter } from "../base/msgpack-writer.js";
import type { Operation, OpResult } from "../kv/commands.js";
import { expandOutcome } from "../kv/compact-codec.js";
import { partitionIdMax } from "../model/descriptor.js";
import { compactTwoPhase, expandAnswers, expandRequest, expandRequests } from "./compact-codec.js";
import {
  answerSchema,
  answersSchema,
  requestSchema,
  requestsSchema,
  type Answer,
  type Request,
  type RequestOf,
} from "./requests.js";

type Requests = z.infer<typeof requestsSchema>;
type Answers = z.infer<typeof answersSchema>;

/** The number with which each compact form begins. */
const tags = { message: 0, write: 0, read: 1, put: 0, txn: 0, found: 0 } as const;
const listOfThree = 0x93;
const notFound = encode({ op: "get", entry: null });
const writer = new MsgpackWriter();

/** Encodes a client's message. The bytes are valid only until the next message is encoded. */
export function encodeRequests({ cluster, zone, requests, answersProbes }: Requests): Uint8Array {
  writer.reset();
  writer.list(answersProbes ? 5 : 4);
  writer.count(tags.message);
  writer.text(cluster);
  writer.text(zone);
  writeNumbered(requests, writeRequest);
  if (answersProbes) writer.boolean(true);
  return writer.written;
}

/** Encodes a message to a client. The bytes are valid only until the next message is encoded. */
export function encodeAnswers({ cluster, version, timeMs, answers }: Answers): Uint8Array {
  writer.reset();
  writer.list(5);
  writer.count(tags.message);
  writer.text(cluster);
  writer.count(version);
  writer.count(timeMs);
  writeNumbered(answers, writeAnswer);
  return writer.written;
}

function writeNumbered<Item>(items: [number, Item][], write: (item: Item) => void): void {
  writer.list(items.length);
  for (const numbered of items) {
    writer.list(2);
    writer.count(numbered[0]);
    write(numbered[1]);
  }
}

function writeRequest(request: Request): void {
  const isPlainRead = request.type === "read" && !request.guard;
  if (!isPlainRead && (request.type !== "write" || request.origin || request.idempotency)) {
    writer.value(request.type === "twoPhase" ? compactTwoPhase(request) : request);
    return;
  }
  const { partition, checks, ops, follow } = request;
  writer.list((request.type === "read" ? 5 : 7) + (follow === undefined ? 0 : 1));
  writer.count(request.type === "read" ? tags.read : tags.write);
  writer.count(partition);
  if (request.type === "read") writer.count(request.atLeast);
  else {
    writer.count(request.sequence);
    writer.count(request.stamp);
    writer.count(request.released);
  }
  writer.list(checks.length);
  for (const check of checks) writer.value(check);
  writer.list(ops.length);
  for (const operation of ops) writeOperation(operation);
  if (follow !== undefined) writer.boolean(follow);
}

function writeOperation(operation: Operation): void {
  if (operation.op === "get") writer.text(operation.key);
  else if (operation.op === "put" && operation.ttlMs === undefined) {
    writer.list(3);
    writer.count(tags.put);
    writer.text(operation.key);
    writer.bytes(operation.value);
  } else writer.value(operation);
}

function writeAnswer(answer: Answer): void {
  if (answer.type !== "txn" || answer.failedCheck !== undefined) {
    writer.value(answer);
    return;
  }
  writer.list(4);
  writer.count(tags.txn);
  writer.boolean(answer.ok);
  writer.count(answer.revision);
  writer.list(answer.results.length);
  for (const result of answer.results) writeResult(result);
}

function writeResult(result: OpResult): void {
  if (result.op === "put") writer.count(tags.put);
  else if (result.op !== "get" || result.entry?.untilMs !== undefined) writer.value(result);
  else if (!result.entry) writer.encoded(notFound);
  else {
    writer.list(3);
    writer.count(tags.found);
    writer.bytes(result.entry.value);
    writer.count(result.entry.revision);
  }
}

/** Decodes a client's message. Undefined if it is ill-formed. Values are views on `body`. */
export function decodeRequests(body: Uint8Array): Requests | undefined {
  const reader = new MsgpackReader(body);
  const length = reader.list();
  reader.expect((length === 4 || length === 5) && reader.skipByte(tags.message));
  const message: Requests = {
    cluster: reader.textOrNull(),
    zone: reader.text(),
    requests: readNumbered(reader, readRequest, requestSchema, expandRequest),
  };
  if (length === 5 && reader.boolean()) message.answersProbes = true;
  return reader.isComplete ? message : decode(requestsSchema, body, expandRequests);
}

/** Decodes a message to a client. Undefined if it is ill-formed. Values are views on `body`. */
export function decodeAnswers(body: Uint8Array): Answers | undefined {
  const reader = new MsgpackReader(body);
  reader.expect(reader.list() === 5 && reader.skipByte(tags.message));
  const message = {
    cluster: reader.textOrNull(),
    version: reader.countOrNull(),
    timeMs: reader.count(),
    answers: readNumbered(reader, readAnswer, answerSchema, expandOutcome),
  };
  return reader.isComplete ? message : decode(answersSchema, body, expandAnswers);
}

/** Reads a list of numbered items. An item on which `read` fails is read again, through `schema`. */
function readNumbered<Item>(
  reader: MsgpackReader,
  read: (reader: MsgpackReader) => Item | undefined,
  schema: z.ZodType<Item>,
  expand: (compact: unknown) => unknown,
): [number, Item][] {
  const items: [number, Item][] = [];
  for (let left = reader.list(); left > 0; left--) {
    reader.expect(reader.list() === 2);
    const number = reader.count();
    if (reader.hasFailed) break;
    const start = reader.at;
    let item = read(reader);
    if (item === undefined) {
      reader.rewind(start);
      item = reader.value(schema, expand);
    }
    if (item === undefined) break;
    items.push([number, item]);
  }
  return items;
}

/** Reads a list, and stops at the first failure. Most lists have one item, and an array that grows reserves 17. */
function readList<Item>(reader: MsgpackReader, read: (reader: MsgpackReader) => Item): Item[] {
  const length = reader.list();
  const items = length > 0 ? [read(reader)] : [];
  while (items.length < length && !reader.hasFailed) items.push(read(reader));
  return items;
}

/** Reads a transaction of gets and plain puts, without checks. Undefined for any other request. */
function readRequest(reader: MsgpackReader): Request | undefined {
  const length = reader.list();
  const isRead = reader.skipByte(tags.read);
  if (!isRead && !reader.skipByte(tags.write)) return undefined;
  const partition = reader.count();
  const request = isRead ? readRead(reader, partition) : readWrite(reader, partition);
  const extraItems = length - (isRead ? 5 : 7);
  if (extraItems === 1) request.follow = reader.boolean();
  reader.expect(partition <= partitionIdMax && (extraItems === 0 || extraItems === 1));
  return reader.hasFailed ? undefined : request;
}

function readRead(reader: MsgpackReader, partition: number): RequestOf<"read"> {
  const atLeast = reader.countOrNull();
  reader.expect(reader.list() === 0);
  return { type: "read", partition, atLeast, checks: [], ops: readList(reader, readGet) };
}

function readWrite(reader: MsgpackReader, partition: number): RequestOf<"write"> {
  const sequence = reader.count();
  const stamp = reader.count();
  const released = reader.count();
  reader.expect(reader.list() === 0);
  return { type: "write", partition, sequence, stamp, released, checks: [], ops: readList(reader, readOperation) };
}

function readGet(reader: MsgpackReader): Extract<Operation, { op: "get" }> {
  return { op: "get", key: reader.text() };
}

function readOperation(reader: MsgpackReader): Operation {
  if (!reader.skipByte(listOfThree)) return readGet(reader);
  reader.expect(reader.skipByte(tags.put));
  return { op: "put", key: reader.text(), value: reader.bytes() };
}

/** Reads the outcome of a transaction of gets and puts. Undefined for any other answer. */
function readAnswer(reader: MsgpackReader): Answer | undefined {
  if (reader.list() !== 4 || !reader.skipByte(tags.txn)) return undefined;
  const ok = reader.boolean();
  const revision = reader.count();
  const results = readList(reader, readResult);
  return reader.hasFailed ? undefined : { type: "txn", ok, revision, results };
}

function readResult(reader: MsgpackReader): OpResult {
  if (reader.skipByte(tags.put)) return { op: "put" };
  if (reader.skipEncoded(notFound)) return { op: "get", entry: null };
  reader.expect(reader.skipByte(listOfThree) && reader.skipByte(tags.found));
  return { op: "get", entry: { value: reader.bytes(), revision: reader.count() } };
}
