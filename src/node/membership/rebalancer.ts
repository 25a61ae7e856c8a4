import type { RpcClient } from "../../rpc/rpc-client.js";
import { cursorAfter, directoryOf, readKeys, readPage, swapMembership, writeKeys } from "../../directory/records.js";
import { callFor } from "../../rpc/call-tasks.js";
import { directoryName } from "../../cluster/genesis.js";
import {
  isConformed,
  listingKey,
  listingPrefix,
  nameInKey,
  readListing,
  type Listing,
} from "../../directory/listing.js";
import {
  progressKey,
  readProgress,
  waitingOperation,
  waitingPrefix,
  type DirectoryProgress,
  type MembershipProgress,
} from "../../cluster/membership-progress.js";
import { isChanging, visitsPartitions, withChangeCompleted } from "../../cluster/membership.js";
import { DPaxosError, UnavailableError } from "../../base/errors.js";
import type { ByteString } from "../../base/byte-string.js";
import type { Operation, Page } from "../../kv/commands.js";
import { encode } from "../../base/encoding.js";
import { nameOf } from "../../model/node-id.js";
import { isSameIntent, nodesOf } from "../../paxos/quorums.js";
import { type PartitionInfo, type View } from "../../paxos/view.js";
import { attempt, forEachConcurrently, sleep, wait, type Task } from "../../base/task.js";
import type { Directories } from "../../directory/directories.js";
import type { Clock } from "../../base/environment.js";
import type { Tuning } from "../../model/tuning.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import { conform } from "./conform.js";
import { DirectoryPass } from "./directory-pass.js";
import { awaitSweeps } from "./sweeper.js";

const listingsPerPage = 64;
/** The pause after a full batch is three times as long as the batch took, within these bounds. */
const pauseMsMin = 100;
const pauseMsMax = 3000;

/** A partition's name and its listing in the directory. The directory itself has none. */
type Target = [name: ByteString, listing: Listing | undefined];

interface RebalancerOptions {
  cluster: Pick<
    KnownCluster,
    "genesis" | "membership" | "topology" | "clusterVersion" | "isUp" | "directoryView" | "updateDirectoryView"
  >;
  rpc: RpcClient;
  directory: Pick<Directories, "update">;
  clock: Clock;
  tuning: Tuning;
  observer: Pick<Observer, "count">;
}

/**
 * Ends a change of the membership (rule 16). Once the nodes have swept their own partitions, it checks every listing of the
 * directories, and sends `conform` to each partition that is not marked as done. At cluster version 1 there are no sweeps, so
 * that is all of them. It goes a page at a time and at a bounded pace, then retries the partitions that had to wait. When none
 * is left, it records that the change has ended.
 */
export class Rebalancer {
  readonly #options: RebalancerOptions;
  #resumeAtMs = 0;

  constructor(options: RebalancerOptions) {
    this.#options = options;
  }

  /** Returns when the change has ended, or when each partition that is left has been tried once more. */
  *run(): Task<void> {
    const { cluster, rpc, tuning, observer } = this.#options;
    const timeoutMs = tuning.giveUpMs;
    const { epoch } = cluster.membership;
    const pass = new DirectoryPass(this.#options, epoch);
    let directories: DirectoryProgress[];
    for (let retryFrom: ByteString | null = waitingPrefix; ;) {
      const [stored] = yield* readKeys(rpc, [progressKey], timeoutMs);
      const before = stored && readProgress(stored);
      if (before && before.epoch > epoch) return;
      const ops: Operation[] = [];
      let progress: MembershipProgress;
      directories = before?.directories ?? [];
      const next = pass.next(directories);
      if (before?.epoch !== epoch) {
        // The change is new, and begins with the directory itself.
        const described = yield* callFor("described", rpc, directoryName, { type: "describe" }, { timeoutMs });
        progress = {
          epoch,
          cursor: visitsPartitions(cluster.membership) ? listingPrefix : null,
          seen: 0,
          total: described?.description.keys ?? 0,
        };
        yield* this.#rebalanceAll(epoch, [[directoryName, undefined]], ops, true);
      } else if (before.cursor !== null) {
        // The first pass goes through all listings.
        if (before.seen === 0) yield* awaitSweeps(this.#options, epoch);
        progress = { ...before };
        progress.cursor = yield* this.#checkPage(progress, ops, directoryName, before.cursor);
      } else if (next) {
        progress = { ...before };
        const checkPage = this.#checkPage.bind(this, progress, ops);
        progress.directories = yield* pass.step(next, directories, checkPage);
      } else {
        // Later passes go through the partitions that have failed.
        const page: Page = yield* readPage(rpc, retryFrom ?? waitingPrefix, waitingPrefix, listingsPerPage, timeoutMs);
        if (page.entries.length === 0 && (retryFrom ?? waitingPrefix) === waitingPrefix) break;
        if (retryFrom === null) return;
        const names = page.entries.map(({ key }) => key.slice(waitingPrefix.length));
        yield* this.#rebalanceAll(epoch, yield* this.#readTargets(names), ops, true);
        retryFrom = cursorAfter(page.entries, page.more);
        progress = before;
      }
      ops.push({ op: "put", key: progressKey, value: encode(progress) });
      yield* writeKeys(rpc, { checks: [{ key: progressKey, revision: stored?.revision ?? 0 }], ops }, timeoutMs);
    }
    const { membership, directoryView } = cluster;
    if (membership.epoch !== epoch || !isChanging(membership) || pass.unfinished(directories).length > 0) return;
    if (yield* swapMembership(rpc, { ...withChangeCompleted(membership), directory: directoryView }, timeoutMs))
      observer.count("members_settled");
  }

  /** Rebalances one page of a directory's partitions, counts them in `progress`, and returns where the next page begins. */
  *#checkPage(
    progress: MembershipProgress,
    ops: Operation[],
    directory: ByteString,
    cursor: ByteString,
  ): Task<ByteString | null> {
    const { rpc, tuning } = this.#options;
    const { entries, more } = yield* readPage(rpc, cursor, listingPrefix, listingsPerPage, tuning.giveUpMs, directory);
    const targets = entries.map((entry): Target => [nameInKey(entry.key), readListing(entry)]);
    yield* this.#rebalanceAll(progress.epoch, targets, ops, false);
    progress.seen += entries.length;
    return cursorAfter(entries, more);
  }

  /** Reads each name's listing from its own directory. Names whose zone's directory is down are left out, and go on waiting. */
  *#readTargets(names: ByteString[]): Task<Target[]> {
    const { cluster, rpc, tuning } = this.#options;
    const homes = names.map((name) => directoryOf(cluster.genesis.id, cluster.membership, name));
    const targets: Target[] = [];
    for (const directory of new Set(homes)) {
      const own = names.filter((_, index) => homes[index] === directory);
      const records = yield* attempt(readKeys(rpc, own.map(listingKey), tuning.giveUpMs, directory));
      if (records instanceof DPaxosError) continue;
      targets.push(...own.map((name, index): Target => [name, records[index] && readListing(records[index])]));
    }
    return targets;
  }

