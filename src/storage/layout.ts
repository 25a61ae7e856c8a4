import { numberKey, type ByteString } from "../base/byte-string.js";

/** Where a node keeps what. `docs/architecture.md` describes the rows. */
export const layout = {
  identity: "i",
  /** The node's latest starts, and the number of the last commit of the present one. */
  starts: "s",
  lastCommit: "c",
  /** The latest start of each peer, and how far it said its disk was synced. */
  peerStarts: "w",
  /** The id of the partition from which the scrub goes on after a restart. */
  scrubCursor: "r",
  genesis: "g",
  membership: "m",
  /** What the node adds to its wall clock, from format 2 on. */
  clockAdjustment: "a",
  /** The number of the last commit of the journal that LMDB has. */
  journalPosition: "j",
  name: (name: ByteString): ByteString => `n${name}`,
  /** A partition's records, one letter each, follow this prefix. */
  records: (id: number): ByteString => `p${numberKey(id)}`,
  /** A partition's log and state follow this prefix. */
  data: (id: number): ByteString => `d${numberKey(id)}`,
  /** The ids of the partitions with work that waits for `node` follow this prefix. */
  deferredWork: (node: string): ByteString => `o${node} `,
  /** The partitions with a key that expires, by the time at which to look at them and their id. */
  expiryIndex: "u",
  /** The id from which the node goes on through its copies, after another has left. */
  replicaGcCursor: "v",
  /** Ranges that are being removed, by their first key. */
  rangeDeletions: "x",
  /** The second copy of a record. It sorts far from the first, so the two are on different pages. */
  secondCopy: (key: ByteString): ByteString => `~${key}`,
};
