/** Picks elements by rank, for `HRANDFIELD`, `SRANDMEMBER`, `SPOP` and `ZRANDMEMBER`. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import type { Keyspace } from "../keyspace.js";
import { int64Max } from "../numbers.js";
import { parseSignedCount, parseWord } from "./arguments.js";

/** A pick may read no new row, so it is charged as this many bytes. */
const pickCost = 256;

export function randomRank(keyspace: Keyspace, size: number): number {
  return Math.floor(keyspace.random() * size);
}

/** A positive count gives distinct ranks, and all of them in order if it reaches `size`. A negative one may repeat. */
export function randomRanks(keyspace: Keyspace, size: number, count: number): number[] {
  const length = count < 0 ? -count : Math.min(count, size);
  keyspace.charge(length * pickCost);
  if (count < 0) return Array.from({ length }, () => randomRank(keyspace, size));
  if (count >= size) return Array.from({ length }, (_, rank) => rank);
  // The first steps of a Fisher-Yates shuffle. The map holds only the places that have been swapped.
  const swapped = new Map<number, number>();
  return Array.from({ length }, (_, step) => {
    const place = step + randomRank(keyspace, size - step);
    const rank = swapped.get(place) ?? place;
    swapped.set(place, swapped.get(step) ?? step);
    return rank;
  });
}

/** Reads a count, and perhaps the word that asks for values or scores. */
export function parsePicks([text, word, extra]: Argv, withWord: ByteString): { count: number; withData: boolean } {
  const count = parseSignedCount(text);
  if (word === undefined) return { count: Number(count), withData: false };
  if (extra !== undefined) throw syntaxError();
  parseWord(word, withWord);
  if (count < -int64Max / 2n || count > int64Max / 2n) throw new RedisError("ERR value is out of range");
  return { count: Number(count), withData: true };
}
