/**
 * Abandons nodes that are gone for good, in three steps. Each can be interrupted and run again.
 *
 * 1. `declareLost` marks the nodes as lost in the membership. After that no member listens to them.
 * 2. `saveLostPartitions` rebuilds the zones' directories that needed them, and writes what is left of each partition
 *    that did to a backup.
 * 3. `recreateLostPartitions` purges those partitions, and restores them from that backup under new ids.
 */

import type { ClusterConnection } from "../rpc/rpc-client.js";
import { swapMembership } from "../directory/records.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import { loseNodes, memberNamed, zoneNamed } from "../cluster/membership-changes.js";
import { covers } from "../cluster/feeds.js";
import { addNotice } from "../directory/deletion-notices.js";
import type { Listing } from "../directory/listing.js";
import { amendPolicy, withoutEmptyZones } from "../model/policy.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { clockOffsetMsMax } from "../kv/transaction.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { isElectorateQuorum, isWriteQuorum, nodesOf } from "../paxos/quorums.js";
import { attempt, forEachConcurrently, sleep, type Task } from "../base/task.js";
import type { Backup } from "./backup-chain.js";
import type { BackupPartition } from "./backup-format.js";
import type { BackupWriter } from "./backup-writer.js";
import { SnapshotCopier } from "./snapshot-copier.js";
import { namingPartition } from "./errors.js";
import { askSurvivors, findLostPartitions, type LostPartition, type NodeLoss } from "./lost-partitions.js";
import { LostTransactions, type TransactionOutcome } from "./lost-transactions.js";
import { createForRestore, sendPieces, placeRestored, minimumRevision } from "./restore-partition.js";
import { readForChange, replaceListing } from "./listing-changes.js";
import { rebuildLostDirectories } from "./lost-directories.js";
import { readClusterInfo } from "../directory/cluster-info.js";

export type AbandonTarget = { zone: string } | { nodes: string[] };

/** What becomes of one lost partition. The CLI prints these fields as JSON. */
export interface RecoveryOutcome {
  partition: string;
  /** The node whose copy it is recovered from, "a backup", or null if nothing is left. */
  source: string | null;
  /** Whatever was written after this revision is lost. */
  revision: number;
  /** Why it was not recreated, although some of its data is left. */
  problem?: string;
}

function targetNodes(membership: Membership, target: AbandonTarget): NodeId[] {
  if ("zone" in target) return zoneNamed(membership, target.zone).nodes;
  // While a node is being replaced under the same name, that name means the old node.
  const { barred } = new Topology(membership.zones);
  return target.nodes.map((name) => barred.findLast((node) => nameOf(node) === name) ?? memberNamed(membership, name));
}

/**
 * Marks the nodes as lost, unless it is a dry run. It refuses if one of them answers, or if the directory needs them.
 */
export function* declareLost(
  connection: ClusterConnection,
  target: AbandonTarget,
  isDryRun: boolean,
  timeoutMs: number,
): Task<NodeLoss & { cluster: string }> {
  for (;;) {
    const cluster = yield* readClusterInfo(connection, timeoutMs);
    const { membership } = cluster;
    const nodes = targetNodes(membership, target);
    const next = loseNodes(membership, nodes, "zone" in target ? target.zone : undefined);
    const [before, after] = [new Topology(membership.zones), new Topology(next.zones)];
    const isLost = (node: NodeId): boolean => after.stateOf(node) === "lost";
    if (isDryRun || next === membership) return { membership, isLost, timeoutMs, cluster: cluster.id };
    const { office, electorate } = membership.directory;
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
        const answer = yield* attempt(askWithRetries(connection.rpc, node, { type: "status" }, 0));
        if (answer instanceof DPaxosError || answer.type !== "status" || answer.status.state !== "up") return;
        throw new InvalidArgumentError(
          `${nameOf(node)} answers, so it is not lost; "zone drain" and "member remove" lose nothing`,
        );
      },
    );
    yield* askSurvivors(connection.rpc, { membership, isLost, timeoutMs }, { type: "ping" });
    yield* swapMembership(connection.rpc, next, timeoutMs);
  }
}

/**
 * Indexes a backup's partitions by name. It refuses another cluster's backup, whose ids and revisions mean nothing
 * here.
 */
export function indexBackup(backup: Backup | undefined, cluster: string): Map<ByteString, BackupPartition> {
  if (backup && backup.head.cluster !== cluster) {
    throw new InvalidArgumentError(
      'the backup is of another cluster; leave it out, and "dpaxos restore" it afterwards',
    );
  }
  const index = new Map<ByteString, BackupPartition>();
  for (const saved of backup?.partitions() ?? []) if (saved.source !== null) index.set(saved.name, saved);
  return index;
}

/** Returns the partition from the backup, if it has the same id there and is newer than every surviving copy. */
function newerInBackup(
  backup: Map<ByteString, BackupPartition>,
  { info: { birth }, bestCopy, isDeleted }: LostPartition,
): BackupPartition | undefined {
  const saved = backup.get(birth.name);
  return saved?.id === birth.id && !isDeleted && saved.revision > (bestCopy?.revision ?? birth.revision)
    ? saved
    : undefined;
}

