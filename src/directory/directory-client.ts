import type { RpcClient } from "../rpc/rpc-client.js";
import { directoryName } from "../cluster/genesis.js";
import { encodeListing, listingKey, readListing, type Listing } from "./listing.js";
import { membershipKey } from "../cluster/membership.js";
import { DPaxosError } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { StoredValue, Transaction } from "../kv/commands.js";
import type { Descriptor, Tombstone } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import { isWriteQuorum, nodesOf } from "../paxos/quorums.js";
import type { PartitionInfo, View } from "../paxos/view.js";
import type { Answer } from "../wire/requests.js";
import { zoneDirectoryLabel, type ZoneDirectory } from "../cluster/zone-directories.js";
import { barKey, readBar, type Bar } from "./bar.js";
import { ListingUpdates } from "./listing-updates.js";
import { NewListings } from "./new-listings.js";
import type { NewPartition } from "./new-partition.js";
import type { Clock } from "../base/environment.js";
import type { ClusterState } from "./ports.js";

const timeoutMs = 4000;
const retryMs = 60_000;
const roundsMax = 4;

/** The directory's listing for a name, and whether this call wrote it. */
export type LookupResult = { listing: Listing | undefined; changed: boolean } | DPaxosError;

export interface DirectoryClientOptions {
  rpc: RpcClient;
  cluster: ClusterState;
  /** `changes` counts how often a peer has come up or gone down. */
  detector: { readonly changes: number };
  clock: Clock;
}

