import type { ByteString } from "./byte-string.js";
import { encode } from "./encoding.js";

const bytesAtStart = 64 * 1024;

/**
 * Writes MessagePack value by value, with the same bytes as `encode`. It saves building arrays only to encode them, and
 * reuses its buffer.
 */
export class MsgpackWriter {
  #buffer = Buffer.allocUnsafeSlow(bytesAtStart);
  #at = 0;

  /** Starts a new message. */
  reset(): void {
    if (this.#buffer.length > 64 * bytesAtStart) this.#buffer = Buffer.allocUnsafeSlow(bytesAtStart);
    this.#at = 0;
  }

  /** The message so far. It is valid only until the next `reset`. */
  get written(): Uint8Array {
    return this.#buffer.subarray(0, this.#at);
  }

  /** A copy of the message so far. */
  get writtenAsByteString(): ByteString {
    return this.#buffer.toString("latin1", 0, this.#at);
  }

  /** Begins a list. Its items follow. */
  list(length: number): void {
    if (length < 16) this.#head(0x90 + length, 0, 0);
    else if (length < 2 ** 16) this.#head(0xdc, 2, length);
    else this.#head(0xdd, 4, length);
  }

  /** Writes a number or null. Whole numbers from 0 up are the quick case. */
  count(value: number | null): void {
    if (value === null) this.#head(0xc0, 0, 0);
    else if (!Number.isSafeInteger(value) || value < 0) this.value(value);
    else if (value < 128) this.#head(value, 0, 0);
    else if (value < 2 ** 8) this.#head(0xcc, 1, value);
    else if (value < 2 ** 16) this.#head(0xcd, 2, value);
    else if (value < 2 ** 32) this.#head(0xce, 4, value);
    else {
      this.#head(0xcf, 4, Math.floor(value / 2 ** 32));
      this.#at = this.#buffer.writeUInt32BE(value >>> 0, this.#at);
    }
  }

  boolean(value: boolean): void {
    this.#head(value ? 0xc3 : 0xc2, 0, 0);
  }

  /** Writes text or null. Short ASCII is the quick case. */
  text(text: string | null): void {
    if (text === null || !this.#shortAscii(text)) this.value(text);
  }

  bytes(bytes: Uint8Array): void {
    const { length } = bytes;
    if (length < 2 ** 8) this.#head(0xc4, 1, length);
    else if (length < 2 ** 16) this.#head(0xc5, 2, length);
    else this.#head(0xc6, 4, length);
    this.encoded(bytes);
  }

  /** Writes any value, through `encode`. */
  value(value: unknown): void {
    this.encoded(encode(value));
  }

  /** Appends bytes that are MessagePack already. */
  encoded(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  /** Returns false, and writes nothing, if the text is long or is not ASCII. */
  #shortAscii(text: string): boolean {
    const { length } = text;
    if (length >= 2 ** 8) return false;
    const start = this.#at;
    if (length < 32) this.#head(0xa0 + length, 0, 0);
    else this.#head(0xd9, 1, length);
    this.#reserve(length);
    const buffer = this.#buffer;
    const at = this.#at;
    let allBits = 0;
    for (let index = 0; index < length; index++) {
      const code = text.charCodeAt(index);
      buffer[at + index] = code;
      allBits |= code;
    }
    this.#at = allBits < 128 ? at + length : start;
    return allBits < 128;
  }

  /** Writes a value's first byte, and then `number` in `width` bytes. It leaves room for the longest number. */
  #head(first: number, width: number, number: number): void {
    this.#reserve(9);
    const buffer = this.#buffer;
    let at = this.#at;
    buffer[at++] = first;
    for (let shift = 8 * width - 8; shift >= 0; shift -= 8) buffer[at++] = number >>> shift;
    this.#at = at;
  }

  #reserve(bytes: number): void {
    if (this.#at + bytes <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.#at + bytes));
    this.#buffer.copy(larger, 0, 0, this.#at);
    this.#buffer = larger;
  }
}
