import { directoryName } from "../cluster/genesis.js";
import { listingKey, readListing } from "../directory/listing.js";
import { fromByteString, prefixEnd } from "../base/byte-string.js";
import { nodesOf } from "../paxos/quorums.js";
import { callFields, checkFields, checkName, checkObject, isStale } from "./arguments.js";
import { clusterStatus } from "./cluster-status.js";
import { grant } from "./device-tokens.js";
import { newPartition } from "./new-partition.js";
import { createFeed, deleteFeed, listFeeds, openFeed } from "./feeds/calls.js";
import type { Feed } from "./feeds/feed.js";
import type { CreateFeedOptions, FeedOptions, FeedSummary } from "./feeds/types.js";
import { Partition } from "./partition.js";
import { pagesOf } from "./pages.js";
import { Session } from "./session.js";
import { transactAcross } from "./transact.js";
import type { ClientTransaction, ClientTxn, ClientTxnResult } from "./transaction-types.js";
import { runTxnAcross } from "./txn.js";
import { top } from "./top.js";
import type {
  TopOptions,
  TopReport,
  CallOptions,
  ClusterStatus,
  ConnectOptions,
  GrantOptions,
  NewPartitionOptions,
  PartitionOptions,
  ReadOptions,
  PartitionSummary,
} from "./types.js";
import type { ConsumeOptions, MessagesOptions, StoredMessage } from "./queue-types.js";
import { QueueConsumer } from "./queues/consumer.js";
import { allMessages } from "./queues/listing.js";

/**
 * A connection to a cluster, from `connect`. It serves any number of partitions and concurrent calls, so a process
 * needs only one.
 */
export class Client implements AsyncDisposable {
  readonly #session: Session;

  /** Use `connect`. */
  constructor(session: Session) {
    this.#session = session;
  }

  /** The client's zone. Partitions that it creates start there, and partitions that follow it move there. */
  get zone(): string {
    return this.#session.connection.zone;
  }

  /** The cluster's zones, in the order of the cluster file. */
  get zones(): string[] {
    return this.#session.zones;
  }

  /**
   * Returns a handle on the partition, which need not exist. This does no I/O. It throws if the name is empty, too long
   * or not well-formed Unicode.
   */
  partition(name: string, options: PartitionOptions = {}): Partition {
    return new Partition(this.#session, name, options);
  }

  /**
   * Creates a partition in this zone under a generated name, and returns a handle on it. That needs no other zone, so it also
   * works in one that is cut off. A call that fails may leave an empty partition behind.
   */
  newPartition(options: NewPartitionOptions = {}): Promise<Partition> {
    return newPartition(this.#session, options);
  }

  /**
   * Lists the cluster's partitions in the order of their names, or only those whose names start with `prefix`. On a
   * secured cluster, a client sees only those on which it is granted `list`. With `consistency: "stale"` it also answers while
   * a zone is down, and may then lack the names that were last generated there.
   */
  async *partitions(options: ReadOptions & { prefix?: string } = {}): AsyncGenerator<PartitionSummary, void> {
    const { prefix = "", timeoutMs, signal } = checkObject("the options", options);
    const start = listingKey(prefix === "" ? "" : checkName(prefix));
    const range = {
      start,
      end: prefixEnd(start),
      limit: Number.MAX_SAFE_INTEGER,
      reverse: false,
      mayLag: isStale(options) || undefined,
    };
    for await (const { entries } of pagesOf(this.#session, directoryName, range, { timeoutMs, signal })) {
      for (const listing of entries.map(readListing)) {
        if (listing.type === "deleted") continue;
        const { birth: descriptor, view } = listing;
        const leaderZones = this.#session.connection.topology.zonesOf(nodesOf(view.electorate));
        yield { name: fromByteString(descriptor.name), id: descriptor.id, leaderZones, policy: view.rules.policy };
      }
    }
  }

  /**
   * Has a node sign a token with which a device can use one partition over HTTP or a WebSocket. The token never allows
   * more than this client's user may do, also if that user loses a right later.
   */
  async grant(options: GrantOptions): Promise<string> {
    return (await grant(this.#session, options)).token;
  }

  /**
   * Runs `body` as one strictly serializable transaction over up to 32 partitions, and resolves with its result. After a
   * conflict `body` runs again, so it should have no other side effects. A run that is going to be repeated may see one
   * partition before a change and another after it, but its result or error never reaches the caller.
   *
   * It draws none of several partitions to this zone, unless `follow` is true here or in `tx.partition`.
   */
  transact<T>(body: (tx: ClientTransaction) => T | Promise<T>, options: CallOptions = {}): Promise<T> {
    return transactAcross(this.#session, body, options);
  }

  /**
   * Runs operations in up to 32 partitions atomically, if every check holds. A failed check gives `ok: false`, not an error. It
   * needs no read before its commit, so prefer it to `transact` where the writes do not depend on what is read.
   *
   * It draws none of several partitions to this zone, unless `follow` is true.
   */
  async txn(txn: ClientTxn, options: CallOptions = {}): Promise<ClientTxnResult> {
    return runTxnAcross(this.#session, txn, checkFields("the options", options, callFields));
  }

  /**
   * Creates a change feed, which has every write that begins after this has resolved. It resolves with false if the same
   * feed exists, and needs an operator's credentials on a secured cluster.
   */
  createFeed(name: string, options: CreateFeedOptions = {}): Promise<boolean> {
    return createFeed(this.#session, name, options);
  }

  /** Deletes a feed with the changes that it has not delivered. It resolves with false if there is none. */
  deleteFeed(name: string, options: CallOptions = {}): Promise<boolean> {
    return deleteFeed(this.#session, name, options);
  }

  /** Lists the feeds that this client may read, by name. */
  feeds(options: CallOptions = {}): Promise<FeedSummary[]> {
    return listFeeds(this.#session, options);
  }

  /** Returns a consumer of the feed, to be read with `for await`. A batch comes again until it is acknowledged. */
  feed(name: string, options: FeedOptions = {}): Feed {
    return openFeed(this.#session, name, options);
  }

  /**
   * Takes the messages of a queue from all partitions, as they come due. Each is delivered at least once, to a consumer in its
   * partition's zone if there is one. This throws only for a bad argument.
   */
  consume(queue: string, options: ConsumeOptions = {}): QueueConsumer {
    return new QueueConsumer(this.#session, queue, options);
  }

  /** Lists a queue's stored messages in all partitions, or in those whose names start with `prefix`. It leases none. */
  messages(queue: string, options: MessagesOptions & { prefix?: string } = {}): AsyncGenerator<StoredMessage, void> {
    return allMessages(this.#session, queue, options);
  }

  /** Asks every node for its status. This works without the directory and without any quorum. */
  status(options: CallOptions = {}): Promise<ClusterStatus> {
    return clusterStatus(this.#session, options);
  }

  /**
   * Lists the partitions with the most requests, bytes or moves of late. The figures are estimates, and no partition is
   * loaded for them. It needs an operator's credentials on a secured cluster.
   */
  top(options: TopOptions = {}): Promise<TopReport> {
    return top(this.#session, options);
  }

  /**
   * Closes the connection. Open calls fail with `CLOSED`, or with `OUTCOME_UNKNOWN` if they are writes that were
   * already sent. It releases this client's locks and leaves its groups, and waits at most a second for that.
   */
  close(): Promise<void> {
    return this.#session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Connects to a cluster, and resolves once a node has answered. That needs no quorum, so it also works in a zone that
 * is cut off from the others.
 */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return new Client(await Session.open(options));
}
