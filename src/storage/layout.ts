import { numberKey, type ByteString } from "../base/byte-string.js";

/** The keys and key prefixes of all the rows that a node stores. `docs/architecture.md` describes the rows. */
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
  /** The segments of the shared log follow this prefix, by number, from format 2 on. Each is written once. */
  logSegments: "l",
  /** The numbers of the oldest segment and of the next. */
  logExtent: "e",
  name: (name: ByteString): ByteString => `n${name}`,
  /** A partition's records, one letter each, follow this prefix. */
  records: (id: number): ByteString => `p${numberKey(id)}`,
  /** A placement that the records of many partitions refer to, from format 2 on. */
  placement: (number: number): ByteString => `P${numberKey(number)}`,
  /** A partition's log and state follow this prefix. */
  data: (id: number): ByteString => `d${numberKey(id)}`,
  /** The ids of the partitions with deferred work for `node` follow this prefix. */
  deferredWork: (node: string): ByteString => `o${node} `,
  /** The partitions that have an expiring key, sorted by the time at which to check them, and then by id. */
  expiryIndex: "u",
  /** The partitions with work for a topic's consumers follow this prefix, by time and id. This and the next two exist from format 2 on. */
  topicEntries: (topic: ByteString): ByteString => `be${topic}\0`,
  /** The list of a partition's entries there. */
  topicsOf: (id: number): ByteString => `bp${numberKey(id)}`,
  /** The partitions with an open slot that may add such an entry, sorted as the expiry index is. */
  openTopicSlots: "bo",
  /** The partition id from which the search for unneeded replicas continues, after a member has left. */
  replicaGcCursor: "v",
  /** The requests to delete a range, sorted by the range's first key. */
  rangeDeletions: "x",
  /** Present while the files are to be rewritten for an erasure. This and the next exist from format 2 on. */
  erasureDue: "y",
  /** The names of the partitions that `node` has yet to erase follow this prefix. */
  erasureOrders: (node: string): ByteString => `z${node} `,
  /** The changes of deleted partitions that feeds have yet to deliver, from format 2 on. */
  keptChanges: "F",
  /** The second copy of a record. It sorts far from the first, so the two are on different pages. */
  secondCopy: (key: ByteString): ByteString => `~${key}`,
};