/** Reads and writes partitions' listings in one directory, on behalf of a node. */
export class DirectoryClient {
  readonly #cluster: DirectoryClientOptions["cluster"];
  readonly #detector: DirectoryClientOptions["detector"];
  readonly #clock: DirectoryClientOptions["clock"];
  readonly #rpc: RpcClient;
  readonly #updates = new ListingUpdates(
    (work, fail, then) => this.#call(work, fail, then),
    () => this.#cluster.clusterVersion,
  );
  readonly #newListings: NewListings;
  /** The zone's directory as it was when this client was made. Undefined for the global one. */
  readonly #zoneDirectory: ZoneDirectory | undefined;
  /** The last bar that was read from a zone's directory. This node may create partitions under it. */
  #bar = readBar(undefined);
  #lastFailure: { changes: number; atMs: number } | undefined;

  constructor({ rpc, cluster, detector, clock }: DirectoryClientOptions, zoneDirectory?: ZoneDirectory) {
    this.#zoneDirectory = zoneDirectory;
    this.#rpc = rpc;
    this.#cluster = cluster;
    this.#detector = detector;
    this.#clock = clock;
    this.#newListings = new NewListings((work, fail, then) => this.#call(work, fail, then), clock);
  }

  /** Whether a write quorum of the directory's replicas is up, so that a request is worth sending. */
  get seemsUp(): boolean {
    return isWriteQuorum(this.#view.office.intent, this.#cluster.isUp);
  }

  get downReplicas(): NodeId[] {
    return nodesOf(this.#view.office.intent).filter((node) => !this.#cluster.isUp(node));
  }

  get label(): string {
    const entry = this.#entry;
    return entry ? zoneDirectoryLabel(entry, this.#cluster.topology) : "the directory";
  }

  /**
   * Whether to retry deferred work that needs the directory. After a failure, that is when a peer has come up or gone
   * down, or after a minute.
   */
  get isWorthRetrying(): boolean {
    const failed = this.#lastFailure;
    const isSameAsThen =
      failed?.changes === this.#detector.changes && this.#clock.monotonicMs() - failed.atMs < retryMs;
    return this.seemsUp && !isSameAsThen;
  }

  /** A fresh, linearizable read. */
  read(name: ByteString, done: (result: LookupResult) => void): void {
    this.#change(name, () => undefined, done);
  }

  /**
   * Creates the partition with a put-if-absent (rule 14). If the name is taken, the result has the existing listing.
   */
  create(name: ByteString, newPartition: NewPartition, done: (result: LookupResult) => void): void {
    const next = (old: Listing | undefined): Listing | undefined => {
      const info = old?.type === "live" ? undefined : newPartition(old?.tombstone);
      return info && { type: "live", ...info };
    };
    this.#compareAndSet(name, undefined, next, roundsMax, done);
  }

  /**
   * Merges the view into the partition's listing, unless the name now belongs to another partition or to none. `conformed`
   * is an epoch of the membership to which the partition has adapted.
   */
  update(info: PartitionInfo, done: (succeeded: boolean) => void, conformed?: number): void {
    this.#updates.update(info, conformed, done);
  }

  /** A read that may wait for others to join it. `done` gets null if the directory does not answer. */
  readInBatch(name: ByteString, done: (listing: Listing | undefined | null) => void): void {
    this.#updates.read(name, done);
  }

  writeTombstone({ id, name }: Descriptor, tombstone: Tombstone, done: (succeeded: boolean) => void): void {
    const next = (old: Listing | undefined): Listing | undefined =>
      old?.type === "live" && old.birth.id === id ? { type: "deleted", id, tombstone } : undefined;
    this.#change(name, next, (result) => done(!(result instanceof DPaxosError)));
  }

  /** Has the directory elect its first leader before the first partition is created. */
  warmUp(): void {
    this.read(directoryName, () => undefined);
  }

  get #entry(): ZoneDirectory | undefined {
    const own = this.#zoneDirectory;
    return own && this.#cluster.membership.directories?.[own.number];
  }

  get #view(): View {
    return this.#entry?.info.view ?? this.#cluster.directoryView;
  }

  #change(
    name: ByteString,
    next: (old: Listing | undefined) => Listing | undefined,
    done: (result: LookupResult) => void,
  ): void {
    this.#readThen(name, done, (stored) => this.#compareAndSet(name, stored, next, roundsMax, done));
  }

  #readThen(
    name: ByteString,
    fail: (error: DPaxosError) => void,
    then: (stored: StoredValue | undefined) => void,
  ): void {
    const keys = this.#zoneDirectory ? [listingKey(name), barKey] : [listingKey(name)];
    const work = { type: "read" as const, checks: [], ops: keys.map((key) => ({ op: "get" as const, key })) };
    this.#call(work, fail, ({ results }) => {
      const [stored, storedBar] = results.map((result) => (result.op === "get" && result.entry) || undefined);
      const bar = readBar(storedBar);
      if (bar.revision > this.#bar.revision && this.#mayPass(bar)) this.#bar = bar;
      // The directory that takes this one's place may have the name already.
      if (!stored && storedBar && !this.#entry?.isUsed && !this.#mayPass(bar))
        fail(new DPaxosError("UNAVAILABLE", "is being replaced in a change of the members"));
      else then(stored);
    });
  }

  /**
   * Replaces `stored` with what `next` makes of it, and starts again if the listing has changed. It takes effect at
   * most once, however often it is retried.
   */
  #compareAndSet(
    name: ByteString,
    stored: StoredValue | undefined,
    next: (old: Listing | undefined) => Listing | undefined,
    rounds: number,
    done: (result: LookupResult) => void,
  ): void {
    const old = stored && readListing(stored);
    const listing = next(old);
    if (!listing || rounds === 0) {
      done(listing ? new DPaxosError("CONFLICT", "its record keeps changing") : { listing: old, changed: false });
      return;
    }
    const key = listingKey(name);
    const value = encodeListing(listing, this.#cluster.clusterVersion);
    // The put-if-absent returns the winner, which saves most lookups a second round trip.
    const transaction: Transaction = stored
      ? { checks: [{ key, revision: stored.revision }], ops: [{ op: "put", key, value }] }
      : { checks: [], ops: [{ op: "putIfAbsent", key, value }] };
    // A partition is created only if the membership that it was planned on is still the current one (rule 16).
    if (old?.type !== "live") transaction.checks.push(this.#checkOfMembers);
    const again = (found: StoredValue | undefined): void => this.#compareAndSet(name, found, next, rounds - 1, done);
    const then = ({ ok, revision, results: [result] }: Extract<Answer, { type: "txn" }>): void => {
      if (!ok) this.#readThen(name, done, again);
      else if (result?.op === "putIfAbsent" && result.winner) again(result.winner);
      else done({ listing: readListing({ value, revision }), changed: true });
    };
    if (!stored && this.#cluster.clusterVersion >= 2)
      this.#newListings.putIfAbsent(key, value, transaction.checks, done, then);
    else this.#call({ type: "write", ...transaction }, done, then);
  }

  /** A change that bars a directory which seems unused is about to replace it, so nothing may be created there meanwhile. */
  #mayPass(bar: Bar): boolean {
    const { version, epoch } = this.#cluster.membership;
    return bar.version <= version && (bar.epoch < epoch || this.#entry?.isUsed === true);
  }

  get #checkOfMembers(): Transaction["checks"][number] {
    return this.#zoneDirectory
      ? { key: barKey, revision: this.#bar.revision }
      : { key: membershipKey, revision: this.#cluster.membership.version };
  }

  #call(
    work: Parameters<RpcClient["call"]>[1],
    fail: (error: DPaxosError) => void,
    then: (outcome: Extract<Answer, { type: "txn" }>) => void,
  ): void {
    const birth = this.#zoneDirectory?.info.birth;
    this.#rpc.call(birth?.name ?? directoryName, work, { timeoutMs }, (result) => {
      this.#lastFailure =
        result instanceof DPaxosError
          ? { changes: this.#detector.changes, atMs: this.#clock.monotonicMs() }
          : undefined;
      if (result instanceof DPaxosError) fail(result);
      else if (this.#entry?.info.birth.id !== birth?.id) fail(new DPaxosError("UNAVAILABLE", "has been rebuilt"));
      else if (result.type === "txn") then(result);
      else fail(new DPaxosError("UNAVAILABLE", `it answered "${result.type}"`));
    });
  }
}
