/** Splits a cluster file into YAML's tokens, and refuses one that is too large before any of it is checked. */
import { CST, Lexer, Parser, type LineCounter } from "yaml";
import { zonesMax } from "../../model/cluster-config.js";
import { errorAt } from "./text.js";

const depthMax = 64;
/** The most entries in one list or mapping. The longest that a file can need is its list of policies. */
const entriesMax = 10_000;
const aliasesMax = 1000;
/**
 * The most pieces (words, punctuation and escapes) in a file. It allows the most zones, each listing the most nodes.
 */
const piecesMax = 75_000;
/** Each round-trip time has four pieces: the zone, a colon, the number and a comma. */
const rttPiecesMax = 4 * zonesMax * (zonesMax + 1);
const blanks = new Set(["space", "newline", "comment", "scalar", "doc-mode"]);

function isCollection(token: CST.Token | undefined): token is CST.BlockMap | CST.BlockSequence | CST.FlowCollection {
  return CST.isCollection(token);
}

/** Whether the parser is in a row of `rttMs` of plausible size. `stack` holds the document and its open collections. */
function isInRttRow([, top, table, row, deeper]: CST.Token[]): boolean {
  if (!isCollection(top) || !isCollection(table) || !isCollection(row) || isCollection(deeper)) return false;
  const key = top.items.at(-1)?.key;
  const fits = Math.max(table.items.length, row.items.length) <= zonesMax + 1;
  return fits && CST.isScalar(key) && /^["']?rttMs["']?$/.test(key.source);
}

function escapesIn(lexeme: string): number {
  let count = 0;
  for (let at = lexeme.indexOf("\\"); at >= 0; at = lexeme.indexOf("\\", at + 2)) count++;
  return count;
}

/**
 * Returns the file's tokens. It stops early at a syntax error or a second document, which the caller will refuse. The
 * limits exist because the YAML library takes seconds and hundreds of megabytes to build a megabyte of small values,
 * and overflows the stack on deep nesting.
 */
export function readTokens(text: string, fileName: string, lineCounter: LineCounter): CST.Token[] {
  const parser = new Parser(lineCounter.addNewLine);
  const tokens: CST.Token[] = [];
  const counts = { pieces: 0, rttPieces: 0, aliases: 0, documents: 0 };
  const refuse = (cause: string): never => {
    throw errorAt(fileName, lineCounter.lineStarts.length, cause);
  };
  lineCounter.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      tokens.push(token);
      if (token.type === "error" || (token.type === "document" && ++counts.documents > 1)) return tokens;
    }
    const type = CST.tokenType(lexeme);
    if (type !== null && blanks.has(type)) continue;
    const { stack } = parser;
    if (stack.length > depthMax)
      refuse("this is nested too deeply for a cluster file; check the brackets and the indentation");
    if (stack.some((open) => isCollection(open) && open.items.length > entriesMax + 1))
      refuse(`this list or mapping has over ${entriesMax} entries, which is the limit`);
    if (type === "alias" && ++counts.aliases > aliasesMax)
      refuse(`the file has over ${aliasesMax} aliases, which is the limit`);
    if (counts.rttPieces < rttPiecesMax && isInRttRow(stack)) counts.rttPieces++;
    else counts.pieces++;
    if (type === "double-quoted-scalar") counts.pieces += escapesIn(lexeme);
    if (counts.pieces > piecesMax)
      refuse(`the file has over ${piecesMax} words and marks besides its round-trip times, which is the limit`);
  }
  return [...tokens, ...parser.end()];
}
