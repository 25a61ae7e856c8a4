/** The steps that restore one partition from a backup. Both `restore` and `abandon` use them. */
import type { RpcClient, ClusterConnection } from "../rpc/rpc-client.js";
import { callFor } from "../rpc/call-tasks.js";
import { firstViewOf } from "../cluster/first-view.js";
import type { Listing } from "../directory/listing.js";
import type { Policy } from "../model/policy.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { ConflictError } from "../base/errors.js";
import type { RestorePiece } from "../kv/commands.js";
import type { Descriptor } from "../model/descriptor.js";
import type { View } from "../paxos/view.js";
import type { Task } from "../base/task.js";
import { replaceListing, type ListingRead } from "./listing-changes.js";
import type { PartitionRecord, BackupPartition } from "./backup-format.js";

/**
 * `before` means that an earlier run restored the partition from this backup. `exists` means that it has keys of its
 * own, and was left alone.
 */
export type RestoreResult = "done" | "before" | "exists";

/**
 * The revision above which a restored partition starts: the time in microseconds. No partition writes that fast, so
 * this exceeds every revision that the name has had in any cluster, even after the backup was taken.
 */
export function minimumRevision(rpc: RpcClient, saved: number): number {
  return Math.max(saved, 1000 * rpc.transport.timeMs());
}

/** Chooses the partition's nodes, in `zone` if the cluster has it. Returns the reason if the policy cannot be met. */
export function placeRestored(
  connection: ClusterConnection,
  membership: Membership,
  saved: PartitionRecord,
  policy: Policy,
  zone: string,
): View | string {
  const topology = new Topology(membership.zones);
  return firstViewOf(saved.name, policy, {
    topology,
    isUp: () => true,
    zone: topology.sizes.has(zone) ? zone : connection.zone,
    keep: [],
  });
}

/**
 * Replaces the directory's record `old.stored` with a new partition that waits for its data. Returns false if that record or
 * the membership has changed meanwhile.
 */
export function createForRestore(
  { rpc }: ClusterConnection,
  descriptor: Pick<Descriptor, "name" | "revision" | "stamp">,
  view: View,
  old: ListingRead,
  timeoutMs: number,
): Task<boolean> {
  const listing: Listing = {
    type: "live",
    birth: { ...descriptor, id: 0, policy: view.rules.policy, awaitsLoad: true },
    view,
  };
  return replaceListing(rpc, old, listing, timeoutMs);
}

/** Sends the pieces that the partition lacks. Returns undefined if there is no such partition, and no policy to `create` it. */
export function* sendPieces(
  rpc: RpcClient,
  saved: BackupPartition,
  backupId: string,
  mode: RestorePiece["mode"],
  timeoutMs: number,
  create?: Policy,
): Task<RestoreResult | undefined> {
  const revisionMin = minimumRevision(rpc, saved.revision);
  let [index, next] = [-1, 0];
  for (const piece of saved.pieces()) {
    // The partition asks for the first piece again until it has deleted its old keys.
    for (index++; index === next;) {
      const body = { type: "load", ticket: backupId, index, mode, floor: revisionMin, ...piece } as const;
      const answer = yield* callFor("loaded", rpc, saved.name, body, { timeoutMs, create });
      if (answer?.state !== "loading") return answer?.state;
      if (answer.next < index) throw new ConflictError("another restore has begun to load it");
      next = answer.next;
    }
  }
  throw new ConflictError("it waits for more pieces than the backup has");
}
