import type { RpcClient } from "../../rpc/rpc-client.js";
import { unexpectedAnswer } from "../../rpc/data-calls.js";
import { cursorAfter, readKeys, readPage, swapRoster, writeKeys } from "../../directory/records.js";
import { call, callFor } from "../../rpc/call-tasks.js";
import { directoryName } from "../../cluster/genesis.js";
import { listingKey, listingPrefix, readListing, type Listing } from "../../directory/listing.js";
import {
  progressKey,
  readProgress,
  waitingPrefix,
  type MembershipProgress,
} from "../../cluster/membership-progress.js";
import { isChanging, withChangeCompleted } from "../../cluster/membership.js";
import { UnavailableError } from "../../base/errors.js";
import type { ByteString } from "../../base/byte-string.js";
import type { Operation, Page } from "../../kv/commands.js";
import { encode } from "../../base/encoding.js";
import { nameOf } from "../../model/node-id.js";
import { isSameIntent, nodesOf } from "../../paxos/quorums.js";
import { mergeViews, type PartitionInfo, type View } from "../../paxos/view.js";
import { attempt, forEachConcurrently, sleep, wait, type Task } from "../../base/task.js";
import type { DirectoryClient } from "../../directory/directory-client.js";
import type { Local } from "../local.js";

const pageListings = 256;
/** The pause after a full batch is three times as long as that took, within these bounds. */
const restMsMin = 100;
const restMsMax = 3000;
/** A partition that is still copying after this many times the patience for a stall is put off, and the others go first. */
const stallsMax = 60;

/**
 * Carries a change of the members through: asks every partition that the directory lists to conform, a page at a time and
 * at a bounded pace, then asks again those that had to wait. When none is left, it records that the change has ended.
 */
export class Rebalancer {
  readonly #local: Local;
  readonly #caller: RpcClient;
  readonly #directory: DirectoryClient;
  #resumeAtMs = 0;

  constructor(local: Local, caller: RpcClient, directory: DirectoryClient) {
    this.#local = local;
    this.#caller = caller;
    this.#directory = directory;
  }

