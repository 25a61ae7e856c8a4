/** Which partition a Redis key is in, and its name there. */
import { isUtf8, type ByteString } from "../../base/byte-string.js";
import { nameProblem } from "../limits.js";
import { binaryPrefix } from "./entry-keys.js";

/** The partition of the keys without a tag, and of those whose tag cannot be a partition's name. */
const sharedPartition = "redis";

export interface Place {
  partition: ByteString;
  /** The key under which the SDK finds a string. */
  name: ByteString;
}

/** The text between the first `{` and the next `}`, unless that is empty. */
export function hashTagOf(key: ByteString): ByteString | undefined {
  const start = key.indexOf("{") + 1;
  const end = start === 0 ? -1 : key.indexOf("}", start);
  return end > start ? key.slice(start, end) : undefined;
}

export function partitionOf(key: ByteString): ByteString {
  const tag = hashTagOf(key);
  return tag === undefined || nameProblem(tag) ? sharedPartition : tag;
}

/**
 * Whether a key is stored under its whole text. Others lose the tag at their start. `a{t}` keeps its text, so `{t}a{t}`
 * must too, or the two would have one name.
 */
function isStoredWhole(text: ByteString, partition: ByteString): boolean {
  if (partition === sharedPartition) return true;
  const tag = `{${partition}}`;
  let start = 0;
  while (text.startsWith(tag, start)) start += tag.length;
  return start === text.length || hashTagOf(text.slice(start)) === partition;
}

export function placeOf(key: ByteString): Place {
  const partition = partitionOf(key);
  const text = isStoredWhole(key, partition) ? key : key.slice(partition.length + 2);
  return { partition, name: text !== "" && isUtf8(text) ? text : binaryPrefix + text };
}

/** The reverse of `placeOf`. Undefined if no Redis key leads there, as in a partition with `}` in its name. */
export function keyAt({ partition, name }: Place): ByteString | undefined {
  const text = name.startsWith(binaryPrefix) ? name.slice(binaryPrefix.length) : name;
  const key = isStoredWhole(text, partition) ? text : `{${partition}}${text}`;
  return partitionOf(key) === partition ? key : undefined;
}
