/** The commands that treat a string as bits. Bit 0 is the highest bit of the first byte. */
import type { ByteString } from "../../../base/byte-string.js";
import { checkStringLength } from "../buffered-keyspace.js";
import type { Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import type { Reply } from "../reply.js";
import { parseAtLeast, parseWord } from "./arguments.js";
import { reading, writing } from "./rows.js";

/** With a `width`, the offset may be `#N`, which is N times that many bits. */
export function parseBitOffset(text: ByteString, width?: number): number {
  const message = "ERR bit offset is not an integer or out of range";
  const isScaled = width !== undefined && text.startsWith("#");
  const offset = isScaled ? parseAtLeast(text.slice(1), 0, message) * width : parseAtLeast(text, 0, message);
  if (offset >= 2 ** 32) throw new RedisError(message);
  return offset;
}

/** Bits past the end are 0. */
export function bitAt(text: ByteString, offset: number): number {
  return (text.charCodeAt(offset / 8) >> (7 - (offset % 8))) & 1;
}

/** The string's bytes, with zeros added until they hold `bits`. */
export function bytesWithRoom(text: ByteString, bits: number): Buffer {
  const length = Math.max(text.length, Math.ceil(bits / 8));
  checkStringLength(length);
  const bytes = Buffer.alloc(length);
  bytes.write(text, "latin1");
  return bytes;
}

export function writeBit(bytes: Buffer, offset: number, bit: number): void {
  const [at, mask] = [offset >>> 3, 0x80 >> (offset % 8)];
  bytes[at] = ((bytes[at] ?? 0) & ~mask) | (bit === 1 ? mask : 0);
}

function setbit(keyspace: Keyspace, [key = "", offsetText = "", bitText]: Argv): Reply {
  const offset = parseBitOffset(offsetText);
  if (bitText !== "0" && bitText !== "1") throw new RedisError("ERR bit is not an integer or out of range");
  const text = keyspace.getString(key) ?? "";
  const [old, bit] = [bitAt(text, offset), Number(bitText)];
  if (old === bit && offset < 8 * text.length) return old;
  const bytes = bytesWithRoom(text, offset + 1);
  writeBit(bytes, offset, bit);
  keyspace.setString(key, bytes.toString("latin1"), "keep");
  return old;
}

function getbit(keyspace: Keyspace, [key = "", offsetText = ""]: Argv): Reply {
  const offset = parseBitOffset(offsetText);
  return bitAt(keyspace.getString(key) ?? "", offset);
}

function parseUnitBits(text: ByteString | undefined): number {
  return parseWord(text ?? "byte", "byte", "bit") === "bit" ? 1 : 8;
}

/** Turns two inclusive indexes into a first bit and an exclusive end. An index before the string counts as 0. */
function bitRange(text: ByteString, first: number, last: number, unitBits: number): [start: number, end: number] {
  const size = (8 * text.length) / unitBits;
  const fromStart = (index: number): number => (index < 0 ? Math.max(0, size + index) : index);
  return [fromStart(first) * unitBits, Math.min(size, fromStart(last) + 1) * unitBits];
}

const onesInByte = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll("0", "").length);

function bitcount(keyspace: Keyspace, [key = "", ...range]: Argv): Reply {
  const text = keyspace.getString(key);
  if (text === undefined) return 0;
  if (range.length === 1 || range.length > 3) throw syntaxError();
  const [first, last] = [parseInteger(range[0] ?? "0"), parseInteger(range[1] ?? "-1")];
  if (last < 0 && first < 0 && BigInt(range[0] ?? 0) > BigInt(range[1] ?? 0)) return 0;
  const [start, end] = bitRange(text, first, last, parseUnitBits(range[2]));
  let count = 0;
  for (let offset = start; offset < end;) {
    const isWholeByte = offset % 8 === 0 && offset + 8 <= end;
    count += isWholeByte ? (onesInByte[text.charCodeAt(offset / 8)] ?? 0) : bitAt(text, offset);
    offset += isWholeByte ? 8 : 1;
  }
  return count;
}

function bitpos(keyspace: Keyspace, [key = "", bitText, firstText, lastText, unit, extra]: Argv): Reply {
  const bit = parseInteger(bitText);
  if (bit !== 0 && bit !== 1) throw new RedisError("ERR The bit argument must be 1 or 0.");
  const text = keyspace.getString(key);
  if (text === undefined) return bit === 1 ? -1 : 0;
  if (extra !== undefined) throw syntaxError();
  const [first, unitBits, last] = [parseInteger(firstText ?? "0"), parseUnitBits(unit), parseInteger(lastText ?? "-1")];
  const [start, end] = bitRange(text, first, last, unitBits);
  const otherByte = bit === 1 ? 0 : 0xff;
  for (
    let offset = start;
    offset < end;
    offset += offset % 8 === 0 && text.charCodeAt(offset / 8) === otherByte ? 8 : 1
  )
    if (bitAt(text, offset) === bit) return offset;
  // A string is followed by zeros, unless the range names its end.
  return bit === 0 && lastText === undefined && start < end ? end : -1;
}

function bitop(keyspace: Keyspace, [operationText, target = "", ...keys]: Argv): Reply {
  const operation = parseWord(operationText, "and", "or", "xor", "not");
  if (operation === "not" && keys.length > 1)
    throw new RedisError("ERR BITOP NOT must be called with a single source key.");
  const texts = keys.map((key) => keyspace.getString(key) ?? "");
  const length = texts.reduce((longest, text) => Math.max(longest, text.length), 0);
  keyspace.charge(length * texts.length);
  // NOT is an exclusive or with ones.
  const bytes = Buffer.alloc(length, operation === "and" || operation === "not" ? 0xff : 0);
  for (const text of texts)
    for (let at = 0; at < length; at++) {
      const [sofar, byte] = [bytes[at] ?? 0, at < text.length ? text.charCodeAt(at) : 0];
      bytes[at] = operation === "and" ? sofar & byte : operation === "or" ? sofar | byte : sofar ^ byte;
    }
  if (length === 0) keyspace.delete(target);
  else keyspace.setString(target, bytes.toString("latin1"));
  return length;
}

export const bitCommands = [
  writing("setbit", 4, setbit),
  reading("getbit", 3, getbit),
  reading("bitcount", -2, bitcount),
  reading("bitpos", -3, bitpos),
  writing("bitop", -4, bitop, { keys: [2, -1, 1] }),
];
