/**
 * Gives up nodes that are gone for good. First the roster says that they are lost, after which no member listens to them.
 * Then what is left of each partition that needed them is saved in a backup. Only when that is safe are those partitions
 * buried, and born again from it under new ids. So this can be stopped anywhere, and run again.
 */

import type { Reach } from "../rpc/rpc-client.js";
import { readKeys, swapRoster, writeKeys } from "../directory/records.js";
import { insist } from "../rpc/call-tasks.js";
import { loseNodes, memberNamed, zoneNamed } from "../cluster/membership-changes.js";
import { listingKey, readListing, type Listing } from "../directory/listing.js";
import { amendPolicy, withoutEmptyZones } from "../model/policy.js";
import { readMembership, membershipKey, type Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { encode } from "../base/encoding.js";
import { clockOffsetMsMax } from "../kv/transaction.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { isElectorateQuorum, isWriteQuorum, nodesOf } from "../paxos/quorums.js";
import { attempt, forEachConcurrently, sleep, type Task } from "../base/task.js";
import type { BackupReader, BackupWriter, StoredPartition } from "./backup-format.js";
import { concerning, Scribe } from "./backup.js";
import { askSurvivors, findCasualties, type Casualty, type Loss } from "./lost-partitions.js";
import { bearForLoad, loadPieces, placeSaved, revisionFloor } from "./restore.js";
import { readFacts } from "./cluster-facts.js";

export type Abandoned = { zone: string } | { nodes: string[] };

export interface Fate {
  partition: string;
  /** The node whose copy it goes on from, "a backup", or null if nothing is left. */
  source: string | null;
  /** Whatever was written after this revision is lost. */
  revision: number;
  /** Why it has not been brought back, though something is left. */
  problem?: string;
}

function nodesMeant(roster: Membership, target: Abandoned): NodeId[] {
  if ("zone" in target) return zoneNamed(roster, target.zone).nodes;
  // Of a node that is being replaced under its own name, it is the old one that is gone.
  const { barred } = new Topology(roster.zones);
  return target.nodes.map((name) => barred.findLast((node) => nameOf(node) === name) ?? memberNamed(roster, name));
}

/** Marks the nodes as lost, unless it is a dry run. Nodes that answer are not lost, and are refused. */
export function* declareLost(
  reach: Reach,
  target: Abandoned,
  isDryRun: boolean,
  timeoutMs: number,
): Task<Loss & { cluster: string }> {
  for (;;) {
    const facts = yield* readFacts(reach, timeoutMs);
    const { roster } = facts;
    const nodes = nodesMeant(roster, target);
    const next = loseNodes(roster, nodes, "zone" in target ? target.zone : undefined);
    const [before, after] = [new Topology(roster.zones), new Topology(next.zones)];
    const isLost = (node: NodeId): boolean => after.stateOf(node) === "lost";
    if (isDryRun || next === roster) return { roster, isLost, timeoutMs, cluster: facts.id };
    const { office, electorate } = roster.directory;
    if (
      !isWriteQuorum(office.intent, (node) => !isLost(node)) ||
      !isElectorateQuorum(electorate, (node) => !isLost(node))
    ) {
      throw new InvalidArgumentError("the directory cannot do without those nodes; drain them while they still serve");
    }
    yield* forEachConcurrently(
      nodes.filter((node) => before.has(node)),
      nodes.length + 1,
      function* (node) {
        const answer = yield* attempt(insist(reach.caller, node, { type: "status" }, 0));
        if (answer instanceof DPaxosError || answer.type !== "status" || answer.status.state !== "up") return;
        throw new InvalidArgumentError(
          `${nameOf(node)} answers, so it is not lost; "zone drain" and "member remove" lose nothing`,
        );
      },
    );
    yield* askSurvivors(reach.caller, { roster, isLost, timeoutMs }, { type: "ping" });
    yield* swapRoster(reach.caller, next, timeoutMs);
  }
}

/** The partitions of a backup, by name. Another cluster's partitions are others, whatever their names and revisions. */
export function indexOf(backup: BackupReader | undefined, cluster: string): Map<ByteString, StoredPartition> {
  if (backup && backup.head.cluster !== cluster) {
    throw new InvalidArgumentError(
      'the backup is of another cluster; leave it out, and "dpaxos restore" it afterwards',
    );
  }
  const index = new Map<ByteString, StoredPartition>();
  for (const saved of backup?.partitions() ?? []) if (saved.source !== null) index.set(saved.name, saved);
  return index;
}

/** The backup's version of a partition, if that is of this very partition and is later than any copy. */
function betterIn(
  backup: Map<ByteString, StoredPartition>,
  { about: { birth }, best, isDeleted }: Casualty,
): StoredPartition | undefined {
  const saved = backup.get(birth.name);
  return saved?.id === birth.id && !isDeleted && saved.revision > (best?.revision ?? birth.revision)
    ? saved
    : undefined;
}

export function fateOf(casualty: Casualty, backup: Map<ByteString, StoredPartition>): Fate {
  const { about, best } = casualty;
  const saved = betterIn(backup, casualty);
  const source = saved ? "a backup" : best ? nameOf(best.node) : null;
  return { partition: fromByteString(about.birth.name), source, revision: saved?.revision ?? best?.revision ?? 0 };
}

/** Writes every partition that cannot go on into `writer`: from its best copy, from `backup`, or as empty. */
export function salvage(
  reach: Reach,
  loss: Loss,
  backup: Map<ByteString, StoredPartition>,
  writer: BackupWriter,
): Task<void> {
  const { caller } = reach;
  const scribe = new Scribe(caller, writer, loss.timeoutMs);
  const topology = new Topology(loss.roster.zones);
  return findCasualties(reach, loss, false, (casualty) => {
    const {
      about: { birth, view },
      best,
    } = casualty;
    const saved = betterIn(backup, casualty);
    if (best && !saved) {
      return scribe.save(birth.name, function* () {
        const answer = yield* insist(
          caller,
          best.node,
          { type: "exportCopy", partition: birth.id, serial: null, cursor: "" },
          loss.timeoutMs,
        );
        if (answer.type === "exported") return answer;
        throw new UnavailableError(`${nameOf(best.node)} no longer has its copy`);
      });
    }
    const { source, revision } = fateOf(casualty, backup);
    const zone = topology.zoneOf(nodesOf(view.office.intent)[0] ?? "");
    return scribe.insert(
      { name: birth.name, id: birth.id, policy: view.rules.policy, zone, revision, source },
      saved?.pieces() ?? [{ entries: [], last: true }],
    );
  });
}

/** Buries each partition of a salvage, and brings back those of which something is left. */
export function* revive(
  reach: Reach,
  salvaged: BackupReader,
  timeoutMs: number,
  report: (fate: Fate) => void,
): Task<void> {
  const { caller } = reach;
  const facts = yield* readFacts(reach, timeoutMs);
  // A write that was first sent before now may be in the salvage without its result, so the new partition refuses it.
  const stamp = caller.exchange.link.timeMs() + clockOffsetMsMax;
  yield* sleep(caller.clock, 2 * clockOffsetMsMax);
  function* reviveOne(saved: StoredPartition): Task<string | undefined> {
    const { name, id, source } = saved;
    const key = listingKey(name);
    for (;;) {
      const [stored, members] = yield* readKeys(caller, [key, membershipKey], timeoutMs);
      const roster = members ? readMembership(members) : facts.roster;
      const listing = stored && readListing(stored);
      const policy = amendPolicy(saved.policy, withoutEmptyZones(saved.policy, new Topology(roster.zones).sizes));
      const view = placeSaved(reach, roster, saved, policy, saved.zone);
      if (!stored || listing?.type !== "live" || listing.birth.id !== id) {
        if (source === null) return undefined;
        const result = yield* loadPieces(caller, saved, salvaged.head.id, "keep", timeoutMs);
        if (result === "done" || result === "before") return undefined;
        return typeof view === "string" ? `its policy cannot be met: ${view}` : "it has been created or deleted since";
      }
      yield* askSurvivors(caller, { roster, isLost: () => false, timeoutMs }, { type: "forsake", partition: id });

      const start = {
        revision: revisionFloor(caller, saved.revision),
        stamp,
      };
      if (source !== null && typeof view !== "string") {
        yield* bearForLoad(reach, roster, { name, ...start }, view, stored, timeoutMs);
      } else {
        const deleted: Listing = { type: "deleted", id, tombstone: { ...start, client: "", sequence: 0 } };
        yield* writeKeys(
          caller,
          { checks: [{ key, revision: stored.revision }], ops: [{ op: "put", key, value: encode(deleted) }] },
          timeoutMs,
        );
      }
    }
  }
  yield* forEachConcurrently(salvaged.partitions(), 16, function* (saved) {
    const problem = yield* concerning(saved.name, reviveOne(saved));
    report({ partition: fromByteString(saved.name), source: saved.source, revision: saved.revision, problem });
  });
}
