import { escapeInvisible } from "../../base/text.js";
import { print } from "./print.js";

export type Row = (string | number)[];

/** A longer cell overflows its column, rather than widening the column for every row. */
const columnWidthMax = 48;
const pageRowsMax = 1000;
const wideCharacters = /[\p{Emoji_Presentation}\p{sc=Han}\u3000-\u30ff\uac00-\ud7a3\uff01-\uff60]/gu;

/** The lines of a table whose columns are two spaces apart. */
export function tableLines(rows: Row[]): string[] {
  const cells = rows.map((row) => row.map((cell) => escapeInvisible(String(cell))));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) {
      widths[column] = Math.max(widths[column] ?? 0, Math.min(widthOf(cell), columnWidthMax));
    }
  }
  const pad = (cell: string, column: number): string =>
    cell + " ".repeat(Math.max(0, (widths[column] ?? 0) - widthOf(cell)));
  return cells.map((row) => row.map(pad).join("  ").trimEnd());
}

/** Prints a table of any length a page at a time, and nothing at all if there are no items. */
export async function printTable<Item>(
  head: Row,
  items: AsyncIterable<Item> | Iterable<Item>,
  toRow: (item: Item) => Row,
): Promise<void> {
  let page: Row[] = [];
  let hasPrintedHead = false;
  const flush = async (): Promise<void> => {
    if (page.length > 0) await print(...tableLines([head, ...page]).slice(hasPrintedHead ? 1 : 0));
    page = [];
    hasPrintedHead = true;
  };
  for await (const item of items) {
    if (page.push(toRow(item)) === pageRowsMax) await flush();
  }
  await flush();
}

/** How many columns a terminal gives the text: two for most of East Asia's letters and for emoji, none for accents. */
function widthOf(text: string): number {
  return Array.from(text.replace(wideCharacters, "..").replace(/[\p{Mn}\p{Cf}]/gu, "")).length;
}
