/**
 * The bytes of a slot. Most are MessagePack (`compact-codec.ts`), but from version 2 on a plain slot has a binary form.
 *
 * A plain slot holds only unconditional puts and deletes of small values without a time to live or an idempotency
 * key, and the steps of transactions that are as simple (`plain-steps.ts`). It changes neither the settings nor the correction of the partition's time. Its form is:
 *
 *     slot        0xc1, version, timeMs, clientsMax, historyBytes, the number of commands, the writes and steps
 *     write       client, which is never empty, sequence, stamp, released, the number of operations, the operations
 *     operation   key, then 0 for a delete, or the value's length plus 1 and the value
 *
 * A number takes seven bits to a byte, the lowest first, and the high bit says that another byte follows. A client or
 * a key is its length and its bytes. MessagePack never uses the byte 0xc1.
 */
import { asBuffer, type ByteString } from "../base/byte-string.js";
import { encode } from "../base/encoding.js";
import { UnknownVersionError } from "../base/invariants.js";
import { decodeVersioned } from "../base/versioned-decoding.js";
import { batchSchema, type Batch, type Command, type Operation } from "./commands.js";
import { compactBatch, expandBatch } from "./compact-codec.js";
import { inlineBytesMax } from "./entry-rows.js";
import { readStep, unknownForm, writeStep, type FieldReader, type FieldWriter } from "./plain-steps.js";

const plainTag = 0xc1;
const numberBytesMax = 8;
const noChecks: never[] = [];

/**
 * Whether the slot is plain. Applying such a slot changes only keys, their history, the clients' results and the
 * records of transactions. It also ends a prepared transaction whose own slot was not plain.
 */
export function isPlainSlot(value: Uint8Array): boolean {
  return value[0] === plainTag;
}

export function encodeSlot(batch: Batch): Uint8Array {
  return writer.write(batch) ?? encode(compactBatch(batch));
}

/** Throws `UnknownVersionError` unless `value` is a slot of a known form. The batch's values are views on `value`. */
export function decodeSlot(value: Uint8Array): Batch {
  if (isPlainSlot(value)) return new PlainReader(asBuffer(value)).read();
  return decodeVersioned(batchSchema, value, "a slot", expandBatch);
}

/** Writes plain slots into one buffer that it reuses, and returns a copy of the exact size. */
class PlainWriter implements FieldWriter {
  #bytes = Buffer.allocUnsafeSlow(16 * 1024);
  #at = 0;

