/** Formats records as JSON Lines or CSV, so that `import` reads the same bytes back. */
import { isUtf8 } from "node:buffer";
import { stringify } from "csv-stringify/sync";
import { asBuffer, fromByteString } from "../../base/byte-string.js";
import { fieldNames, type Fields, type FileFormat, type KeyRecord } from "./record.js";

/**
 * Text in which a spreadsheet could see a formula: at its start, or after a character at which another locale's settings
 * would begin a new cell.
 */
const formula = /(^|[;\t\n])[ "'\p{Zs}\ufeff]{0,64}[=+\-@＝＋－＠]|^\t|^[ \p{Zs}]{64}/u;
/** Characters that spreadsheets and editors drop or change. */
const control = /[^\P{Cc}\t\n]/u;

const isSafeInCell = (text: string): boolean => !formula.test(text) && !control.test(text);

/** Base64 can itself begin with a plus sign. */
const base64Cell = (bytes: Buffer): string => bytes.toString("base64").replace(/^\+/, "'+");

function csvFields({ partition, key, value, ttlMs, zone }: KeyRecord): Fields {
  const fields: Fields = { ttlMs: ttlMs?.toString(), zone };
  const parts = [
    ["partition", Buffer.from(partition, "latin1")],
    ["key", Buffer.from(key, "latin1")],
    ["value", asBuffer(value)],
  ] as const;
  for (const [name, bytes] of parts) {
    const text = isUtf8(bytes) ? bytes.toString() : undefined;
    if (text !== undefined && isSafeInCell(text)) fields[name] = text;
    else fields[`${name}Base64`] = base64Cell(bytes);
  }
  return fields;
}

function jsonLine({ partition, key, value, ttlMs, zone }: KeyRecord): string {
  const bytes = asBuffer(value);
  const content = isUtf8(bytes) ? { value: bytes.toString() } : { valueBase64: bytes.toString("base64") };
  return `${JSON.stringify({ partition: fromByteString(partition), key: fromByteString(key), ...content, ttlMs, zone })}\n`;
}

/** What a file begins with, before its records. */
export function headerOf(format: FileFormat): string {
  return format === "csv" ? stringify([[...fieldNames]]) : "";
}

export function formatRecords(format: FileFormat, records: KeyRecord[]): string {
  if (format === "jsonl") return records.map(jsonLine).join("");
  return stringify(records.map(csvFields).map((fields) => fieldNames.map((name) => fields[name] ?? "")));
}
