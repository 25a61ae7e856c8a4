/** Loads a backup into a cluster. What has been loaded is known to the partitions, so a restore can be run again. */

import { createHash } from "node:crypto";
import type { RpcClient, Reach } from "../rpc/rpc-client.js";
import { readKeys, writeKeys } from "../directory/records.js";
import { callFor } from "../rpc/call-tasks.js";
import { firstViewOf } from "../cluster/first-view.js";
import { zoneNamed } from "../cluster/membership-changes.js";
import { listingKey, readListing, type Listing } from "../directory/listing.js";
import { amendPolicy, withoutEmptyZones, type Policy, type PolicyChoices } from "../model/policy.js";
import { readMembership, membershipKey, type Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { ConflictError, InvalidArgumentError, partitionLabel } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { RestorePiece, StoredValue } from "../kv/commands.js";
import type { Descriptor } from "../model/descriptor.js";
import { encode } from "../base/encoding.js";
import type { View } from "../paxos/view.js";
import { forEachConcurrently, type Task } from "../base/task.js";
import type { BackupReader, SavedPartition, StoredPartition } from "./backup-format.js";
import { concerning } from "./backup.js";
import { readFacts } from "./cluster-facts.js";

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
  /** Zones of the backup, and those that stand for them here. */
  zones: ReadonlyMap<string, string>;
  /** Laid over the policy of each partition that is created. */
  choices: PolicyChoices;
  report?: (name: string, outcome: Outcome) => void;
}

/** `before` was loaded from this backup by an earlier run. `exists` has keys of its own, and was left alone. */
export type Restored = "done" | "before" | "exists";
/** `unfinished` was under way when the restore failed. */
export type Outcome = Restored | "unfinished";

/** A partition of a backup, under the name that it gets. It remembers `ticket` as what it was loaded from. */
type Chosen = StoredPartition & { ticket: string };

/** Throws if a partition that is asked for by name is not there. */
export function* select(reader: BackupReader, { prefix, only }: Selection): Generator<Chosen, void> {
  const { id } = reader.head;
  for (const saved of reader.partitions()) {
    if (!only && saved.name.startsWith(prefix)) yield { ...saved, ticket: id };
    if (saved.name !== only?.name) continue;
    // Another partition of the same backup may have been loaded under that name, and must not pass for this one.
    const ticket = only.as === only.name ? id : createHash("sha256").update(`${id} ${only.name}`).digest("base64url");
    yield { ...saved, name: only.as, ticket };
    return;
  }
  if (!only) return;
  const partition = fromByteString(only.name);
  throw new InvalidArgumentError(`the backup has no ${partitionLabel(partition)}; --dry-run lists those that it has`, {
    partition,
  });
}

/** What loading the partition would come to. Its leader decides that by the rule that it would apply. */
function* foresee(
  caller: RpcClient,
  { name, ticket }: Chosen,
  mode: RestorePiece["mode"],
  timeoutMs: number,
): Task<Restored> {
  const answer = yield* callFor("described", caller, name, { type: "describe", load: { ticket, mode } }, { timeoutMs });
  // A leader of the first release tells only how many keys it has.
  return answer?.load ?? (mode === "keep" && (answer?.description.keys ?? 0) > 0 ? "exists" : "done");
}

/**
 * The revision that a restored partition starts above: the time in microseconds. No partition writes that fast, so it is
 * above all that the name has had in any cluster, also after the backup was taken.
 */
export function revisionFloor(caller: RpcClient, saved: number): number {
  return Math.max(saved, 1000 * caller.exchange.link.timeMs());
}

export function placeSaved(
  reach: Reach,
  roster: Membership,
  saved: SavedPartition,
  policy: Policy,
  zone: string,
): View | string {
  const topology = new Topology(roster.zones);
  return firstViewOf(saved.name, policy, {
    topology,
    isUp: () => true,
    zone: topology.sizes.has(zone) ? zone : reach.zone,
    keep: [],
  });
}

