/** Parses YAML or JSON, remembers the line of each value, and explains common mistakes. */
import { Composer, isMap, isNode, isScalar, isSeq, LineCounter, visit, type Document, type YAMLError } from "yaml";
import { messageOf, type InvalidArgumentError } from "../../base/errors.js";
import { errorAt } from "./text.js";
import { quote } from "../../base/text.js";
import { readTokens } from "./tokens.js";

/** The keys and indexes that lead from the top of a file to one of its values. */
export type Path = readonly PropertyKey[];

/** A parsed file that still knows where each of its values stood. */
export interface Source {
  /**
   * Maps (in the file's order), arrays, strings and nulls. Every scalar stays text until the schema says that it is a
   * number, so a zone may be called `007` or `true`.
   */
  content: unknown;
  lineOf(path: Path): number;
  error(path: Path, cause: string): InvalidArgumentError;
}

export function parseYaml(text: string, fileName: string): Source {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => Math.max(1, lineCounter.linePos(offset).line);
  const composer = new Composer({
    schema: "failsafe",
    customTags: ["null"],
    merge: true,
    stringKeys: true,
    uniqueKeys: false,
    prettyErrors: false,
    logLevel: "error",
  });
  const [document, second] = composer.compose(readTokens(text, fileName, lineCounter), true, text.length);
  if (document === undefined) throw errorAt(fileName, 1, "this is not a cluster file");
  const fault = document.errors[0] ?? document.warnings[0];
  if (fault !== undefined) {
    // An unclosed bracket or quote is reported at the very end, which may be past the last line.
    const line = lineAt(Math.min(fault.pos[0], text.trimEnd().length));
    throw errorAt(fileName, line, pastedCause(text.split("\n")[line - 1] ?? "") ?? syntaxCause(fault));
  }
  if (second !== undefined) {
    const cause = 'a second document starts here; a cluster file holds one, so remove the "---"';
    throw errorAt(fileName, lineAt(second.range[0]), cause);
  }

  let content: unknown;
  let mistake: Mistake | undefined;
  try {
    mistake = findMistake(document, lineAt);
    if (mistake === undefined) content = document.toJS({ mapAsMap: true });
  } catch (error) {
    throw errorAt(fileName, 1, `the file's aliases or nesting cannot be followed: ${messageOf(error)}`);
  }
  if (mistake !== undefined) throw errorAt(fileName, mistake.line, mistake.cause);

  const lineOf = (path: Path): number => lineAt(offsetOf(document, path));
  return { content, lineOf, error: (path, cause) => errorAt(fileName, lineOf(path), cause) };
}

/**
 * Explains a syntax error that comes from pasting text from a web page or a chat, where the parser's message is no
 * help.
 */
function pastedCause(line: string): string | undefined {
  if (/^\s*```/.test(line)) return "this line is a Markdown fence; remove it";
  if (/^\s*\/[/*]/.test(line)) return 'a comment starts with "#"';
  if (/(?! )\p{Zs}/u.test(line)) return "this line holds a no-break or wide space; type a plain space in its place";
  return undefined;
}

function syntaxCause(fault: YAMLError): string {
  switch (fault.code) {
    case "TAB_AS_INDENT":
      return "this line is indented with a tab; YAML needs spaces";
    case "NON_STRING_KEY":
      return "a key must be plain text";
    default:
      return `not valid YAML or JSON: ${fault.message.slice(0, 200)}`;
  }
}

interface Mistake {
  line: number;
  cause: string;
}

/** The first thing that parses, but cannot be what its author meant. */
function findMistake(document: Document, lineAt: (offset: number) => number): Mistake | undefined {
  const mistakes: Mistake[] = [];
  const anchors = new Set<string>();
  const lineOf = (node: unknown): number => lineAt(startOf(node) ?? 0);
  visit(document, (_, node) => {
    if (mistakes.length > 0) return visit.BREAK;
    if (!isNode(node)) return undefined;
    if (node.anchor !== undefined) anchors.add(node.anchor);
    if (isMap(node)) {
      const seen = new Map<string, number>();
      for (const { key } of node.items) {
        const name = String(key);
        const first = seen.get(name);
        if (first === undefined) seen.set(name, lineOf(key));
        else {
          mistakes.push({ line: lineOf(key), cause: `${quote(name)} appears twice, first on line ${first}; keep one` });
          break;
        }
      }
    } else if (isScalar(node)) {
      if (node.type === "PLAIN" && /^[“”„‘’].*[“”‘’]$/.test(String(node))) {
        mistakes.push({ line: lineOf(node), cause: `${quote(String(node))} is in curly quotes; use straight ones` });
      }
    } else if (!isSeq(node) && !anchors.has(node.source)) {
      const cause = `${quote(`*${node.source}`)} is an alias with no anchor; put text that starts with * in quotes`;
      mistakes.push({ line: lineOf(node), cause });
    }
    return undefined;
  });
  return mistakes[0];
}

/** The offset of the value at `path`, or of its deepest ancestor that the file has. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = startOf(node) ?? 0;
  for (const step of path) {
    if (isMap(node)) {
      const pair = node.items.find(({ key }) => String(key) === step);
      offset = startOf(pair?.key) ?? offset;
      node = pair?.value;
    } else if (isSeq(node) && typeof step === "number") {
      node = node.items[step];
      offset = startOf(node) ?? offset;
    } else break;
  }
  return offset;
}

function startOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}
