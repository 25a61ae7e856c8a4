/** The kinds of row that a collection has, and the fields that they share. */
import type { ByteString } from "../../../base/byte-string.js";
import { malformedCollection } from "../errors.js";
import type { Collection } from "../keyspace.js";

export const rowPrefixes = Object.freeze({
  /** By a member's name: its score, or its place in the order and its value. */
  member: "m",
  /** By id: a node of the collection's tree. */
  node: "n",
  /** The whole of an element that is too long for the tree. */
  text: "t",
});

/** An element in the tree shares its row with others. Listing or adding one is charged as this many bytes besides. */
export const elementCost = 64;

/** The length of a `numberKey`. */
export const numberBytes = 6;

/** Ids and counts are below this, which leaves them room to grow within a `numberKey`. */
export const numberMax = 2 ** 47;

/** The number that `numberKey` put at `start`. */
export function numberAt(bytes: ByteString, start: number): number {
  let value = 0;
  for (let index = start; index < start + numberBytes; index++) value = value * 256 + bytes.charCodeAt(index);
  return value;
}

/** Reads a row that another row of the collection refers to. */
export function requiredRow(rows: Collection, key: ByteString): ByteString {
  const row = rows.get(key);
  if (row === undefined) throw malformedCollection();
  return row;
}
