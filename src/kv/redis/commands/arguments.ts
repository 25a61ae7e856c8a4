/** Reads the arguments that several commands on collections share, with Redis's errors. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInt64, parseInteger } from "../integers.js";
import { ceilingOfProduct, parseLongDouble } from "../long-double.js";
import { int64Max } from "../numbers.js";

/** Returns which of `words`, in lower case, the argument is. */
export function parseWord<const Word extends string>(text: ByteString | undefined, ...words: Word[]): Word {
  const lowerCase = text?.toLowerCase();
  const word = words.find((candidate) => candidate === lowerCase);
  if (word === undefined) throw syntaxError();
  return word;
}

/** `message` is the error both for a smaller number and for text that is no integer. */
export function parseAtLeast(text: ByteString | undefined, least: number, message: string): number {
  const value = parseInteger(text, message);
  if (value < least) throw new RedisError(message);
  return value;
}

export function parseCount(text: ByteString | undefined): number {
  return parseAtLeast(text, 0, "ERR value is out of range, must be positive");
}

/** Reads an integer whose sign gives a direction, so that its opposite must be an integer too. */
export function parseSignedCount(text: ByteString | undefined): bigint {
  const value = parseInt64(text);
  if (value >= -int64Max) return value;
  throw new RedisError(`ERR value is out of range, value must between ${String(-int64Max)} and ${String(int64Max)}`);
}

export function parseKeyCount(text: ByteString | undefined): number {
  return parseAtLeast(text, 1, "ERR numkeys should be greater than 0");
}

export function parseLimit(text: ByteString | undefined): number {
  return parseAtLeast(text, 0, "ERR LIMIT can't be negative") || Infinity;
}

/** The keys that follow their number, which is at `countAt`. There are none if that number is wrong. */
export function countedKeys(argv: Argv, countAt: number): ByteString[] {
  const text = argv[countAt] ?? "";
  const end = countAt + 1 + Number(text);
  return /^[1-9]\d*$/.test(text) && end <= argv.length ? argv.slice(countAt + 1, end) : [];
}

export function inPairs(args: Argv): [ByteString, ByteString][] {
  return Array.from({ length: args.length / 2 }, (_, index) => [args[2 * index] ?? "", args[2 * index + 1] ?? ""]);
}

/** Turns two inclusive indexes, which count from the end if negative, into a start and an exclusive end. */
export function rankRange(first: number, last: number, size: number): [start: number, end: number] {
  const start = first < 0 ? Math.max(0, size + first) : first;
  const end = Math.min(size, (last < 0 ? size + last : last) + 1);
  return start < end ? [start, end] : [0, 0];
}

/** Reads the seconds of a blocking command as whole milliseconds. 0 is for ever. */
export function parseTimeoutMs(text: ByteString | undefined): number {
  const seconds = parseLongDouble(text ?? "");
  if (seconds === undefined) throw new RedisError("ERR timeout is not a float or out of range");
  const timeoutMs = ceilingOfProduct(seconds, 1000n) ?? -1n;
  // Redis on x86 turns a number that overflows into a negative one.
  if (timeoutMs < 0n || timeoutMs > int64Max) throw new RedisError("ERR timeout is negative");
  return Number(timeoutMs);
}

/** The arguments of `LMPOP` and `ZMPOP`: the number of keys, the keys, one of two ends, and perhaps a count. */
export function parseMultiPop<const End extends string>(
  args: Argv,
  ...ends: End[]
): { keys: Argv; end: End; count: number } {
  const endAt = 1 + parseKeyCount(args[0]);
  const end = parseWord(args[endAt], ...ends);
  const [option, countText, extra] = args.slice(endAt + 1);
  if (option !== undefined && (option.toLowerCase() !== "count" || countText === undefined)) throw syntaxError();
  const count = parseAtLeast(countText ?? "1", 1, "ERR count should be greater than 0");
  if (extra !== undefined) throw syntaxError();
  return { keys: args.slice(1, endAt), end, count };
}
