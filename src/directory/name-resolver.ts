import { DPaxosError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import { isDirectoryId } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import type { PartitionInfo } from "../paxos/view.js";
import type { ItemOf } from "../wire/envelopes.js";
import { planPartition, type Creator, type NewPartition } from "./new-partition.js";
import { holdMsMax, unavailable, withAnswerHook, type CallOf } from "../wire/call.js";
import type { Directories } from "./directories.js";
import type { LookupResult } from "./directory-client.js";
import type { Clock } from "../base/environment.js";
import type { Tuning } from "../model/tuning.js";
import type { PeerSender } from "./ports.js";

export type NamedCall = CallOf<"locate" | "elect">;

/** What the resolver needs of the partitions at its own node. */
export interface LocalPartitions {
  infoNamed(name: ByteString): PartitionInfo | undefined;
  /** Merges a partition's info into what this node knows. Returns false if this node knows it to be deleted. */
  handleInfo(info: PartitionInfo): boolean;
  /** As `handleInfo`, for a partition that this node has just created, and so may lead (rule 18). Call it only once. */
  handleCreated(info: PartitionInfo): boolean;
  /** The directory has shown that no partition of this name, up to this id, exists any more. */
  purgeUpTo(name: ByteString, id: number): void;
  submit(id: number, call: NamedCall): void;
}

export interface NameResolverPorts extends Creator {
  peers: PeerSender;
  clock: Pick<Clock, "monotonicMs">;
  tuning: Pick<Tuning, "heartbeatMs">;
  observer: { count(event: "partition_born"): void };
}

/** The search for one name, and the calls that wait for it. */
interface Search {
  /** The zone's nodes that have not answered yet. */
  asking: Set<NodeId>;
  startedAtMs: number;
  /** When the search began, or last asked every node of the cluster. */
  askedAllAtMs: number;
  waiting: NamedCall[];
  /** While the directory is being asked: the calls that arrived before that. Only they may be answered "absent". */
  covered: NamedCall[] | undefined;
  /** A partition that the directory has listed as live, although this node knows it to be deleted. */
  deletedId?: number;
}

/**
 * Finds a partition by a name that this node does not know. It asks the nodes of its zone, then the directory, and if
 * that is slow, every node. It creates the partition if the call asks for that.
 */
export class NameResolver {
  readonly #ports: NameResolverPorts;
  readonly #directory: Directories;
  readonly #partitions: LocalPartitions;
  readonly #searches = new Map<ByteString, Search>();
  readonly #refreshing = new Set<ByteString>();
  #lastCreatedAtMs = -Infinity;

  constructor(ports: NameResolverPorts, directory: Directories, partitions: LocalPartitions) {
    this.#ports = ports;
    this.#directory = directory;
    this.#partitions = partitions;
  }

  get searchCount(): number {
    return this.#searches.size;
  }

  submit(call: NamedCall): void {
    const { name } = call.request;
    const running = this.#searches.get(name);
    if (running) {
      running.waiting.push(call);
      return;
    }
    const { topology, zone } = this.#ports.cluster;
    const asking = new Set(this.#isLikelyNew(call) ? [] : this.#ask(name, topology.nodesIn(zone)));
    const now = this.#ports.clock.monotonicMs();
    const search = { asking, startedAtMs: now, askedAllAtMs: now, waiting: [call], covered: undefined };
    this.#searches.set(name, search);
    this.#advance(name, search);
  }

  /** Asks every node and the directory for a newer view, when no leader can be found with the known one. */
  refreshView({ birth: { name, id } }: PartitionInfo): void {
    this.#ask(name, this.#ports.cluster.topology.nodes);
    if (isDirectoryId(id) || this.#refreshing.has(name) || !this.#directory.seemsUpFor(name)) return;
    this.#refreshing.add(name);
    this.recheck(name, () => this.#refreshing.delete(name));
  }

  /** Reads the name's listing, and updates or purges this node's partition of that name to match. */
  recheck(name: ByteString, done: (succeeded: boolean) => void): void {
    this.#directory.read(name, (result) => {
      this.#applyLookup(name, result);
      done(!(result instanceof DPaxosError));
    });
  }

  handleFind(from: NodeId, { name }: ItemOf<"find">): void {
    this.#ports.peers.send(from, { kind: "found", name, about: this.#partitions.infoNamed(name) ?? null });
  }

  handleFound(from: NodeId, { name, about }: ItemOf<"found">): void {
    const search = this.#searches.get(name);
    const isNews = about?.birth.name === name && this.#partitions.handleInfo(about);
    if (!search) return;
    search.asking.delete(from);
    if (isNews) this.#resolve(name, search, about.birth.id);
    else this.#advance(name, search);
  }

  tick(): void {
    const { topology } = this.#ports.cluster;
    const now = this.#ports.clock.monotonicMs();
    for (const [name, search] of this.#searches) {
      if (now - search.startedAtMs > 2 * this.#ports.tuning.heartbeatMs) search.asking.clear();
      // While partitions are being created, the directory is only busy, and asking all nodes for new names would add to that.
      const [first] = search.covered ?? [];
      const isQueued = first !== undefined && now - this.#lastCreatedAtMs < holdMsMax / 2 && this.#isLikelyNew(first);
      if (now - search.askedAllAtMs > holdMsMax / 2 && !isQueued) {
        search.askedAllAtMs = now;
        this.#ask(name, topology.nodes);
      }
      const keep = (call: NamedCall): boolean => {
        if (now - call.arrivedAtMs <= holdMsMax) return true;
        const cause = this.#directory.seemsUpFor(name)
          ? "is slow to answer"
          : `cannot be reached from ${this.#ports.cluster.name}`;
        call.answer(
          unavailable(`no node in reach knows the partition, and ${this.#directory.labelFor(name)} ${cause}`),
        );
        return false;
      };
      search.waiting = search.waiting.filter(keep);
      search.covered &&= search.covered.filter(keep);
      this.#advance(name, search);
    }
  }

  /**
   * Whether the call may go straight to the directory, without asking the zone. A partition in this zone has its first-ranked
   * node as a replica, so if that node does not know the name, the others seldom do.
   */
  #isLikelyNew({ request }: NamedCall): boolean {
    if (request.type !== "locate" || !request.create || request.doubt) return false;
    if (!this.#directory.seemsUpFor(request.name)) return false;
    const { topology, zone, self } = this.#ports.cluster;
    return topology.ranking(zone, request.name)[0] === self;
  }

  #ask(name: ByteString, nodes: NodeId[]): NodeId[] {
    const { self, isUp } = this.#ports.cluster;
    const asked = nodes.filter((node) => node !== self && isUp(node));
    for (const node of asked) this.#ports.peers.send(node, { kind: "find", name });
    return asked;
  }

  #advance(name: ByteString, search: Search): void {
    if (search.covered || search.asking.size > 0) return;
    let creation: { creator: NamedCall; newPartition: NewPartition } | undefined;
    const covered: NamedCall[] = [];
    for (const call of search.waiting.splice(0)) {
      const choices = !creation && call.request.type === "locate" && call.request.create;
      const newPartition = choices ? planPartition(this.#ports, name, call.zone, choices) : undefined;
      if (typeof newPartition === "string")
        call.answer({ type: "refused", code: "INVALID_ARGUMENT", message: newPartition });
      else covered.push(call);
      if (typeof newPartition === "function") creation = { creator: call, newPartition };
    }
    if (covered.length === 0) {
      this.#searches.delete(name);
      return;
    }
    search.covered = covered;
    const done = (result: LookupResult): void => this.#handleLookup(name, search, result, creation?.creator);
    if (creation) this.#directory.create(name, creation.newPartition, done);
    else this.#directory.read(name, done);
  }

  #handleLookup(name: ByteString, search: Search, result: LookupResult, creator: NamedCall | undefined): void {
    const id = this.#applyLookup(name, result);
    if (this.#searches.get(name) !== search) return;
    if (result instanceof DPaxosError) {
      const answer = unavailable(`${this.#directory.labelFor(name)} ${result.message}`);
      for (const call of search.covered ?? []) call.answer(answer);
    } else if (result.listing?.type !== "live") {
      const absent = { type: "absent", tombstone: result.listing?.tombstone ?? null } as const;
      // Nodes watch only the global directory for names to appear.
      const mayAwait = this.#ports.cluster.clusterVersion >= 2 && !this.#directory.isGenerated(name);
      for (const call of search.covered ?? []) call.answer(mayAwait ? { ...absent, mayAwait } : absent);
    } else if (id === undefined && search.deletedId === result.listing.birth.id) {
      const answer = unavailable(
        "it is being given up with its zone; if the `abandon` command has stopped, run it again",
      );
      for (const call of search.covered ?? []) call.answer(answer);
    } else if (id === undefined) {
      // It was deleted while the directory's answer was on its way.
      search.deletedId = result.listing.birth.id;
      search.waiting.unshift(...(search.covered ?? []));
    } else {
      if (result.changed) {
        this.#lastCreatedAtMs = this.#ports.clock.monotonicMs();
        this.#ports.observer.count("partition_born");
      }
      this.#resolve(name, search, id, result.changed ? creator : undefined);
      return;
    }
    search.covered = undefined;
    this.#advance(name, search);
  }

  /** Passes the directory's answer to this node's partitions. Returns the partition's id if it is live. */
  #applyLookup(name: ByteString, result: LookupResult): number | undefined {
    if (result instanceof DPaxosError) return undefined;
    const { listing, changed } = result;
    if (listing?.type === "deleted") this.#partitions.purgeUpTo(name, listing.id);
    if (listing?.type !== "live") return undefined;
    const info = { birth: listing.birth, view: listing.view };
    const isLive = changed ? this.#partitions.handleCreated(info) : this.#partitions.handleInfo(info);
    return isLive ? info.birth.id : undefined;
  }

  #resolve(name: ByteString, search: Search, id: number, creator?: NamedCall): void {
    this.#searches.delete(name);
    for (const call of [...(search.covered ?? []), ...search.waiting]) {
      const marked = withAnswerHook(call, (answer) =>
        answer.type === "located" ? { ...answer, created: true } : answer,
      );
      this.#partitions.submit(id, call === creator ? marked : call);
    }
  }
}
