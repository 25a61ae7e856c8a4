import { directoryName } from "../cluster/genesis.js";
import { listingPrefix, readListing } from "../directory/listing.js";
import { fromByteString, prefixEnd } from "../base/byte-string.js";
import { nodesOf } from "../paxos/quorums.js";
import { checkName, checkObject } from "./arguments.js";
import { clusterStatus } from "./cluster-status.js";
import { pagesOf, Partition } from "./partition.js";
import { Session } from "./session.js";
import type { CallOptions, ClusterStatus, ConnectOptions, PartitionOptions, PartitionSummary } from "./types.js";

/** One connection to a cluster. It serves any number of partitions and calls at once, so a process needs only one. */
export class Client implements AsyncDisposable {
  readonly #session: Session;

  /** Use `connect`. */
  constructor(session: Session) {
    this.#session = session;
  }

  /** Where this client's new partitions are born. */
  get zone(): string {
    return this.#session.wire.zone;
  }

  /** The cluster's zones, in the order of its file. */
  get zones(): string[] {
    return this.#session.zones;
  }

  /** Does no I/O. Throws if the name is empty, too long or ill-formed. */
  partition(name: string, options: PartitionOptions = {}): Partition {
    return new Partition(this.#session, name, options);
  }

  /** The partitions that the directory lists, in the order of their names. */
  async *partitions(options: CallOptions & { prefix?: string } = {}): AsyncGenerator<PartitionSummary, void> {
    const { prefix = "", timeoutMs, signal } = checkObject("the options", options);
    const start = listingPrefix + (prefix === "" ? "" : checkName(prefix));
    const range = { start, end: prefixEnd(start), limit: Number.MAX_SAFE_INTEGER, reverse: false };
    for await (const { entries } of pagesOf(this.#session, directoryName, range, { timeoutMs, signal })) {
      for (const listing of entries.map(readListing)) {
        if (listing.type === "deleted") continue;
        const { birth, view } = listing;
        const leaderZones = this.#session.wire.topology.zonesOf(nodesOf(view.electorate));
        yield { name: fromByteString(birth.name), id: birth.id, leaderZones, policy: view.rules.policy };
      }
    }
  }

  /** Asks every node how it is. This needs neither the directory nor any quorum. */
  status(options: CallOptions = {}): Promise<ClusterStatus> {
    return clusterStatus(this.#session, options);
  }

  /**
   * Open calls end with `CLOSED`, or with `OUTCOME_UNKNOWN` if they are writes that are on their way. Locks are released
   * and groups are left, for which it waits a second at most.
   */
  close(): Promise<void> {
    return this.#session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Resolves once a node has answered. That needs no quorum, so it also works in a zone that is cut off. */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return new Client(await Session.open(options));
}
