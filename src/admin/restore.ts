/** Restores a backup into a cluster. Each partition remembers what it has received, so a restore can be run again. */

import { createHash } from "node:crypto";
import type { RpcClient, ClusterConnection } from "../rpc/rpc-client.js";
import { readKeys } from "../directory/records.js";
import { callFor } from "../rpc/call-tasks.js";
import { zoneNamed } from "../cluster/membership-changes.js";
import { listingKey, readListing } from "../directory/listing.js";
import { amendPolicy, withoutEmptyZones, type PolicyChoices } from "../model/policy.js";
import { readMembership, membershipKey } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { ConflictError, InvalidArgumentError, partitionLabel } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { RestorePiece } from "../kv/commands.js";
import type { View } from "../paxos/view.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import type { BackupReader, PartitionRecord, BackupPartition } from "./backup-format.js";
import { namingPartition } from "./errors.js";
import { readClusterInfo } from "./cluster-info.js";
import { createForRestore, sendPieces, placeRestored, type RestoreResult } from "./restore-partition.js";

const concurrency = 16;

/** Which partitions of a backup are restored. */
export interface Selection {
  /** Only those whose names start with this. */
  prefix: ByteString;
  /** Only the one of this name, under the name `as`. */
  only?: { name: ByteString; as: ByteString } | undefined;
}

export interface RestoreOptions extends Selection {
  timeoutMs: number;
  /** Changes nothing, and reports what a real run would do now. */
  dryRun?: boolean | undefined;
  mode: RestorePiece["mode"];
  /** Maps zones of the backup to the zones that replace them in this cluster. */
  zones: ReadonlyMap<string, string>;
  /** Overrides fields of the policy of each partition that is created. */
  choices: PolicyChoices;
  report?: (name: string, outcome: RestoreOutcome) => void;
}

/** `unfinished` means that the partition was being restored when the restore failed. */
export type RestoreOutcome = RestoreResult | "unfinished";

/** A partition of a backup, under the name that it is restored to. The restored partition remembers `backupId`. */
type SelectedPartition = BackupPartition & { backupId: string };

/** Yields the selected partitions of a backup. Throws if one that is asked for by name is not there. */
export function* selectPartitions(
  reader: BackupReader,
  { prefix, only }: Selection,
): Generator<SelectedPartition, void> {
  const { id } = reader.head;
  for (const saved of reader.partitions()) {
    if (!only && saved.name.startsWith(prefix)) yield { ...saved, backupId: id };
    if (saved.name !== only?.name) continue;
    // A renamed partition gets an id of its own, since another of the same backup may have been restored under that
    // name.
    const backupId = only.as === only.name ? id : createHash("sha256").update(`${id} ${only.name}`).digest("base64url");
    yield { ...saved, name: only.as, backupId };
    return;
  }
  if (!only) return;
  const partition = fromByteString(only.name);
  throw new InvalidArgumentError(`the backup has no ${partitionLabel(partition)}; --dry-run lists those that it has`, {
    partition,
  });
}

/** Asks the partition's leader what restoring it would do, for a dry run. */
function* predictResult(
  rpc: RpcClient,
  { name, backupId: ticket }: SelectedPartition,
  mode: RestorePiece["mode"],
  timeoutMs: number,
): Task<RestoreResult> {
  const answer = yield* callFor("described", rpc, name, { type: "describe", load: { ticket, mode } }, { timeoutMs });
  // A leader of the first release tells only how many keys it has.
  return answer?.load ?? (mode === "keep" && (answer?.description.keys ?? 0) > 0 ? "exists" : "done");
}

/** Restores the selected partitions, and counts the results. It checks every policy before it changes anything. */
export function* restore(
  connection: ClusterConnection,
  reader: BackupReader,
  options: RestoreOptions,
): Task<Record<RestoreResult, number>> {
  const { rpc } = connection;
  const { timeoutMs, mode, zones, choices, dryRun, report } = options;
  let { membership } = yield* readClusterInfo(connection, timeoutMs);
  for (const zone of zones.values()) zoneNamed(membership, zone);
  const mapped = (zone: string): string => zones.get(zone) ?? zone;
  const place = (saved: PartitionRecord): View => {
    const { zones: allowed, mirrors } = saved.policy;
    const own = {
      ...saved.policy,
      zones: allowed && [...new Set(allowed.map(mapped))],
      mirrors: [...new Set(mirrors.map(mapped))],
    };
    const policy = amendPolicy(
      amendPolicy(own, { zones: withoutEmptyZones(own, new Topology(membership.zones).sizes).zones }),
      choices,
    );
    const view = placeRestored(connection, membership, saved, policy, mapped(saved.zone));
    if (typeof view !== "string") return view;
    const remedy =
      "name the zones that stand for the old ones with --map, or change the policy with flags such as --zone-failures";
    const partition = fromByteString(saved.name);
    const message = `the policy of ${partitionLabel(partition)} cannot be met here: ${view}; ${remedy}`;
    throw new InvalidArgumentError(message, { partition });
  };
  function* restoreOne(saved: SelectedPartition): Task<RestoreResult> {
    for (let tries = 0; tries < 5; tries++) {
      const [stored, members] = yield* readKeys(rpc, [listingKey(saved.name), membershipKey], timeoutMs);
      if (members && members.revision > membership.version) membership = readMembership(members);
      const listing = stored && readListing(stored);
      if (listing?.type !== "live") {
        const { revision = 0, stamp = 0 } = listing?.tombstone ?? {};
        if (
          !(yield* createForRestore(
            connection,
            membership,
            { name: saved.name, revision, stamp },
            place(saved),
            stored,
            timeoutMs,
          ))
        )
          continue;
      }
      const result = yield* sendPieces(rpc, saved, saved.backupId, mode, timeoutMs);
      if (result) return result;
    }
    throw new ConflictError("it keeps being created and deleted");
  }
  for (const saved of selectPartitions(reader, options)) place(saved);
  const counts = { done: 0, before: 0, exists: 0 };
  yield* forEachConcurrently(selectPartitions(reader, options), concurrency, function* (saved) {
    let outcome: RestoreOutcome = "unfinished";
    try {
      outcome = yield* namingPartition(
        saved.name,
        dryRun ? predictResult(rpc, saved, mode, timeoutMs) : restoreOne(saved),
      );
      counts[outcome]++;
    } finally {
      report?.(fromByteString(saved.name), outcome);
    }
  });
  return counts;
}
