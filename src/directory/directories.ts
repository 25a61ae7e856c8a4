import type { ByteString } from "../base/byte-string.js";
import { UnavailableError } from "../base/errors.js";
import { directoryNumberIn } from "../cluster/generated-names.js";
import { homeOf, isZoneDirectoryName } from "../cluster/zone-directories.js";
import type { Descriptor, Tombstone } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import { nodesOf } from "../paxos/quorums.js";
import type { PartitionInfo } from "../paxos/view.js";
import { DirectoryClient, type DirectoryClientOptions, type LookupResult } from "./directory-client.js";
import { FirstUses } from "./first-uses.js";
import type { Listing } from "./listing.js";
import type { NewPartition } from "./new-partition.js";

/**
 * Passes each use of a listing to the directory that has it: a zone's for a generated name (rule 19), and the global one for
 * any other. The methods are those of `DirectoryClient`.
 */
export class Directories {
  readonly global: DirectoryClient;
  readonly firstUses: FirstUses;
  readonly #options: DirectoryClientOptions;
  /** By the directory's number. A directory that is rebuilt gets a new client. */
  readonly #ofZones = new Map<number, { id: number; client: DirectoryClient }>();

  constructor(options: DirectoryClientOptions) {
    this.#options = options;
    this.global = new DirectoryClient(options);
    this.firstUses = new FirstUses(options, this.global);
  }

  /** Whether the name points to a zone's directory. */
  isGenerated(name: ByteString): boolean {
    return this.#numberIn(name) !== undefined;
  }

  /** How a message calls the name's directory. */
  labelFor(name: ByteString): string {
    return this.#clientFor(name)?.label ?? "the directory of its zone";
  }

  seemsUpFor(name: ByteString): boolean {
    return this.#clientFor(name)?.seemsUp ?? false;
  }

  /** For a generated name whose directory is down: the replicas that it waits for. */
  awaitedFor(name: ByteString): NodeId[] {
    const client = this.#clientFor(name);
    return !client || client === this.global || client.seemsUp ? [] : client.downReplicas;
  }

  read(name: ByteString, done: (result: LookupResult) => void): void {
    const [client, number] = [this.#clientFor(name), this.#numberIn(name)];
    if (!client) done(this.#unknown);
    else if (number === undefined || this.#mayServe(number)) client.read(name, done);
    else this.#afterFirstUse(number, done, (current) => current.read(name, done));
  }

  create(name: ByteString, newPartition: NewPartition, done: (result: LookupResult) => void): void {
    const number = this.#numberIn(name);
    const client = this.#clientOf(number);
    if (!client) done(this.#unknown);
    else if (number === undefined) client.create(name, newPartition, done);
    else this.#afterFirstUse(number, done, (current) => this.#createInZone(current, number, name, newPartition, done));
  }

  update(info: PartitionInfo, done: (succeeded: boolean) => void, conformed?: number): void {
    const client = this.#clientFor(info.birth.name);
    if (client) client.update(info, done, conformed);
    else done(false);
  }

  readInBatch(name: ByteString, done: (listing: Listing | undefined | null) => void): void {
    const client = this.#clientFor(name);
    if (client) client.readInBatch(name, done);
    else done(null);
  }

  writeTombstone(descriptor: Descriptor, tombstone: Tombstone, done: (succeeded: boolean) => void): void {
    const client = this.#clientFor(descriptor.name);
    if (client) client.writeTombstone(descriptor, tombstone, done);
    else done(false);
  }

  /** Any other directory may have been replaced unseen, so it may neither create a partition nor say that one is absent. */
  #mayServe(number: number): boolean {
    const { firstUseAlone, directories } = this.#options.cluster.membership;
    return firstUseAlone === true || directories?.[number]?.isUsed === true;
  }

  #afterFirstUse(
    number: number,
    fail: (error: UnavailableError) => void,
    then: (client: DirectoryClient) => void,
  ): void {
    this.firstUses.announce(number, () => {
      const client = this.#mayServe(number) ? this.#clientOf(number) : undefined;
      if (client) then(client);
      else fail(new UnavailableError("needs the global directory for the zone's first generated name"));
    });
  }

  /** Until its first use is recorded, a directory lists only partitions that lie within its own zone. */
  #createInZone(
    client: DirectoryClient,
    number: number,
    name: ByteString,
    newPartition: NewPartition,
    done: (result: LookupResult) => void,
  ): void {
    let isRefused = false;
    const confined: NewPartition = (tombstone) => {
      const { membership, topology } = this.#options.cluster;
      const [entry, info] = [membership.directories?.[number], newPartition(tombstone)];
      if (!info || !entry || entry.isUsed) return info;
      const zones = topology.zonesOf([...nodesOf(info.view.office.intent), ...nodesOf(info.view.electorate)]);
      isRefused = zones.some((zone) => zone !== homeOf(entry.info.view, topology));
      return isRefused ? undefined : info;
    };
    client.create(name, confined, (result) =>
      done(isRefused ? new UnavailableError("has yet to tell the other zones that it is in use") : result),
    );
  }

  get #unknown(): UnavailableError {
    return new UnavailableError(`is not among those that ${this.#options.cluster.name} has heard of`);
  }

  #numberIn(name: ByteString): number | undefined {
    const { genesis, clusterVersion } = this.#options.cluster;
    return clusterVersion < 2 ? undefined : directoryNumberIn(genesis.id, name);
  }

  /** No directory lists a directory, so none may say that such a name is absent. */
  #clientFor(name: ByteString): DirectoryClient | undefined {
    return isZoneDirectoryName(name) ? undefined : this.#clientOf(this.#numberIn(name));
  }

  #clientOf(number: number | undefined): DirectoryClient | undefined {
    if (number === undefined) return this.global;
    const entry = this.#options.cluster.membership.directories?.[number];
    if (!entry) return undefined;
    let known = this.#ofZones.get(number);
    if (known?.id !== entry.info.birth.id) {
      known = { id: entry.info.birth.id, client: new DirectoryClient(this.#options, entry) };
      this.#ofZones.set(number, known);
    }
    return known.client;
  }
}
