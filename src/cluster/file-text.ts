import { closeSync, openSync, readSync } from "node:fs";
import { InvalidArgumentError, messageOf } from "../errors.js";

type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** The error for a fault in a file, in the form that editors can jump to. */
export function errorAt(fileName: string, line: number, cause: string): InvalidArgumentError {
  return new InvalidArgumentError(escapeInvisible(`${fileName}:${line}: ${cause}`));
}

/** The error for a file that the system would not open or read. */
export function unreadable(path: string, error: unknown): InvalidArgumentError {
  const causes = new Map<unknown, string>([
    ["ENOENT", "there is no such file; check the path"],
    ["EISDIR", "this is a directory; name a file in it"],
    ["EACCES", "this user may not read it; check its permissions"],
  ]);
  const cause = causes.get(error instanceof Error && "code" in error ? error.code : undefined) ?? messageOf(error);
  return new InvalidArgumentError(escapeInvisible(`${path}: ${cause}`), { cause: error });
}

/** Stops one byte past the bound, since a pipe or a device has no size to ask for. */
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
    throw unreadable(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Spells out the characters that would break a line, steer a terminal, or pass for a plain space. */
export function escapeInvisible(text: string): string {
  return text.replace(/(?! )[\p{Cc}\p{Cs}\p{Z}\p{Bidi_Control}\u200b\u2060\ufeff]/gu, (character) => {
    if (character === "\n") return "\\n";
    if (character === "\r") return "\\r";
    if (character === "\t") return "\\t";
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** Someone's text as a message shows it: in quotes, and cut short. */
export function quote(text: string): string {
  return escapeInvisible(JSON.stringify(text.length > 70 ? `${text.slice(0, 67)}...` : text));
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with "\n". It guesses no code page. */
export function decodeText(bytes: Uint8Array, fileName: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const cause = `this line is not valid ${encoding.toUpperCase()}; save the file as UTF-8`;
    throw errorAt(fileName, lineCount(validStart(bytes, encoding)), cause);
  }
  const nul = text.indexOf("\0");
  if (nul >= 0) {
    const cause = "this line holds a NUL, so the file is binary or UTF-32; save it as UTF-8";
    throw errorAt(fileName, lineCount(text.slice(0, nul)), cause);
  }
  return text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
}

/** Without a mark, UTF-16 shows by the zero in its first character, which in YAML and JSON is ASCII. */
function encodingOf([first, second]: Uint8Array): Encoding {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  if (first === 0) return "utf-16be";
  return second === 0 ? "utf-16le" : "utf-8";
}

/** The text before the first fault. The decoder does not say where it failed, so this bisects. */
function validStart(bytes: Uint8Array, encoding: Encoding): string {
  let text = "";
  let good = 0;
  let bad = bytes.length + 1;
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    try {
      text = new TextDecoder(encoding, { fatal: true }).decode(bytes.subarray(0, middle), { stream: true });
      good = middle;
    } catch {
      bad = middle;
    }
  }
  return text;
}

function lineCount(text: string): number {
  return text.split(/\r\n|\r|\n/).length;
}