  /**
   * Rebalances the partitions, and adds to `ops` the writes that record which of them have failed. Partitions that are asked
   * together share their messages and syncs, which makes each several times cheaper. So they go in batches, and a pause
   * after each leaves the nodes to their clients.
   */
  *#rebalanceAll(epoch: number, all: Target[], ops: Operation[], triesUnreachable: boolean): Task<void> {
    const { cluster, clock, tuning } = this.#options;
    const isCalledOff = cluster.membership.epoch === epoch && !visitsPartitions(cluster.membership);
    const targets: Target[] = [];
    for (const [name, listing] of all) {
      if (name === directoryName || !(isCalledOff || isConformed(listing, epoch))) targets.push([name, listing]);
      else if (triesUnreachable) ops.push(waitingOperation(name, undefined));
    }
    const rebalance = this.#rebalance.bind(this);
    for (let first = 0; first < targets.length; first += tuning.rebalanceConcurrency) {
      const batch = targets.slice(first, first + tuning.rebalanceConcurrency);
      if (this.#resumeAtMs > clock.monotonicMs()) yield* sleep(clock, this.#resumeAtMs - clock.monotonicMs());
      const startedAtMs = clock.monotonicMs();
      yield* forEachConcurrently(batch, batch.length, function* ([name, listing]) {
        const listed = listing?.type === "live" ? listing : undefined;
        const failure = yield* attempt(rebalance(epoch, name, listed, triesUnreachable));
        ops.push(waitingOperation(name, failure?.message));
      });
      const nowMs = clock.monotonicMs();
      const share = batch.length / tuning.rebalanceConcurrency;
      this.#resumeAtMs = nowMs + share * Math.min(pauseMsMax, Math.max(pauseMsMin, 3 * (nowMs - startedAtMs)));
    }
  }

  *#rebalance(
    epoch: number,
    name: ByteString,
    listed: PartitionInfo | undefined,
    triesUnreachable: boolean,
  ): Task<undefined> {
    if (listed) this.#suggestRoute(listed, triesUnreachable);
    const current = yield* conform(this.#options, name, epoch);
    if (current) yield* listed ? this.#updateListing(listed, current) : this.#announceDirectory(current.view);
    return undefined;
  }

  /** Points the client to a node that the listing names. If all of those are down, the first pass does not wait for them. */
  #suggestRoute({ birth: descriptor, view }: PartitionInfo, triesUnreachable: boolean): void {
    const { cluster, rpc } = this.#options;
    const { topology, isUp } = cluster;
    const { office: leaderInfo, electorate } = view;
    const replicas = nodesOf(leaderInfo.intent);
    const ranked = topology
      .ranking(topology.zoneOf(replicas[0] ?? ""), descriptor.name)
      .filter((node) => replicas.includes(node));
    const node = [leaderInfo.leader ?? [], ranked, replicas, nodesOf(electorate)].flat().find((each) => isUp(each));
    if (node !== undefined) rpc.suggestRoute(descriptor.name, { partition: descriptor.id, node });
    else if (!triesUnreachable) throw new UnavailableError(`${replicas.map(nameOf).join(", ")} cannot be reached`);
  }

  /** A partition updates its own listing when its electorate changes. If only its replicas have changed, this does it. */
  *#updateListing(listed: PartitionInfo, current: PartitionInfo): Task<void> {
    const updatesItself = current.view.electorate.generation > listed.view.electorate.generation;
    if (updatesItself || isSameIntent(listed.view.office.intent, current.view.office.intent)) return;
    const succeeded = yield* wait<boolean>((done) => {
      this.#options.directory.update(current, done);
      return undefined;
    });
    if (!succeeded) throw new UnavailableError("the directory has not taken its new replicas");
  }

  /** Writes the directory's new place into the membership, from which the nodes that hold no part of it learn of it. */
  *#announceDirectory(view: View): Task<void> {
    const { cluster, rpc, tuning } = this.#options;
    cluster.updateDirectoryView(view);
    const { membership, directoryView } = cluster;
    const announced = membership.directory;
    if (
      announced.electorate.generation === directoryView.electorate.generation &&
      isSameIntent(announced.office.intent, directoryView.office.intent)
    )
      return;
    const swapped = yield* swapMembership(rpc, { ...membership, directory: directoryView }, tuning.giveUpMs);
    if (!swapped) throw new UnavailableError("the members have changed meanwhile");
  }
}
