import { directoryName } from "../cluster/genesis.js";
import { listingPrefix, readListing } from "../cluster/listing.js";
import { fromByteString, prefixEnd } from "../kv/byte-string.js";
import { nodesOf } from "../protocol/quorums.js";
import { checkName, checkObject } from "./arguments.js";
import { answeredStatus, silentStatus } from "./node-status.js";
import { pagesOf, Partition } from "./partition.js";
import { Session } from "./session.js";
import type {
  CallOptions,
  ClusterStatus,
  ConnectOptions,
  NodeStatus,
  PartitionOptions,
  PartitionSummary,
} from "./types.js";

const statusPatienceMs = 1000;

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
  async status(options: CallOptions = {}): Promise<ClusterStatus> {
    const { clusterName, zone, topology } = this.#session.wire;
    this.#session.checkOpen(options);
    const patienceMs = Math.min(statusPatienceMs, this.#session.timeoutOf(options));
    const nodes = await Promise.all(topology.names.map((node) => this.#statusOf(node, patienceMs)));
    this.#session.checkOpen(options);
    return { cluster: clusterName, zone, nodes };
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

  async #statusOf(name: string, patienceMs: number): Promise<NodeStatus> {
    // A gateway drops messages until a new client's subscription has spread, so one silence proves little.
    for (let tries = 0; tries < 2; tries++) {
      const sentAtMs = performance.now();
      const answer = await this.#session.ask(name, { type: "status" }, patienceMs);
      if (answer?.type === "status") return answeredStatus(answer.status, performance.now() - sentAtMs);
    }
    const { topology } = this.#session.wire;
    return silentStatus(name, topology.zoneOf(topology.named(name) ?? name));
  }
}

/** Resolves once a node has answered. That needs no quorum, so it also works in a zone that is cut off. */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return new Client(await Session.open(options));
}
