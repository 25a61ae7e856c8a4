import type { ByteString } from "../../../base/byte-string.js";

const spaces = /[ \t\r\n\v\f]*/y;
/** Plain text, then at most one quoted part, which must end the word. */
const word = /([^ \t\r\n"']*)(?:"((?:[^"\\]|\\[^])*)"|'((?:[^'\\]|\\'|\\(?!'))*)')?(?=[ \t\r\n\v\f]|$)/y;
const escapes: Record<string, string> = { n: "\n", r: "\r", t: "\t", b: "\b", a: "\x07" };

function unescape(quoted: string): ByteString {
  return quoted.replace(/\\(?:x([\da-fA-F]{2})|([^]))/g, (_, hex: string | undefined, other: string) =>
    hex === undefined ? (escapes[other] ?? other) : String.fromCharCode(parseInt(hex, 16)),
  );
}

/** The words of an inline command, which is a line as a person types it. Undefined if its quotes do not balance. */
export function splitInline(line: ByteString): ByteString[] | undefined {
  const words: ByteString[] = [];
  for (let at = 0; ; at = word.lastIndex) {
    spaces.lastIndex = at;
    spaces.test(line);
    if (spaces.lastIndex === line.length) return words;
    word.lastIndex = spaces.lastIndex;
    const match = word.exec(line);
    if (!match) return undefined;
    const [, plain = "", double = "", single = ""] = match;
    words.push(plain + unescape(double) + single.replaceAll("\\'", "'"));
  }
}
