/** Restores a backup into a cluster. Each partition remembers what it has received, so a restore can be run again. */

import { createHash } from "node:crypto";
import type { RpcClient, ClusterConnection } from "../rpc/rpc-client.js";
import { callFor } from "../rpc/call-tasks.js";
import { zoneNamed } from "../cluster/membership-changes.js";
import type { PolicyChoices } from "../model/policy.js";
import { ConflictError, InvalidArgumentError, partitionLabel } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { RestorePiece } from "../kv/commands.js";
import { sizeOfEntries } from "../kv/limits.js";
import { Semaphore } from "../base/semaphore.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import type { Backup } from "./backup-chain.js";
import type { BackupPartition, Piece } from "./backup-format.js";
import { namingPartition } from "./errors.js";
import { readClusterInfo } from "../directory/cluster-info.js";
import { readForChange } from "./listing-changes.js";
import { RestorePlacer } from "./restore-placer.js";
import { restoreSettings, type SettingsOptions } from "./restore-settings.js";
import { createForRestore, sendPieces, type RestoreResult } from "./restore-partition.js";

/** Most partitions are small. A large one has up to a piece of its data in memory. */
const concurrency = 256;
const largeAtOnce = 16;
const smallBytesMax = 64 * 1024;

/** Which partitions of a backup are restored. */
export interface Selection {
  /** Only those whose names start with this. */
  prefix: ByteString;
  /** Only the one of this name, under the name `as`. */
  only?: { name: ByteString; as: ByteString } | undefined;
}

export interface RestoreOptions extends Selection, Pick<SettingsOptions, "reportSetting"> {
  timeoutMs: number;
  /** Changes nothing, and reports what a real run would do now. */
  dryRun?: boolean | undefined;
  mode: RestorePiece["mode"];
  /** Maps zones of the backup to the zones that replace them in this cluster. */
  zones: ReadonlyMap<string, string>;
  /** Overrides fields of the policy of each partition that is created. */
  choices: PolicyChoices;
  /** Leaves out the backup's rules and rights. A restore of only some partitions always does. */
  skipsSettings?: boolean | undefined;
  /** Gives a client in another zone, through which small partitions of that zone are restored more quickly. */
  clientIn?: (zone: string) => Task<RpcClient>;
  report?: (name: string, outcome: RestoreOutcome) => void;
}

/** `unfinished` means that the partition was being restored when the restore failed. */
export type RestoreOutcome = RestoreResult | "unfinished";

/** A partition of a backup, under the name that it is restored to. The restored partition remembers `backupId`. */
type SelectedPartition = BackupPartition & { backupId: string };

export function isSelected(name: ByteString, { prefix, only }: Selection): boolean {
  return only ? name === only.name : name.startsWith(prefix);
}

/** Yields the selected partitions of a backup. Throws if one that is asked for by name is not there. */
export function* selectPartitions(reader: Backup, { prefix, only }: Selection): Generator<SelectedPartition, void> {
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

/** The partition's piece, if it has only one and that is small. */
function solePieceOf(saved: BackupPartition): Piece | undefined {
  const [piece] = saved.pieces();
  return piece?.last && sizeOfEntries(piece.entries) <= smallBytesMax ? piece : undefined;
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
  reader: Backup,
  options: RestoreOptions,
): Task<Record<RestoreResult, number>> {
  const { rpc } = connection;
  const { timeoutMs, mode, zones, choices, dryRun, report } = options;
  const cluster = yield* readClusterInfo(connection, timeoutMs);
  let { membership } = cluster;
  for (const zone of zones.values()) zoneNamed(membership, zone);
  const placer = new RestorePlacer(connection, zones, choices);
  const large = new Semaphore(largeAtOnce);
  /**
   * A partition of one piece is loaded in one step, so nobody can see it half restored. A node can therefore create it as it
   * does any other, which takes no election.
   */
  function* restoreSmall(saved: SelectedPartition, piece: Piece): Task<RestoreResult | undefined> {
    const { policy, zone } = placer.plan(saved, membership);
    const client = zone === connection.zone ? rpc : options.clientIn && (yield* options.clientIn(zone));
    return (
      client &&
      (yield* sendPieces(client, { ...saved, pieces: () => [piece] }, saved.backupId, mode, timeoutMs, policy))
    );
  }
  function* restoreAny(saved: SelectedPartition): Task<RestoreResult> {
    const piece = solePieceOf(saved);
    return (piece && (yield* restoreSmall(saved, piece))) ?? (yield* large.run(restoreOne(saved)));
  }
  function* restoreOne(saved: SelectedPartition): Task<RestoreResult> {
    for (let tries = 0; tries < 5; tries++) {
      const old = yield* readForChange(rpc, { id: cluster.id, membership }, saved.name, timeoutMs);
      if (old.membership.version > membership.version) ({ membership } = old);
      const { listing } = old;
      if (listing?.type !== "live") {
        const { revision = 0, stamp = 0 } = listing?.tombstone ?? {};
        if (
          !(yield* createForRestore(
            connection,
            { name: saved.name, revision, stamp },
            placer.viewOf(saved, membership),
            old,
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
  for (const saved of selectPartitions(reader, options)) placer.plan(saved, membership);
  if (reader.settings && !options.only && options.prefix === "" && !options.skipsSettings) {
    const overwrites = mode !== "keep";
    yield* restoreSettings(connection, reader.settings, membership, {
      ...options,
      mapZones: placer.mapZones,
      overwrites,
    });
  }
  const counts = { done: 0, before: 0, exists: 0 };
  yield* forEachConcurrently(selectPartitions(reader, options), concurrency, function* (saved) {
    let outcome: RestoreOutcome = "unfinished";
    try {
      outcome = yield* namingPartition(
        saved.name,
        dryRun ? predictResult(rpc, saved, mode, timeoutMs) : restoreAny(saved),
      );
      counts[outcome]++;
    } finally {
      report?.(fromByteString(saved.name), outcome);
    }
  });
  return counts;
}