/** Puts a partition that waits for its data in place of the record `old`. Returns whether that and the roster still stood. */
export function bearForLoad(
  { caller }: Reach,
  roster: Membership,
  birth: Pick<Descriptor, "name" | "revision" | "stamp">,
  view: View,
  old: StoredValue | undefined,
  timeoutMs: number,
): Task<boolean> {
  const key = listingKey(birth.name);
  const listing: Listing = {
    type: "live",
    birth: { ...birth, id: 0, policy: view.rules.policy, awaitsLoad: true },
    view,
  };
  const checks = [
    { key, revision: old?.revision ?? 0 },
    { key: membershipKey, revision: roster.version },
  ];
  return writeKeys(caller, { checks, ops: [{ op: "put", key, value: encode(listing) }] }, timeoutMs);
}

/** Sends the pieces that the partition lacks. Returns undefined if there is no such partition. */
export function* loadPieces(
  caller: RpcClient,
  saved: StoredPartition,
  ticket: string,
  mode: RestorePiece["mode"],
  timeoutMs: number,
): Task<Restored | undefined> {
  const floor = revisionFloor(caller, saved.revision);
  let [index, next] = [-1, 0];
  for (const piece of saved.pieces()) {
    // The first piece is asked for again until the keys that were there are gone.
    for (index++; index === next;) {
      const work = { type: "load", ticket, index, mode, floor, ...piece } as const;
      const answer = yield* callFor("loaded", caller, saved.name, work, { timeoutMs });
      if (answer?.state !== "loading") return answer?.state;
      if (answer.next < index) throw new ConflictError("another restore has begun to load it");
      next = answer.next;
    }
  }
  throw new ConflictError("it waits for more pieces than the backup has");
}

export function* restore(reach: Reach, reader: BackupReader, options: RestoreOptions): Task<Record<Restored, number>> {
  const { caller } = reach;
  const { timeoutMs, mode, zones, choices, dryRun, report } = options;
  let { roster } = yield* readFacts(reach, timeoutMs);
  for (const zone of zones.values()) zoneNamed(roster, zone);
  const mapped = (zone: string): string => zones.get(zone) ?? zone;
  const place = (saved: SavedPartition): View => {
    const { zones: allowed, mirrors } = saved.policy;
    const own = {
      ...saved.policy,
      zones: allowed && [...new Set(allowed.map(mapped))],
      mirrors: [...new Set(mirrors.map(mapped))],
    };
    const policy = amendPolicy(
      amendPolicy(own, { zones: withoutEmptyZones(own, new Topology(roster.zones).sizes).zones }),
      choices,
    );
    const view = placeSaved(reach, roster, saved, policy, mapped(saved.zone));
    if (typeof view !== "string") return view;
    const remedy =
      "name the zones that stand for the old ones with --map, or change the policy with flags such as --zone-failures";
    const partition = fromByteString(saved.name);
    const message = `the policy of ${partitionLabel(partition)} cannot be met here: ${view}; ${remedy}`;
    throw new InvalidArgumentError(message, { partition });
  };
  function* restoreOne(saved: Chosen): Task<Restored> {
    for (let tries = 0; tries < 5; tries++) {
      const [stored, members] = yield* readKeys(caller, [listingKey(saved.name), membershipKey], timeoutMs);
      if (members && members.revision > roster.version) roster = readMembership(members);
      const listing = stored && readListing(stored);
      if (listing?.type !== "live") {
        const { revision = 0, stamp = 0 } = listing?.tombstone ?? {};
        if (
          !(yield* bearForLoad(reach, roster, { name: saved.name, revision, stamp }, place(saved), stored, timeoutMs))
        )
          continue;
      }
      const result = yield* loadPieces(caller, saved, saved.ticket, mode, timeoutMs);
      if (result) return result;
    }
    throw new ConflictError("it keeps being created and deleted");
  }
  for (const saved of select(reader, options)) place(saved);
  const counts = { done: 0, before: 0, exists: 0 };
  yield* forEachConcurrently(select(reader, options), concurrency, function* (saved) {
    let outcome: Outcome = "unfinished";
    try {
      outcome = yield* concerning(saved.name, dryRun ? foresee(caller, saved, mode, timeoutMs) : restoreOne(saved));
      counts[outcome]++;
    } finally {
      report?.(fromByteString(saved.name), outcome);
    }
  });
  return counts;
}
