import type { z } from "zod";
import { decode } from "./encoding.js";
import { measureValue } from "./msgpack-scan.js";

const noBytes = new Uint8Array();

/**
 * Reads MessagePack value by value, for a caller that knows what to expect. A read that finds anything else, or passes
 * the end, sets `hasFailed` and returns an empty value. So the caller checks once, after a series of reads.
 */
export class MsgpackReader {
  hasFailed = false;
  /** The offset of the next value. */
  at = 0;
  readonly #bytes: Buffer;

  constructor(bytes: Uint8Array) {
    this.#bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Whether every read has succeeded, and no byte is left. */
  get isComplete(): boolean {
    return !this.hasFailed && this.at === this.#bytes.length;
  }

  /** Goes back to an offset at which no read had failed yet. */
  rewind(at: number): void {
    this.at = at;
    this.hasFailed = false;
  }

  /** Fails unless `condition` holds. */
  expect(condition: boolean): void {
    if (!condition) this.hasFailed = true;
  }

  /** Skips the next value if it is that one byte, such as a small number. Returns whether it was. */
  skipByte(byte: number): boolean {
    if (this.#bytes[this.at] !== byte) return false;
    this.at++;
    return true;
  }

  /** Skips the next value if it has exactly those bytes. Returns whether it had. */
  skipEncoded(encoded: Uint8Array): boolean {
    for (let index = 0; index < encoded.length; index++)
      if (this.#bytes[this.at + index] !== encoded[index]) return false;
    this.at += encoded.length;
    return true;
  }

  /** Reads the length of a list of under 65,536 items. The items follow. */
  list(): number {
    const head = this.#number(1);
    if (head >> 4 === 9) return head & 15;
    return head === 0xdc ? this.#number(2) : this.#fail();
  }

  /** Reads a safe integer from 0 up. */
  count(): number {
    const head = this.#number(1);
    if (head < 128) return head;
    const count = head >= 0xcc && head <= 0xcf ? this.#number(1 << (head & 3)) : Infinity;
    return count <= Number.MAX_SAFE_INTEGER ? count : this.#fail();
  }

  countOrNull(): number | null {
    return this.skipByte(0xc0) ? null : this.count();
  }

  boolean(): boolean {
    const head = this.#number(1);
    this.expect(head === 0xc2 || head === 0xc3);
    return head === 0xc3;
  }

  /** Reads ASCII text of under 256 characters. */
  text(): string {
    const head = this.#number(1);
    const start = this.#advance(head >> 5 === 5 ? head & 31 : head === 0xd9 ? this.#number(1) : this.#fail());
    let allBits = 0;
    for (let at = start; at < this.at; at++) allBits |= this.#bytes[at] ?? 0;
    this.expect(allBits < 128);
    return this.hasFailed ? "" : this.#bytes.toString("latin1", start, this.at);
  }

  textOrNull(): string | null {
    return this.skipByte(0xc0) ? null : this.text();
  }

  /** Returns a view on the input. */
  bytes(): Uint8Array {
    const head = this.#number(1);
    const start = this.#advance(head >= 0xc4 && head <= 0xc6 ? this.#number(1 << (head - 0xc4)) : this.#fail());
    return this.hasFailed ? noBytes : this.#bytes.subarray(start, this.at);
  }

  /** Reads any value that fits `schema`, through `decode`. */
  value<T>(schema: z.ZodType<T>, expand?: (compact: unknown) => unknown): T | undefined {
    const start = this.at;
    this.at = measureValue(this.#bytes, start)?.end ?? start;
    const value = decode(schema, this.#bytes.subarray(start, this.at), expand);
    this.expect(value !== undefined);
    return value;
  }

  /** Reads a big-endian number of `width` bytes. */
  #number(width: number): number {
    let number = 0;
    for (let at = this.#advance(width); at < this.at; at++) number = number * 256 + (this.#bytes[at] ?? 0);
    return number;
  }

  /** Passes over `length` bytes if there are that many, and returns where they start. */
  #advance(length: number): number {
    const start = this.at;
    if (start + length <= this.#bytes.length) this.at += length;
    else this.hasFailed = true;
    return start;
  }

  #fail(): number {
    this.hasFailed = true;
    return 0;
  }
}
