/** Checks single rows that a client sends. Whether they fit together is checked by the commands that read them. */
import type { ByteString } from "../../../base/byte-string.js";
import type { CollectionType } from "../keyspace.js";
import { numberAt, numberBytes, rowPrefixes } from "./layout.js";
import { isMemberKey } from "./members.js";
import { isScore } from "./sorted-set.js";
import { decodeNode, rootKey } from "./tree-nodes.js";

const isMemberData: Record<CollectionType, (data: ByteString) => boolean> = {
  hash: ({ length }) => length >= numberBytes,
  list: () => false,
  set: ({ length }) => length === numberBytes,
  zset: isScore,
};

/** Whether a command could write this row, or with null delete it. */
export function isWellFormedRow(type: CollectionType, key: ByteString, value: ByteString | null): boolean {
  if (value === null) return key !== rootKey;
  switch (key[0]) {
    case rowPrefixes.node:
      return key.length === 1 + numberBytes && decodeNode(numberAt(key, 1), value) !== undefined;
    case rowPrefixes.member:
      return isMemberKey(key) && isMemberData[type](value);
    default:
      return key[0] === rowPrefixes.text;
  }
}
