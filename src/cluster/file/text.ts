/** Reads a file of bounded size and decodes it as text, with errors that name the file and the line. */
import { closeSync, openSync, readSync } from "node:fs";
import { InvalidArgumentError, messageOf } from "../../base/errors.js";
import { escapeInvisible } from "../../base/text.js";

/** Normalizing line endings takes memory for every line, so lines are counted first. */
const linesMax = 100_000;

type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** The error for a fault in a file, in the form that editors can jump to. */
export function errorAt(fileName: string, line: number, cause: string): InvalidArgumentError {
  return new InvalidArgumentError(escapeInvisible(`${fileName}:${line}: ${cause}`));
}

/** The error for a file that the system would not open or read. */
export function unreadableFileError(path: string, error: unknown): InvalidArgumentError {
  const causes = new Map<unknown, string>([
    ["ENOENT", "there is no such file; check the path"],
    ["EISDIR", "this is a directory; name a file in it"],
    ["EACCES", "this user may not read it; check its permissions"],
  ]);
  const cause = causes.get(error instanceof Error && "code" in error ? error.code : undefined) ?? messageOf(error);
  return new InvalidArgumentError(escapeInvisible(`${path}: ${cause}`), { cause: error });
}

/**
 * Reads at most `bytesMax + 1` bytes, so that the caller can tell a longer file. A pipe or a device reports no size.
 */
export function readBounded(path: string, bytesMax: number): Uint8Array {
  const buffer = Buffer.allocUnsafe(bytesMax + 1);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    let length = 0;
    while (length < buffer.length) {
      const count = readSync(descriptor, buffer, length, buffer.length - length, null);
      if (count === 0) break;
      length += count;
    }
    return buffer.subarray(0, length);
  } catch (error) {
    throw unreadableFileError(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with "\n". It guesses no code page. */
export function decodeText(bytes: Uint8Array, fileName: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const cause = `this line is not valid ${encoding.toUpperCase()}; save the file as UTF-8`;
    throw errorAt(fileName, faultyLine(bytes, encoding), cause);
  }
  const nul = text.indexOf("\0");
  if (nul >= 0) {
    const cause = "this line holds a NUL, so the file is binary or UTF-32; save it as UTF-8";
    throw errorAt(fileName, lineCount(text.slice(0, nul)), cause);
  }
  if (lineCount(text) > linesMax)
    throw errorAt(fileName, linesMax + 1, `there are over ${linesMax} lines, which is the limit`);
  return text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
}

/**
 * Detects the encoding. Without a byte-order mark, UTF-16 shows by the zero byte of its first character, which in YAML
 * and JSON is ASCII.
 */
function encodingOf([first, second]: Uint8Array): Encoding {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  if (first === 0) return "utf-16be";
  return second === 0 ? "utf-16le" : "utf-8";
}

/** The line of the first fault. The decoder does not say where it failed, so this finds the piece, and then the byte. */
function faultyLine(bytes: Uint8Array, encoding: Encoding): number {
  const pieceBytes = 16_384;
  const decodeAll = (byteByByteFrom: number): { end: number; line: number } => {
    const decoder = new TextDecoder(encoding, { fatal: true });
    let [end, line, last] = [0, 1, ""];
    try {
      while (end < bytes.length) {
        const next = end + (end < byteByByteFrom ? pieceBytes : 1);
        const text = decoder.decode(bytes.subarray(end, next), { stream: true });
        // A CR LF may be split between two pieces.
        line += lineCount(last + text) - lineCount(last);
        [end, last] = [next, text.at(-1) ?? last];
      }
    } catch {
      // The fault is in the piece that starts at `end`.
    }
    return { end, line };
  };
  return decodeAll(decodeAll(Infinity).end).line;
}

/** Counts lines, and stops at one past the limit. */
export function lineCount(text: string): number {
  const lineEnd = /\r\n?|\n/g;
  let count = 1;
  while (count <= linesMax && lineEnd.test(text)) count++;
  return count;
}
