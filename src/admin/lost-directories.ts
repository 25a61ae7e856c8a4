/**
 * Rebuilds the zones' directories that can never serve again without the lost nodes (rule 19). Such a directory is halted, and a
 * successor with ids of its own is filled from what the other nodes hold. Only then does the successor take its place.
 */
import type { ByteString } from "../base/byte-string.js";
import { encode } from "../base/encoding.js";
import { ConflictError, LimitExceededError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { homeOf, planZoneDirectory, withZoneDirectory, type ZoneDirectory } from "../cluster/zone-directories.js";
import { listingKey, readListing, type Listing } from "../directory/listing.js";
import { swapMembership, writeKeys } from "../directory/records.js";
import { mergeViews, type PartitionInfo } from "../paxos/view.js";
import { unexpectedAnswer } from "../rpc/data-calls.js";
import type { ClusterConnection, RpcClient } from "../rpc/rpc-client.js";
import type { AnswerOf, Request } from "../wire/requests.js";
import { readClusterInfo } from "../directory/cluster-info.js";
import { askSurvivors, findIfLost, type NodeLoss } from "./lost-partitions.js";

const listingsPerWrite = 128;

/** Of two partitions of one name, the one with the lower id is deleted. Of one partition, a tombstone is the last word. */
function laterOf(a: Listing, b: Listing = a): Listing {
  const idOf = (listing: Listing): number => (listing.type === "live" ? listing.birth.id : listing.id);
  if (idOf(a) !== idOf(b)) return idOf(a) > idOf(b) ? a : b;
  if (a.type === "deleted") return a;
  return b.type === "deleted" ? b : { type: "live", birth: a.birth, view: mergeViews(a.view, b.view) };
}

/** Writes what the surviving nodes know of the directory's names into `successor`. Returns whether there was any. */
function* fill(rpc: RpcClient, loss: NodeLoss, directory: number, successor: PartitionInfo): Task<boolean> {
  let isUsed = false;
  for (let start: ByteString | undefined = ""; start !== undefined;) {
    const request: Request = { type: "heldListings", directory, version: loss.membership.version, start };
    const pages: AnswerOf<"heldListings">[] = (yield* askSurvivors(rpc, loss, request)).map((answer) => {
      if (answer.type !== "heldListings") throw unexpectedAnswer(answer);
      return answer;
    });
    const [last]: ByteString[] = pages.flatMap((page) => page.last ?? []).sort();
    const listings = new Map<ByteString, Listing>();
    for (const held of pages.flatMap((page) => page.listings))
      if (held.name <= (last ?? held.name))
        listings.set(held.name, laterOf(readListing(held), listings.get(held.name)));
    const ops = [...listings].map(([name, each]) => ({
      op: "put" as const,
      key: listingKey(name),
      value: encode(each),
    }));
    isUsed ||= ops.length > 0;
    while (ops.length > 0)
      yield* writeKeys(rpc, { checks: [], ops: ops.splice(0, listingsPerWrite) }, loss.timeoutMs, successor.birth.name);
    start = last === undefined ? undefined : `${last}\0`;
  }
  return isUsed;
}

function* rebuild(connection: ClusterConnection, loss: NodeLoss, { number, info }: ZoneDirectory): Task<void> {
  const { rpc } = connection;
  const { timeoutMs } = loss;
  /** Changes the directory's entry. Returns undefined if the directory has been replaced meanwhile. */
  function* change(
    next: (entry: ZoneDirectory, members: Membership) => ZoneDirectory,
  ): Task<ZoneDirectory | undefined> {
    for (;;) {
      const { membership } = yield* readClusterInfo(connection, timeoutMs);
      const entry = membership.directories?.[number];
      if (entry?.info.birth.id !== info.birth.id) return undefined;
      const changed = next(entry, membership);
      if (yield* swapMembership(rpc, withZoneDirectory(membership, changed), timeoutMs)) return changed;
    }
  }
  // Each run has a successor of its own, so that the late writes of another cannot reach one that serves.
  const { successor } =
    (yield* change((entry, members) => {
      const planned = planZoneDirectory(members, homeOf(entry.info.view, new Topology(members.zones)));
      if (!planned) throw new LimitExceededError("the cluster has no ids left for another zone's directory");
      return { ...entry, successor: planned };
    })) ?? {};
  if (!successor) return;
  const isUsed = yield* fill(rpc, loss, number, successor);
  yield* change((entry) => {
    if (entry.successor?.birth.id !== successor.birth.id)
      throw new ConflictError("another command is abandoning these nodes");
    return { number, info: successor, isUsed: isUsed || entry.isUsed };
  });
}

/** Returns the membership afterwards. Running it again is harmless. */
export function* rebuildLostDirectories(connection: ClusterConnection, loss: NodeLoss): Task<Membership> {
  if (!loss.membership.directories) return loss.membership;
  const { membership } = yield* readClusterInfo(connection, loss.timeoutMs);
  const current = { ...loss, membership };
  for (const directory of membership.directories ?? []) {
    const lost = yield* findIfLost(connection.rpc, directory.info, current, false);
    if (lost) yield* rebuild(connection, current, directory);
  }
  return {
    ...loss.membership,
    directories: (yield* readClusterInfo(connection, loss.timeoutMs)).membership.directories,
  };
}
