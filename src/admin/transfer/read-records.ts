/** Turns a stream of bytes into records, whichever format and encoding it has. */
import { backupMagic } from "../backup-format.js";
import { readCsv } from "./read-csv.js";
import { readJsonLines } from "./read-json-lines.js";
import { countLineBreaks, UnreadableError, type FileFormat, type OnIgnored, type ParsedRecord } from "./record.js";

/** How much text is looked at to tell the format, and to find a CSV file's header. */
const startLength = 16 * 1024;
/** How a spreadsheet or another ZIP file, a gzip file and a backup begin. */
const otherFormats = ["PK\x03\x04", "\x1f\x8b", backupMagic];

/** A file of UTF-16 begins with a byte-order mark, or else with an ASCII character, of which one byte is 0. */
function encodingOf([first, second]: Buffer): string {
  if (second === 0 || (first === 0xff && second === 0xfe)) return "utf-16le";
  return first === 0 || (first === 0xfe && second === 0xff) ? "utf-16be" : "utf-8";
}

/** Joins the first chunks until they have this length, or are all that there is. */
async function takeStart(chunks: AsyncIterator<Buffer>, length: number): Promise<Buffer> {
  let start = Buffer.alloc(0);
  while (start.length < length) {
    const next = await chunks.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  return start;
}

async function* decodeText(start: Buffer, rest: AsyncIterator<Buffer>): AsyncGenerator<string, void> {
  const encoding = encodingOf(start);
  const decoder = new TextDecoder(encoding, { fatal: true });
  let line = 1;
  const decode = (bytes?: Buffer): string => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      // The chunk may begin within a character, which is no fault.
      const [before = ""] = new TextDecoder(encoding)
        .decode(bytes)
        .replace(/^\ufffd{1,3}/, "")
        .split("\ufffd", 1);
      throw new UnreadableError(
        line + countLineBreaks(before),
        `it is not ${encoding.toUpperCase()} text; save the file as UTF-8`,
      );
    }
  };
  let held = "";
  for (let next: IteratorResult<Buffer> = { value: start }; !next.done; next = await rest.next()) {
    const text = held + decode(next.value);
    // A CR waits for the next chunk, so that no CRLF is split.
    held = text.endsWith("\r") ? "\r" : "";
    const whole = text.slice(0, text.length - held.length);
    line += countLineBreaks(whole);
    yield whole;
  }
  yield held + decode();
}

/**
 * Yields the records in batches, the bad ones among them. Without a `format`, text that begins with a brace is JSON Lines
 * and any other is CSV. If the rest cannot be read, the last record says why.
 */
export async function* readRecords(
  bytes: AsyncIterable<Buffer>,
  format: FileFormat | undefined,
  onIgnored: OnIgnored,
): AsyncGenerator<ParsedRecord[], void> {
  const chunks = bytes[Symbol.asyncIterator]();
  try {
    const startBytes = await takeStart(chunks, startLength);
    const start = new TextDecoder(encodingOf(startBytes)).decode(startBytes.subarray(0, startLength));
    if (otherFormats.some((magic) => startBytes.toString("latin1", 0, magic.length) === magic)) {
      const remedy = 'save a spreadsheet as CSV, unpack a compressed file, and give a backup to "dpaxos restore"';
      throw new UnreadableError(1, `it is neither JSON Lines nor CSV; ${remedy}`);
    }
    const text = decodeText(startBytes, chunks);
    const isJson = format ? format === "jsonl" : /^\s*([{[]|$)/.test(start);
    yield* isJson ? readJsonLines(text, onIgnored) : readCsv(text, start, onIgnored);
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error;
    yield [{ line: error.line, problem: error.message }];
  } finally {
    await chunks.return?.();
  }
}
