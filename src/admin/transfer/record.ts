/** The record that `import` reads and `export` writes: one key of one partition. Both file formats have the same fields. */
import { isUtf8 } from "node:buffer";
import { asBuffer, toByteString, type ByteString } from "../../base/byte-string.js";
import { quote } from "../../base/text.js";
import { keyProblem, nameProblem, ttlProblem, valueProblem } from "../../kv/limits.js";
import { zoneOrNodeProblem } from "../../model/policy-limits.js";

export type FileFormat = "jsonl" | "csv";

/** In the order of an export's columns. */
export const fieldNames = [
  "partition",
  "key",
  "value",
  "valueBase64",
  "ttlMs",
  "zone",
  "partitionBase64",
  "keyBase64",
] as const;
export type FieldName = (typeof fieldNames)[number];
export type Fields = Partial<Record<FieldName, string>>;

export interface KeyRecord {
  partition: ByteString;
  key: ByteString;
  value: Uint8Array;
  ttlMs: number | undefined;
  /** Where the partition is created if it does not exist. */
  zone: string | undefined;
}

/** What one record of a file holds, or what is wrong with it. `line` is the line on which it begins. */
export type ParsedRecord = { line: number } & ({ record: KeyRecord } | { problem: string });

/** A record cannot be longer, even with a value of the largest size and every character of it escaped. */
export const recordLengthMax = 8 * 1024 * 1024;

const fieldsByPlainName = new Map(fieldNames.map((name) => [name.toLowerCase(), name]));

/** The field that a column's or a property's name stands for, whatever its case, spaces and underscores. */
export function fieldNamed(name: string): FieldName | undefined {
  return fieldsByPlainName.get(name.toLowerCase().replace(/[\s_-]/g, ""));
}

/** Gets the name of each column or property that is no field, and is ignored. */
export type OnIgnored = (name: string) => void;

/** The problem with a name that is no field, if it was probably meant as one. Ignoring that would lose its data. */
export function misspeltField(name: string): string | undefined {
  if (!/^\s*(part|key|val|base64|ttl|expir|zone)/i.test(name)) return undefined;
  return `${quote(name)} is no field; the fields are partition, key, value or valueBase64, ttlMs and zone`;
}

class BadField extends Error {}

/** Takes both alphabets, with or without padding. An apostrophe in front keeps a spreadsheet from seeing a formula. */
function fromBase64(field: FieldName, text: string): Buffer {
  const digits = text.replace(/\s/g, "").replace(/^'|={1,2}$/g, "");
  if (/[^\w+/-]/.test(digits) || digits.length % 4 === 1) throw new BadField(`${field} is not base64: ${quote(text)}`);
  return Buffer.from(digits, "base64");
}

function bytesOf(fields: Fields, name: "partition" | "key" | "value"): Buffer {
  const [text, encoded] = [fields[name], fields[`${name}Base64`]];
  if (text && encoded) throw new BadField(`it has both ${name} and ${name}Base64; keep one`);
  if (text === undefined && encoded === undefined) throw new BadField(`it has no ${name}`);
  if (encoded) return fromBase64(`${name}Base64`, encoded);
  if (text?.isWellFormed() === false) throw new BadField(`its ${name} is not well-formed Unicode`);
  return Buffer.from(text ?? "");
}

function textOf(fields: Fields, name: "partition" | "key"): ByteString {
  const text = fields[name];
  if (text?.isWellFormed() && !fields[`${name}Base64`]) return toByteString(text);
  const bytes = bytesOf(fields, name);
  if (!isUtf8(bytes)) throw new BadField(`its ${name} is not UTF-8 text; only a value can be binary`);
  return asBuffer(bytes).toString("latin1");
}

/** A spreadsheet may write 60000 as 60000.0 or 6.00E+04. Any other separator could mean either thousands or decimals. */
function ttlOf(given = ""): number | undefined {
  const text = given.trim();
  if (text === "") return undefined;
  const ttlMs = /^\d+([.,]00?)?$|^\d([.,]\d+)?e\+?\d\d?$/i.test(text) ? Number(text.replace(",", ".")) : 0;
  if (ttlMs > 0 && Number.isInteger(ttlMs)) return ttlMs;
  throw new BadField(
    `ttlMs is ${quote(given)}; write a number of milliseconds in digits only, such as 60000, or nothing`,
  );
}

/** Checks the fields against the limits of a put. */
export function parseFields(line: number, fields: Fields): ParsedRecord {
  try {
    const zone = fields.zone?.trim();
    const record: KeyRecord = {
      partition: textOf(fields, "partition"),
      key: textOf(fields, "key"),
      value: bytesOf(fields, "value"),
      ttlMs: ttlOf(fields.ttlMs),
      zone: zone === "" ? undefined : zone,
    };
    const problem =
      nameProblem(record.partition) ??
      keyProblem(record.key) ??
      valueProblem(record.value.length) ??
      ttlProblem(record.ttlMs) ??
      (zone ? zoneOrNodeProblem("zone", zone) : undefined);
    return problem ? { line, problem: problem.message } : { line, record };
  } catch (error) {
    if (error instanceof BadField) return { line, problem: error.message };
    throw error;
  }
}

/** A fault after which the rest of a file cannot be read. */
export class UnreadableError extends Error {
  readonly line: number;

  constructor(line: number, problem: string) {
    super(problem);
    this.line = line;
  }
}

export function countLineBreaks(text: string): number {
  return text.match(/\r\n?|\n/g)?.length ?? 0;
}
