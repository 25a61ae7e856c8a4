/** Parses what a Redis client sends. Memory follows the bytes that have arrived, and never a length that is only declared. */
import type { ByteString } from "../../../base/byte-string.js";
import { splitInline } from "./inline.js";

/** Input that is not run. If it is `fatal` the stream cannot be followed further; otherwise only that command is skipped. */
export interface BadInput {
  problem: string;
  isFatal: boolean;
}

const commandBytesMax = 8 * 1024 * 1024;
/** What each argument counts as beside its bytes. */
const argumentOverheadBytes = 24;
/** Redis's own limits. A longer length is taken for a broken stream. */
const lineBytesMax = 64 * 1024;
const declared = { argumentsMax: 2 ** 31 - 1, bytesMax: 512 * 1024 * 1024 };
const beforeAuthentication = { argumentsMax: 10, bytesMax: 16 * 1024 };

const [star, dollar, minus, zero, cr, lf] = [42, 36, 45, 48, 13, 10];
const empty = Buffer.alloc(0);
const fatal = (cause: string): BadInput => ({ problem: `ERR Protocol error: ${cause}`, isFatal: true });
const tooLarge: BadInput = {
  problem: `ERR the command is larger than the limit of ${commandBytesMax} bytes; split it into several`,
  isFatal: false,
};

export function sizeOfCommand(args: readonly ByteString[]): number {
  let bytes = 0;
  for (const arg of args) bytes += arg.length + argumentOverheadBytes;
  return bytes;
}

/** The decimal number between `start` and `end`, or NaN. It has no plus sign and no leading zero. */
function numberIn(bytes: Buffer, start: number, end: number): number {
  const first = bytes[start] === minus ? start + 1 : start;
  if (first >= end || end - first > 18 || (bytes[first] === zero && end - start > 1)) return NaN;
  let value = 0;
  for (let at = first; at < end; at++) {
    const digit = (bytes[at] ?? 0) - zero;
    if (digit < 0 || digit > 9) return NaN;
    value = 10 * value + digit;
  }
  return first > start ? -value : value;
}

export class CommandParser {
  #bytes: Buffer = empty;
  #at = 0;
  #end = 0;
  /** The arguments so far of an unfinished command. Undefined while one that is too large is being skipped. */
  #args: ByteString[] | undefined;
  #argumentsLeft = 0;
  #commandBytes = 0;
  /** The length of the argument whose header has been read, or -1. */
  #length = -1;

  /** The bytes that it holds: those not yet parsed, and an unfinished command. */
  get heldBytes(): number {
    const parsed = this.#args ? this.#commandBytes - Math.max(0, this.#length) : 0;
    return this.#end - this.#at + parsed;
  }

  push(chunk: Buffer): void {
    const unread = this.#end - this.#at;
    if (unread === 0) {
      [this.#bytes, this.#at, this.#end] = [chunk, 0, chunk.length];
      return;
    }
    if (this.#end + chunk.length > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(2 * unread + chunk.length);
      this.#bytes.copy(larger, 0, this.#at, this.#end);
      [this.#bytes, this.#at, this.#end] = [larger, 0, unread];
    }
    this.#end += chunk.copy(this.#bytes, this.#end);
  }

  /** The next command, or undefined until more has arrived. It must not be called again after a fatal result. */
  next(isAuthenticated: boolean): ByteString[] | BadInput | undefined {
    while (this.#at < this.#end) {
      const before = this.#at;
      let result: ByteString[] | BadInput | undefined;
      if (this.#length >= 0) result = this.#readArgument();
      else if (this.#argumentsLeft > 0) result = this.#readLength(isAuthenticated);
      else result = this.#bytes[this.#at] === star ? this.#readCount(isAuthenticated) : this.#readInline();
      if (result || this.#at === before) return result;
    }
    this.#bytes = empty;
    return undefined;
  }

  /** The index of the line feed that ends the present line: -1 if it has not arrived, and Infinity if it is too far. */
  #lineEnd(): number {
    const [bytes, near] = [this.#bytes, Math.min(this.#end, this.#at + 16)];
    for (let at = this.#at; at < near; at++) if (bytes[at] === lf) return at;
    const found = bytes.subarray(near, Math.min(this.#end, this.#at + lineBytesMax + 1)).indexOf(lf);
    if (found >= 0) return near + found;
    return this.#end - this.#at > lineBytesMax ? Infinity : -1;
  }

  /** Consumes a line of one mark and a number. */
  #takeNumber(lineEnd: number): number {
    const value = this.#bytes[lineEnd - 1] === cr ? numberIn(this.#bytes, this.#at + 1, lineEnd - 1) : NaN;
    this.#at = lineEnd + 1;
    return value;
  }

  #readInline(): ByteString[] | BadInput | undefined {
    const lineEnd = this.#lineEnd();
    if (lineEnd < 0) return undefined;
    if (lineEnd === Infinity) return fatal("too big inline request");
    const words = splitInline(this.#bytes.toString("latin1", this.#at, lineEnd));
    this.#at = lineEnd + 1;
    if (!words) return fatal("unbalanced quotes in request");
    return words.length > 0 ? words : undefined;
  }

  #readCount(isAuthenticated: boolean): BadInput | undefined {
    const lineEnd = this.#lineEnd();
    if (lineEnd < 0) return undefined;
    if (lineEnd === Infinity) return fatal("too big mbulk count string");
    const count = this.#takeNumber(lineEnd);
    if (!(count <= declared.argumentsMax)) return fatal("invalid multibulk length");
    if (!isAuthenticated && count > beforeAuthentication.argumentsMax) return fatal("unauthenticated multibulk length");
    if (count <= 0) return undefined;
    this.#argumentsLeft = count;
    this.#commandBytes = 0;
    if (count * argumentOverheadBytes > commandBytesMax) return tooLarge;
    this.#args = [];
    return undefined;
  }

  #readLength(isAuthenticated: boolean): BadInput | undefined {
    const mark = this.#bytes[this.#at] ?? 0;
    if (mark !== dollar) return fatal(`expected '$', got '${String.fromCharCode(mark)}'`);
    const lineEnd = this.#lineEnd();
    if (lineEnd < 0) return undefined;
    if (lineEnd === Infinity) return fatal("too big bulk count string");
    const length = this.#takeNumber(lineEnd);
    if (!(length >= 0 && length <= declared.bytesMax)) return fatal("invalid bulk length");
    if (!isAuthenticated && length > beforeAuthentication.bytesMax) return fatal("unauthenticated bulk length");
    this.#length = length;
    this.#commandBytes += length + argumentOverheadBytes;
    if (!this.#args || this.#commandBytes <= commandBytesMax) return undefined;
    this.#args = undefined;
    return tooLarge;
  }

  #readArgument(): ByteString[] | BadInput | undefined {
    const args = this.#args;
    if (!args) {
      const skipped = Math.min(this.#length, this.#end - this.#at);
      this.#at += skipped;
      this.#length -= skipped;
    }
    const end = this.#at + this.#length;
    if (end + 2 > this.#end) return undefined;
    // A wrong length would otherwise store a part of the value, and run the rest as commands.
    if (this.#bytes[end] !== cr || this.#bytes[end + 1] !== lf) return fatal("expected CRLF after a bulk string");
    args?.push(this.#bytes.toString("latin1", this.#at, end));
    this.#at = end + 2;
    this.#length = -1;
    if (--this.#argumentsLeft > 0) return undefined;
    this.#args = undefined;
    return args;
  }
}
