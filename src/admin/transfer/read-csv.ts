import { CsvError, parse } from "csv-parse";
import { quote } from "../../base/text.js";
import {
  countLineBreaks,
  fieldNamed,
  misspeltField,
  parseFields,
  recordLengthMax,
  UnreadableError,
  type FieldName,
  type Fields,
  type OnIgnored,
  type ParsedRecord,
} from "./record.js";

const delimiters = [",", ";", "\t", "|"];
/** A title, or a spreadsheet's `sep=;`, may stand above the header. */
const headerLineMax = 20;

interface Header {
  line: number;
  delimiter: string;
  names: string[];
  /** Undefined for a column that is no field. */
  columns: (FieldName | undefined)[];
  /** Whether spaces stand around the delimiters. Those in the rows are then taken for layout too, and not for data. */
  isPadded: boolean;
}

/** The header is the first line that names the columns `partition` and `key`. It also shows the delimiter. */
function findHeader(start: string): Header {
  for (const [index, text] of start.split(/\r\n?|\n/, headerLineMax).entries()) {
    for (const delimiter of delimiters) {
      const cells = text.split(delimiter);
      const names = cells.map((cell) => cell.replaceAll('"', "").trim());
      const columns = names.map(fieldNamed);
      const has = (field: "partition" | "key" | "value"): boolean =>
        columns.includes(field) || columns.includes(`${field}Base64`);
      if (!has("partition") || !has("key")) continue;
      const line = index + 1;
      for (const [at, name] of names.entries()) {
        const problem = columns[at] ? undefined : misspeltField(name);
        if (problem) throw new UnreadableError(line, `the column ${problem}`);
        if (columns[at] && columns.indexOf(columns[at]) < at)
          throw new UnreadableError(line, `the column ${quote(name)} is there twice; keep one`);
      }
      if (!has("value")) throw new UnreadableError(line, "the header has neither value nor valueBase64");
      return { line, delimiter, names, columns, isPadded: cells.slice(1).every((cell) => cell.startsWith(" ")) };
    }
  }
  throw new UnreadableError(
    1,
    'there is no header; begin CSV with a line such as "partition,key,value", and JSON Lines with an object',
  );
}

function parseRow(line: number, cells: string[], { names, columns, delimiter }: Header): ParsedRecord | undefined {
  if (cells.every((cell) => cell.trim() === "")) return undefined;
  const fields: Fields = {};
  for (const [index, cell] of cells.entries()) {
    const field = columns[index];
    if (field) fields[field] = cell;
    else if (!names[index] && cell.trim() !== "") {
      const remedy = `put a value that has ${quote(delimiter)} in double quotes`;
      return {
        line,
        problem: `it has ${quote(cell)} in column ${index + 1}, which the header does not name; ${remedy}`,
      };
    }
  }
  // Files that were joined repeat their header.
  const isHeader = columns.every((field, index) => fieldNamed(cells[index] ?? "") === field);
  return isHeader ? undefined : parseFields(line, fields);
}

function problemOf({ code, message }: CsvError): string {
  if (code === "CSV_QUOTE_NOT_CLOSED" || code === "CSV_MAX_RECORD_SIZE")
    return "it has a double quote that is not closed, or is too long";
  if (!/QUOTE/.test(code)) return message;
  return 'it has a stray double quote; put the whole cell in double quotes, and write each one inside as ""';
}

/** Reads the rows below the header. `start` is the beginning of the same text. */
export async function* readCsv(
  chunks: AsyncIterable<string>,
  start: string,
  onIgnored: OnIgnored,
): AsyncGenerator<ParsedRecord[], void> {
  const header = findHeader(start);
  for (const name of header.names) if (name !== "" && !fieldNamed(name)) onIgnored(name);
  const records: ParsedRecord[] = [];
  let line = header.line + 1;
  const parser = parse({
    delimiter: header.delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    trim: header.isPadded,
    relax_column_count: true,
    max_record_size: recordLengthMax,
    // The records are taken here, since the stream would drop those that it holds when it meets an error.
    on_record: (cells: string[]) => {
      const record = parseRow(line, cells, header);
      if (record) records.push(record);
      line += cells.reduce((lines, cell) => lines + countLineBreaks(cell), 1);
      return null;
    },
  });
  parser.on("error", () => undefined);
  async function* feed(text: string | undefined): AsyncGenerator<ParsedRecord[], void> {
    const error = await new Promise<unknown>((done) =>
      text === undefined ? parser.end(done) : parser.write(text, done),
    );
    yield records.splice(0);
    if (error instanceof CsvError) throw new UnreadableError(line, problemOf(error));
    if (error instanceof Error) throw error;
  }
  let linesToSkip = header.line;
  for await (let text of chunks) {
    for (; linesToSkip > 0; linesToSkip--) text = text.replace(/^[^\r\n]*(\r\n?|\n)?/, "");
    yield* feed(text);
  }
  yield* feed(undefined);
}
