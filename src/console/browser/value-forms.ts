/** Converts a value between its bytes, text and hexadecimal digits. */
import { ShownError } from "./errors.js";
import type { Entry } from "./model.js";

/** A line of this many bytes fits the narrowest card. */
const bytesPerLine = 8;
const digits = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

export function bytesOf({ value, valueBase64 }: Entry): Uint8Array<ArrayBuffer> {
  if (value !== null) return new TextEncoder().encode(value);
  return Uint8Array.from(atob(valueBase64 ?? ""), (character) => character.charCodeAt(0));
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => digits[byte]).join(" ");
}

/** Lines that each have an offset, the bytes from there, and those of them that are printable ASCII. */
export function hexDump(bytes: Uint8Array): string {
  const lines: string[] = [];
  for (let offset = 0; offset < bytes.length; offset += bytesPerLine) {
    const line = bytes.subarray(offset, offset + bytesPerLine);
    const text = String.fromCharCode(...line).replace(/[^ -~]/g, ".");
    lines.push(`${offset.toString(16).padStart(5, "0")} ${toHex(line).padEnd(3 * bytesPerLine)}${text}`);
  }
  return lines.join("\n");
}

export function fromHex(text: string): Uint8Array<ArrayBuffer> {
  const joined = text.replace(/\s/g, "");
  if (joined.length % 2 !== 0 || /[^\da-f]/i.test(joined))
    throw new ShownError("each byte must be two hexadecimal digits, such as 0a");
  const byteAt = (_: unknown, index: number): number => parseInt(joined.slice(2 * index, 2 * index + 2), 16);
  return Uint8Array.from({ length: joined.length / 2 }, byteAt);
}
