import { prefixEnd, type ByteString } from "../base/byte-string.js";
import type { Clock } from "../base/environment.js";
import { DPaxosError, UnavailableError } from "../base/errors.js";
import { attempt, forEachConcurrently, launch, type Task } from "../base/task.js";
import { directoryId } from "../cluster/genesis.js";
import { Placement } from "../cluster/placement.js";
import { homeOf, zoneDirectoryLabel, type ZoneDirectory } from "../cluster/zone-directories.js";
import type { KeyRange, Page } from "../kv/commands.js";
import { limits } from "../kv/limits.js";
import { isWriteQuorum, nodesOf } from "../paxos/quorums.js";
import { askWithRetries, callFor } from "../rpc/call-tasks.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { unavailable, withRequest, type Call } from "../wire/call.js";
import type { Answer } from "../wire/requests.js";
import type { Directories } from "./directories.js";
import { listingPrefix, nameInKey } from "./listing.js";
import { mergePages } from "./merged-pages.js";
import type { ClusterState } from "./ports.js";

/** A little less than the longest that a client waits for one attempt. */
const timeoutMs = 3500;
const mergesMax = 64;
/** The fewest entries that a directory is asked for, if the client wants as many. */
const shareMin = 64;

interface MergedListingsOptions {
  cluster: ClusterState;
  directories: Pick<Directories, "isGenerated">;
  rpc: RpcClient;
  clock: Pick<Clock, "soon">;
}

/**
 * Makes the global directory look to clients as if it listed every partition (rule 19). The first release's SDK and commands
 * know of no other, and must miss nothing.
 */
export class MergedListings {
  readonly #options: MergedListingsOptions;
  #merges = 0;

  constructor(options: MergedListingsOptions) {
    this.#options = options;
  }

  /** Returns the call to serve in place of a client's, or answers it and returns undefined. */
  wrap(call: Call): Call | undefined {
    const { cluster, directories, clock } = this.#options;
    const { request } = call;
    if (!("partition" in request) || request.partition !== directoryId || cluster.clusterVersion < 2) return call;
    if (request.type === "read" || request.type === "write") {
      const isElsewhere = (key: ByteString): boolean =>
        key.startsWith(listingPrefix) && directories.isGenerated(nameInKey(key));
      if (!request.ops.some(({ key }) => isElsewhere(key))) return call;
      const message =
        "this command is too old for a partition with a generated name; use the dpaxos that the nodes run";
      call.answer({ type: "refused", code: "INVALID_ARGUMENT", message });
      return undefined;
    }
    if (request.type !== "list") return call;
    const { start, end } = request.range;
    const range = {
      ...request.range,
      start: start > listingPrefix ? start : listingPrefix,
      end: end < prefixEnd(listingPrefix) ? end : prefixEnd(listingPrefix),
    };
    if (range.start >= range.end) return call;
    const answer = (own: Answer): void => {
      // The step that has answered may also have applied a later membership, which the node has only after it.
      if (own.type === "page") clock.soon(() => this.#complete(call, own, range));
      else call.answer(own);
    };
    return { ...withRequest(call, request), answer };
  }

  #complete(call: Call, own: Page, range: KeyRange): void {
    const { cluster } = this.#options;
    const used = cluster.membership.directories?.filter(({ isUsed }) => isUsed) ?? [];
    if (used.length === 0) return call.answer(own);
    if (this.#merges >= mergesMax)
      return call.answer({
        type: "overloaded",
        message: `${cluster.name} is busy with ${mergesMax} lists of partitions`,
      });
    this.#merges++;
    const end = (answer: Answer): void => {
      this.#merges--;
      call.answer(answer);
    };
    launch(this.#merge(own, range, used), end, (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      end(unavailable(error.message));
    });
  }

  *#merge(own: Page, range: KeyRange, used: ZoneDirectory[]): Task<Answer> {
    const { topology } = this.#options.cluster;
    // Random parts spread the names evenly over the directories, so each has about its share of a page.
    const limit = Math.min(range.limit, Math.max(shareMin, Math.ceil(limits.pageEntries / used.length)));
    const share = { start: range.start, end: range.end, reverse: range.reverse, limit };
    const [readLatest, readCopy] = [this.#readLatest.bind(this), this.#readCopy.bind(this)];
    const pages = [own];
    const lagging: string[] = [];
    yield* forEachConcurrently(used, used.length, function* (directory) {
      const page = yield* attempt(readLatest(directory, share));
      if (!(page instanceof DPaxosError)) return void pages.push(page);
      if (!range.mayLag) throw new UnavailableError(`${zoneDirectoryLabel(directory, topology)}: ${page.message}`);
      lagging.push(homeOf(directory.info.view, topology));
      pages.push(...(yield* readCopy(directory, share)));
    });
    return { ...own, ...mergePages(pages, range), ...(lagging.length > 0 && { lagging }) };
  }

  *#readLatest({ info: { birth, view } }: ZoneDirectory, range: KeyRange): Task<Page> {
    const { cluster, rpc } = this.#options;
    const page = isWriteQuorum(view.office.intent, cluster.isUp)
      ? yield* callFor("page", rpc, birth.name, { type: "list", range }, { timeoutMs })
      : undefined;
    if (page) return page;
    const isLost = !isWriteQuorum(view.office.intent, (node) => cluster.topology.has(node));
    throw new UnavailableError(
      isLost
        ? 'it is lost; run "abandon" with the dpaxos that the nodes run, which rebuilds it'
        : `it cannot be reached from ${cluster.name}`,
    );
  }

  /** The page of the first replica or mirror that gives one, if any does. */
  *#readCopy({ info: { birth, view } }: ZoneDirectory, range: KeyRange): Task<Page[]> {
    const { cluster, rpc } = this.#options;
    const { intent } = view.office;
    const mirrors = new Placement(cluster.topology, birth.name, view.rules.policy, cluster.isUp).mirrors(intent);
    for (const node of [...nodesOf(intent), ...mirrors].filter((each) => cluster.isUp(each))) {
      const answer = yield* attempt(
        askWithRetries(rpc, node, { type: "list", partition: birth.id, atLeast: 0, range }, 0),
      );
      if (!(answer instanceof DPaxosError) && answer.type === "page") return [answer];
    }
    return [];
  }
}
