import { messageOf } from "../../base/errors.js";
import {
  fieldNamed,
  misspeltField,
  parseFields,
  recordLengthMax,
  UnreadableError,
  type Fields,
  type OnIgnored,
  type ParsedRecord,
} from "./record.js";

const oneObjectToALine = "write one JSON object on each line";

function parseLine(line: number, text: string, onIgnored: OnIgnored): ParsedRecord {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    return { line, problem: `it is not JSON (${messageOf(error)}); ${oneObjectToALine}` };
  }
  if (typeof parsed !== "object" || parsed === null || Array.isArray(parsed))
    return { line, problem: `it is not an object; ${oneObjectToALine}` };
  const fields: Fields = {};
  for (const [name, value] of Object.entries<unknown>({ ...parsed })) {
    const field = fieldNamed(name);
    const problem = field ? undefined : misspeltField(name);
    if (problem) return { line, problem };
    if (!field) onIgnored(name);
    if (!field || value === null) continue;
    if (field in fields) return { line, problem: `it has ${field} twice; keep one` };
    // Other JSON is refused, as it would not be stored as it was written: 1.0 would become 1, and a long number be rounded.
    if (typeof value === "string" || (field === "ttlMs" && typeof value === "number")) fields[field] = String(value);
    else
      return { line, problem: `its ${field} is not ${field === "ttlMs" ? "a number" : "a string; put it in quotes"}` };
  }
  return parseFields(line, fields);
}

/** Reads one object from each line that is not blank. */
export async function* readJsonLines(
  chunks: AsyncIterable<string>,
  onIgnored: OnIgnored,
): AsyncGenerator<ParsedRecord[], void> {
  let [line, unfinished] = [1, ""];
  const parseAll = (lines: string[]): ParsedRecord[] =>
    lines.flatMap((text) => {
      // Trimming also removes the byte-order marks of files that were joined.
      const [number, trimmed] = [line++, text.trim()];
      if (trimmed.startsWith("[") && number === 1)
        throw new UnreadableError(1, `it begins a JSON array; ${oneObjectToALine}, as "jq -c '.[]'" does`);
      return trimmed === "" ? [] : parseLine(number, trimmed, onIgnored);
    });
  for await (const chunk of chunks) {
    const [first = "", ...others] = chunk.split(/\r\n?|\n/);
    const lines = [unfinished + first, ...others];
    unfinished = lines.pop() ?? "";
    yield parseAll(lines);
    if (unfinished.length > recordLengthMax) throw new UnreadableError(line, `it is too long; ${oneObjectToALine}`);
  }
  yield parseAll([unfinished]);
}