  /** Returns when the change has ended, or when all that is left has been tried once more. */
  *run(): Task<void> {
    const caller = this.#caller;
    const { tuning, observer } = this.#local.has;
    const timeoutMs = tuning.giveUpMs;
    const { epoch } = this.#local.roster;
    for (let retryFrom: ByteString | null = waitingPrefix; ;) {
      const [stored] = yield* readKeys(caller, [progressKey], timeoutMs);
      const before = stored && readProgress(stored);
      if (before && before.epoch > epoch) return;
      const ops: Operation[] = [];
      let progress: MembershipProgress;
      if (before?.epoch !== epoch) {
        const described = yield* callFor("described", caller, directoryName, { type: "describe" }, { timeoutMs });
        progress = { epoch, cursor: listingPrefix, seen: 0, total: described?.description.keys ?? 0 };
        yield* this.#visitAll(epoch, [[directoryName, undefined]], ops, true);
      } else if (before.cursor !== null) {
        const { entries, more } = yield* readPage(caller, before.cursor, listingPrefix, pageListings, timeoutMs);
        const listings = entries.map((entry): Visit => [entry.key.slice(listingPrefix.length), readListing(entry)]);
        yield* this.#visitAll(epoch, listings, ops, false);
        progress = { ...before, cursor: cursorAfter(entries, more), seen: before.seen + entries.length };
      } else {
        const first: Page = yield* readPage(caller, retryFrom ?? waitingPrefix, waitingPrefix, pageListings, timeoutMs);
        if (first.entries.length === 0 && (retryFrom ?? waitingPrefix) === waitingPrefix) break;
        if (retryFrom === null) return;
        const names = first.entries.map(({ key }) => key.slice(waitingPrefix.length));
        const records = yield* readKeys(caller, names.map(listingKey), timeoutMs);
        yield* this.#visitAll(
          epoch,
          names.map((name, index): Visit => [name, records[index] ? readListing(records[index]) : undefined]),
          ops,
          true,
        );
        retryFrom = cursorAfter(first.entries, first.more);
        progress = before;
      }
      ops.push({ op: "put", key: progressKey, value: encode(progress) });
      yield* writeKeys(caller, { checks: [{ key: progressKey, revision: stored?.revision ?? 0 }], ops }, timeoutMs);
    }
    const { roster, directoryView } = this.#local;
    if (roster.epoch !== epoch || !isChanging(roster)) return;
    if (yield* swapRoster(caller, { ...withChangeCompleted(roster), directory: directoryView }, timeoutMs))
      observer.count("members_settled");
  }

  /**
   * Adds to `ops` what is to be noted of each partition. Partitions that are asked together share their messages and syncs,
   * which makes each several times cheaper. So they go in batches, and after each the nodes are left to their clients.
   */
  *#visitAll(epoch: number, visits: Visit[], ops: Operation[], insists: boolean): Task<void> {
    const { clock, tuning } = this.#local.has;
    const visit = this.#visit.bind(this);
    for (let first = 0; first < visits.length; first += tuning.rebalanceConcurrency) {
      const batch = visits.slice(first, first + tuning.rebalanceConcurrency);
      if (this.#resumeAtMs > clock.monotonicMs()) yield* sleep(clock, this.#resumeAtMs - clock.monotonicMs());
      const startedAtMs = clock.monotonicMs();
      yield* forEachConcurrently(batch, batch.length, function* ([name, listing]) {
        const listed = listing?.type === "live" ? listing : undefined;
        const failure =
          listed || name === directoryName ? yield* attempt(visit(epoch, name, listed, insists)) : undefined;
        const key = waitingPrefix + name;
        ops.push(
          failure ? { op: "put", key, value: Buffer.from(failure.message.slice(0, 1000)) } : { op: "delete", key },
        );
      });
      const now = clock.monotonicMs();
      const share = batch.length / tuning.rebalanceConcurrency;
      this.#resumeAtMs = now + share * Math.min(restMsMax, Math.max(restMsMin, 3 * (now - startedAtMs)));
    }
  }

  *#visit(epoch: number, name: ByteString, listed: PartitionInfo | undefined, insists: boolean): Task<undefined> {
    const { clock, tuning, observer } = this.#local.has;
    if (listed) this.#suggestRoute(listed, insists);
    const deadlineMs = clock.monotonicMs() + stallsMax * tuning.stallMs;
    for (;;) {
      const answer = yield* call(this.#caller, name, { type: "conform", epoch }, { timeoutMs: 2 * tuning.giveUpMs });
      if (answer.type === "absent") return undefined;
      if (answer.type === "conformed") {
        observer.count("partition_conformed");
        yield* listed ? this.#relist(listed, answer.about) : this.#announceDirectory(answer.about.view);
        return undefined;
      }
      if (answer.type !== "pending") throw unexpectedAnswer(answer);
      if (clock.monotonicMs() > deadlineMs) throw new UnavailableError("it is still being copied");
    }
  }

  /** The record says where the partition probably is. If all of that is down, it is not waited for the first time round. */
  #suggestRoute({ birth, view: { office, electorate } }: PartitionInfo, insists: boolean): void {
    const { topology, isUp } = this.#local;
    const replicas = nodesOf(office.intent);
    const ranked = topology
      .ranking(topology.zoneOf(replicas[0] ?? ""), birth.name)
      .filter((node) => replicas.includes(node));
    const node = [office.leader ?? [], ranked, replicas, nodesOf(electorate)].flat().find((each) => isUp(each));
    if (node !== undefined) this.#caller.suggestRoute(birth.name, { partition: birth.id, node });
    else if (!insists) throw new UnavailableError(`${replicas.map(nameOf).join(", ")} cannot be reached`);
  }

  /** A partition tells the directory of a new electorate itself. New replicas alone are told here. */
  *#relist(listed: PartitionInfo, about: PartitionInfo): Task<void> {
    const isTold = about.view.electorate.generation > listed.view.electorate.generation;
    if (isTold || isSameIntent(listed.view.office.intent, about.view.office.intent)) return;
    const succeeded = yield* wait<boolean>((done) => {
      this.#directory.update(about, done);
      return undefined;
    });
    if (!succeeded) throw new UnavailableError("the directory has not taken its new replicas");
  }

  /** Nodes that hold no part of the directory learn from the roster where it has gone. */
  *#announceDirectory(view: View): Task<void> {
    const local = this.#local;
    const { roster } = local;
    const directory = (local.directoryView = mergeViews(local.directoryView, view));
    const known = roster.directory;
    if (
      known.electorate.generation === directory.electorate.generation &&
      isSameIntent(known.office.intent, directory.office.intent)
    )
      return;
    const swapped = yield* swapRoster(this.#caller, { ...roster, directory }, local.has.tuning.giveUpMs);
    if (!swapped) throw new UnavailableError("the members have changed meanwhile");
  }
}

/** A partition's name and its record. The directory has none. */
type Visit = [name: ByteString, listing: Listing | undefined];