  /** Returns undefined unless the batch is plain. */
  write({ version, timeMs, correctionMs, clientsMax, historyBytes, commands }: Batch): Uint8Array | undefined {
    if (version === undefined || correctionMs !== undefined || commands.length === 0) return undefined;
    // Without a write after it, an acknowledgement ends a backlog. Followers are to take that out of their indexes at once.
    if (commands.at(-1)?.type === "advanceFeed") return undefined;
    this.#bytes[0] = plainTag;
    this.#at = 1;
    this.number(version);
    this.number(timeMs);
    this.number(clientsMax);
    this.number(historyBytes);
    this.number(commands.length);
    for (const command of commands) if (!this.#command(command)) return undefined;
    const slot = Buffer.allocUnsafe(this.#at);
    this.#bytes.copy(slot, 0, 0, this.#at);
    return slot;
  }

  #command(command: Command): boolean {
    if (command.type !== "write") return writeStep(this, command);
    if (command.checks.length > 0 || command.idempotency || command.client === "") return false;
    this.text(command.client);
    this.number(command.sequence);
    this.number(command.stamp);
    this.number(command.released);
    this.number(command.ops.length);
    for (const operation of command.ops) if (!this.operation(operation)) return false;
    return true;
  }

  operation(operation: Operation): boolean {
    const value = operation.op === "put" && operation.ttlMs === undefined ? operation.value : undefined;
    if (value ? value.length > inlineBytesMax : operation.op !== "delete") return false;
    this.text(operation.key);
    this.number(value ? value.length + 1 : 0);
    if (!value) return true;
    this.#reserve(value.length);
    this.#bytes.set(value, this.#at);
    this.#at += value.length;
    return true;
  }

  #reserve(length: number): void {
    if (this.#at + length <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.#at + length));
    larger.set(this.#bytes);
    this.#bytes = larger;
  }

  text(text: ByteString): void {
    this.number(text.length);
    this.#reserve(text.length);
    for (let index = 0; index < text.length; index++) this.#bytes[this.#at++] = text.charCodeAt(index);
  }

  number(value: number): void {
    this.#reserve(numberBytesMax);
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.#bytes[this.#at++] = 128 | (rest & 127);
    this.#bytes[this.#at++] = rest;
  }
}

const writer = new PlainWriter();

/** Recent clients' ids by a hash of their bytes, so that the sessions of one client in many partitions share a string. */
const recentClients = new Array<ByteString>(256).fill("");

class PlainReader implements FieldReader {
  readonly #bytes: Buffer;
  #at = 1;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  read(): Batch {
    const version = this.number();
    if (version !== 2) throw new UnknownVersionError(`a slot has version ${version}`);
    const timeMs = this.number();
    const clientsMax = this.number();
    const historyBytes = this.number();
    const commands = new Array<Command>(this.length());
    for (let index = 0; index < commands.length; index++) commands[index] = this.#command();
    if (this.#at !== this.#bytes.length) throw unknownForm();
    return { version, timeMs, correctionMs: undefined, clientsMax, historyBytes, commands };
  }

  #command(): Command {
    const client = this.client();
    if (client === "") return readStep(this);
    const sequence = this.number();
    const stamp = this.number();
    const released = this.number();
    const ops = new Array<Operation>(this.length());
    for (let index = 0; index < ops.length; index++) ops[index] = this.operation();
    return { type: "write", client, sequence, stamp, released, checks: noChecks, ops };
  }

  operation(): Operation {
    const key = this.text();
    const valueBytes = this.number() - 1;
    if (valueBytes < 0) return { op: "delete", key };
    if (valueBytes > inlineBytesMax) throw unknownForm();
    const valueStart = this.#skip(valueBytes);
    return { op: "put", key, value: this.#bytes.subarray(valueStart, this.#at) };
  }

  text(): ByteString {
    const start = this.#skip(this.number());
    return this.#bytes.toString("latin1", start, this.#at);
  }

  client(): ByteString {
    const bytes = this.#bytes;
    const start = this.#skip(this.number());
    const end = this.#at;
    let hash = 0;
    for (let at = start; at < end; at++) hash = (31 * hash + (bytes[at] ?? 0)) & 255;
    const recent = recentClients[hash] ?? "";
    let isSame = recent.length === end - start;
    for (let at = start; isSame && at < end; at++) isSame = recent.charCodeAt(at - start) === bytes[at];
    return isSame ? recent : (recentClients[hash] = bytes.toString("latin1", start, end));
  }

  /** Passes `length` bytes, and returns where they begin. */
  #skip(length: number): number {
    const start = this.#at;
    if (length > this.#bytes.length - start) throw unknownForm();
    this.#at += length;
    return start;
  }

  /** The length of a list. Each item takes at least a byte, which bounds what a wrong length can allocate. */
  length(): number {
    const length = this.number();
    if (length > this.#bytes.length - this.#at) throw unknownForm();
    return length;
  }

  number(): number {
    let value = 0;
    for (let scale = 1; scale < 128 ** numberBytesMax; scale *= 128) {
      const byte = this.#bytes[this.#at++];
      if (byte === undefined) break;
      value += (byte & 127) * scale;
      if (value > Number.MAX_SAFE_INTEGER) break;
      if (byte < 128) return value;
    }
    throw unknownForm();
  }
}
