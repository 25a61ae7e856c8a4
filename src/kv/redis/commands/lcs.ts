/** `LCS`, the longest common subsequence of two strings. */
import type { ByteString } from "../../../base/byte-string.js";
import { twoKeys, type Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import type { Reply } from "../reply.js";
import { parseWord } from "./arguments.js";
import { reading } from "./rows.js";

/** Neighbouring bytes that both strings have, and where they start in each. */
interface Match {
  leftAt: number;
  rightAt: number;
  length: number;
}

/** Returns the parts of the subsequence, the last one first. Among subsequences of one length it picks as Redis does. */
function matchesOf(keyspace: Keyspace, left: ByteString, right: ByteString): Match[] {
  const width = right.length + 1;
  const cells = (left.length + 1) * width;
  // The bound on work keeps the shorter string, and so each length in the table, far below 2^16.
  keyspace.charge(cells * Uint16Array.BYTES_PER_ELEMENT);
  const table = new Uint16Array(cells);
  const lengthAt = (row: number, column: number): number => table[row * width + column] ?? 0;
  const isSame = (row: number, column: number): boolean => left.charCodeAt(row - 1) === right.charCodeAt(column - 1);
  for (let row = 1; row <= left.length; row++)
    for (let column = 1; column < width; column++)
      table[row * width + column] = isSame(row, column)
        ? lengthAt(row - 1, column - 1) + 1
        : Math.max(lengthAt(row - 1, column), lengthAt(row, column - 1));

  const matches: Match[] = [];
  for (let [row, column] = [left.length, right.length]; row > 0 && column > 0;) {
    let length = 0;
    for (; row > 0 && column > 0 && isSame(row, column); row--, column--) length++;
    if (length > 0) matches.push({ leftAt: row, rightAt: column, length });
    else if (lengthAt(row - 1, column) > lengthAt(row, column - 1)) row--;
    else column--;
  }
  return matches;
}

function lcs(keyspace: Keyspace, args: Argv): Reply {
  const [left = "", right = ""] = args.slice(0, 2).map((key) => {
    if ((keyspace.find(key)?.type ?? "string") === "string") return keyspace.getString(key);
    throw new RedisError("ERR The specified keys must contain string values");
  });
  const options = new Set<string>();
  let lengthMin = 0;
  for (let at = 2; at < args.length; at++) {
    const option = parseWord(args[at], "idx", "len", "withmatchlen", "minmatchlen");
    options.add(option);
    if (option !== "minmatchlen") continue;
    if (++at === args.length) throw syntaxError();
    lengthMin = parseInteger(args[at]);
  }
  if (options.has("idx") && options.has("len"))
    throw new RedisError("ERR If you want both the length and indexes, please just use IDX.");

  const matches = matchesOf(keyspace, left, right);
  const common = matches.reduce((text, { leftAt, length }) => left.slice(leftAt, leftAt + length) + text, "");
  if (!options.has("idx")) return options.has("len") ? common.length : common;
  const ranges = matches
    .filter(({ length }) => length >= lengthMin)
    .map(({ leftAt, rightAt, length }) => [
      [leftAt, leftAt + length - 1],
      [rightAt, rightAt + length - 1],
      ...(options.has("withmatchlen") ? [length] : []),
    ]);
  return { type: "map", items: ["matches", ranges, "len", common.length] };
}

export const lcsCommand = reading("lcs", -3, lcs, { keys: twoKeys });
