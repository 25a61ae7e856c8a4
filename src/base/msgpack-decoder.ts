/**
 * Decodes MessagePack as `@msgpack/msgpack` does, in a fraction of its time. Messages repeat the same few names and ids, so
 * short strings come from a cache.
 */
import { decodeMulti } from "@msgpack/msgpack";
import { asBuffer } from "./byte-string.js";
import { isWholeValue } from "./msgpack-scan.js";

const listItemsMax = 65_536;
const mapFieldsMax = 256;
const textBytesMax = 65_536;

const cachedTextBytesMax = 48;
/** Short ASCII strings, by their hash. A string replaces the one that was in its place. */
const cachedTexts = new Array<string>(4096).fill("");

/** Returns the one value that `bytes` holds, and throws if there is none. Binary fields are views on `bytes`. */
export function decodeMsgpack(bytes: Uint8Array): unknown {
  if (!isWholeValue(bytes)) throw new RangeError("the bytes are not one MessagePack value");
  return new WholeValueDecoder(bytes).value();
}

/** Relies on `isWholeValue`: every declared item and byte is there, nesting is shallow, and no type is an extension. */
class WholeValueDecoder {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  value(): unknown {
    const head = this.#unsigned(1);
    if (head < 0x80) return head;
    if (head < 0x90) return this.#map(head & 0x0f);
    if (head < 0xa0) return this.#list(head & 0x0f);
    if (head < 0xc0) return this.#text(head & 0x1f, 1);
    if (head === 0xc0) return null;
    if (head <= 0xc3) return head === 0xc3;
    if (head <= 0xc6) return this.#binary(this.#unsigned(1 << (head & 3)));
    if (head === 0xca) return asBuffer(this.#bytes).readFloatBE(this.#advance(4));
    if (head === 0xcb) return asBuffer(this.#bytes).readDoubleBE(this.#advance(8));
    if (head <= 0xce) return this.#unsigned(1 << (head & 3));
    if (head === 0xcf) return this.#unsigned(4) * 2 ** 32 + this.#unsigned(4);
    if (head <= 0xd2) return this.#signed(1 << (head & 3));
    if (head === 0xd3) return this.#signed(4) * 2 ** 32 + this.#unsigned(4);
    if (head <= 0xdb) {
      const width = 1 << (head - 0xd9);
      return this.#text(this.#unsigned(width), 1 + width);
    }
    if (head <= 0xdd) return this.#list(this.#unsigned(2 << (head & 1)));
    if (head <= 0xdf) return this.#map(this.#unsigned(2 << (head & 1)));
    return head - 0x100;
  }

  #list(length: number): unknown[] {
    if (length > listItemsMax) throw new RangeError("a list is too long");
    const list = new Array<unknown>(length);
    for (let index = 0; index < length; index++) list[index] = this.value();
    return list;
  }

  #map(size: number): Record<string, unknown> {
    if (size > mapFieldsMax) throw new RangeError("a map is too large");
    const map: Record<string, unknown> = {};
    for (let index = 0; index < size; index++) {
      const key = this.value();
      if ((typeof key !== "string" && typeof key !== "number") || key === "__proto__")
        throw new RangeError("a map has a forbidden key");
      map[key] = this.value();
    }
    return map;
  }

  #binary(length: number): Uint8Array {
    return this.#bytes.subarray(this.#advance(length), this.#at);
  }

  /** `headBytes` is the size of the type and the length, which have been read. */
  #text(length: number, headBytes: number): string {
    if (length > textBytesMax) throw new RangeError("a string is too long");
    const bytes = this.#bytes;
    const start = this.#advance(length);
    let hash = 0;
    let allBits = 0;
    for (let at = start; at < start + length && allBits < 0x80; at++) {
      const byte = bytes[at] ?? 0;
      hash = (Math.imul(hash, 31) + byte) | 0;
      allBits |= byte;
    }
    if (allBits >= 0x80) return this.#textBeyondAscii(start, headBytes);
    const place = hash & (cachedTexts.length - 1);
    const cached = cachedTexts[place] ?? "";
    if (cached.length === length && isTextAt(cached, bytes, start)) return cached;
    const text = asBuffer(bytes).toString("latin1", start, this.#at);
    if (length <= cachedTextBytesMax) cachedTexts[place] = text;
    return text;
  }

  /** Replicas of every release must agree on malformed UTF-8 and on byte-order marks, so the library reads those. */
  #textBeyondAscii(start: number, headBytes: number): string {
    const text = asBuffer(this.#bytes).toString("utf8", start, this.#at);
    if (!text.includes("\ufffd") && !text.startsWith("\ufeff")) return text;
    return decodeMulti(this.#bytes.subarray(start - headBytes)).next().value as string;
  }

  /** Reads a big-endian number of up to four bytes. */
  #unsigned(width: number): number {
    let number = 0;
    for (let at = this.#advance(width); at < this.#at; at++) number = number * 256 + (this.#bytes[at] ?? 0);
    return number;
  }

  #signed(width: number): number {
    const unusedBits = 32 - 8 * width;
    return (this.#unsigned(width) << unusedBits) >> unusedBits;
  }

  /** Passes over `length` bytes, and returns where they start. */
  #advance(length: number): number {
    const start = this.#at;
    this.#at += length;
    return start;
  }
}

function isTextAt(text: string, bytes: Uint8Array, start: number): boolean {
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) !== bytes[start + index]) return false;
  return true;
}