export function recoveryOutcomeOf(lost: LostPartition, backup: Map<ByteString, BackupPartition>): RecoveryOutcome {
  const { info, bestCopy } = lost;
  const saved = newerInBackup(backup, lost);
  const source = saved ? "a backup" : bestCopy ? nameOf(bestCopy.node) : null;
  return { partition: fromByteString(info.birth.name), source, revision: saved?.revision ?? bestCopy?.revision ?? 0 };
}

/**
 * Writes every lost partition to `writer`: from its best surviving copy, from `backup` if that is newer, or as empty.
 * Returns what has become of their unfinished transactions across partitions.
 */
export function* saveLostPartitions(
  connection: ClusterConnection,
  declared: NodeLoss,
  backup: Map<ByteString, BackupPartition>,
  writer: BackupWriter,
): Task<TransactionOutcome[]> {
  const { rpc } = connection;
  const transactions = new LostTransactions();
  const loss = { ...declared, transactions, membership: yield* rebuildLostDirectories(connection, declared) };
  const copier = new SnapshotCopier(rpc, writer, loss.timeoutMs);
  const topology = new Topology(declared.membership.zones);
  const save = (lost: LostPartition): Task<unknown> => {
    const {
      info: { birth, view },
      bestCopy,
    } = lost;
    const saved = newerInBackup(backup, lost);
    if (bestCopy && !saved) {
      return copier.save(birth.name, function* () {
        const answer = yield* askWithRetries(
          rpc,
          bestCopy.node,
          {
            type: "exportCopy",
            partition: birth.id,
            serial: null,
            cursor: "",
            commits: transactions.commitsFor(birth.name),
          },
          loss.timeoutMs,
        );
        if (answer.type === "exported") return answer;
        throw new UnavailableError(`${nameOf(bestCopy.node)} no longer has its copy`);
      });
    }
    const { source, revision } = recoveryOutcomeOf(lost, backup);
    const zone = topology.zoneOf(nodesOf(view.office.intent)[0] ?? "");
    return copier.insert(
      { name: birth.name, id: birth.id, policy: view.rules.policy, zone, revision, source },
      saved?.pieces() ?? [{ entries: [], last: true }],
    );
  };
  const undecided: LostPartition[] = [];
  yield* findLostPartitions(connection, loss, false, (lost) => {
    const keepsCopy = lost.bestCopy !== undefined && !newerInBackup(backup, lost);
    if (!transactions.noteLost(lost.info.birth, keepsCopy)) return save(lost);
    undecided.push(lost);
    return undefined;
  });
  const outcomes = yield* transactions.decide(rpc, loss.timeoutMs);
  for (const lost of undecided) yield* namingPartition(lost.info.birth.name, save(lost));
  return outcomes;
}

/** Purges each partition that `saveLostPartitions` wrote, and recreates those of which any data is left. */
export function* recreateLostPartitions(
  connection: ClusterConnection,
  recoveryBackup: Backup,
  timeoutMs: number,
  report: (outcome: RecoveryOutcome) => void,
): Task<void> {
  const { rpc } = connection;
  const cluster = yield* readClusterInfo(connection, timeoutMs);
  // A write that was first sent before now may be in the backup without its result. The new partition refuses stamps
  // that old, so that a retry cannot apply the write twice.
  const stamp = rpc.transport.timeMs() + clockOffsetMsMax;
  yield* sleep(rpc.clock, 2 * clockOffsetMsMax);
  function* recreateOne(saved: BackupPartition): Task<string | undefined> {
    const { name, id, source } = saved;
    for (;;) {
      const old = yield* readForChange(rpc, cluster, name, timeoutMs);
      const { membership, listing } = old;
      const policy = amendPolicy(saved.policy, withoutEmptyZones(saved.policy, new Topology(membership.zones).sizes));
      const view = placeRestored(connection, membership, saved, policy, saved.zone);
      if (listing?.type !== "live" || listing.birth.id !== id) {
        if (source === null) return undefined;
        const result = yield* sendPieces(rpc, saved, recoveryBackup.head.id, "keep", timeoutMs);
        if (result === "done" || result === "before") return undefined;
        return typeof view === "string" ? `its policy cannot be met: ${view}` : "it has been created or deleted since";
      }
      yield* askSurvivors(rpc, { membership, isLost: () => false, timeoutMs }, { type: "forsake", partition: id });

      const start = {
        revision: minimumRevision(rpc, saved.revision),
        stamp,
      };
      if (source !== null && typeof view !== "string") {
        yield* createForRestore(connection, { name, ...start }, view, old, timeoutMs);
      } else {
        // No leader is left to tell the feeds. The notice names no node, so any may deliver it.
        const notice = { id, name, revision: start.revision, node: "", zone: saved.zone, backlog: "lost" } as const;
        for (const feed of membership.feeds ?? [])
          if (covers(feed, name)) yield* addNotice(rpc, feed.id, notice, false);
        const deleted: Listing = { type: "deleted", id, tombstone: { ...start, client: "", sequence: 0 } };
        yield* replaceListing(rpc, old, deleted, timeoutMs);
      }
    }
  }
  yield* forEachConcurrently(recoveryBackup.partitions(), 16, function* (saved) {
    const problem = yield* namingPartition(saved.name, recreateOne(saved));
    report({ partition: fromByteString(saved.name), source: saved.source, revision: saved.revision, problem });
  });
}
