/** Reports how far an upgrade has come, and holds back or releases the cluster's version (rule 24). */

import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readKeys, writeKeys } from "../directory/records.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import { membershipKey } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { putUpgradeRecord, readUpgradeRecord, upgradeKey } from "../directory/upgrade-record.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { ConflictError, DPaxosError } from "../base/errors.js";
import { encode } from "../base/encoding.js";
import { nameOf } from "../model/node-id.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import { readClusterInfo } from "../directory/cluster-info.js";

const triesMax = 20;
const concurrency = 64;

export interface UpgradeStatus {
  version: number;
  held: boolean;
  /** The version that the members are preparing for, while the cluster's version is being raised. */
  risingTo: number | null;
  /** Both numbers are null for a member that does not answer. */
  nodes: { name: string; zone: string; versionMax: number | null; dataFormat: number | null }[];
}

export function* readUpgradeStatus(connection: ClusterConnection, timeoutMs: number): Task<UpgradeStatus> {
  const { rpc } = connection;
  const [stored] = yield* readKeys(rpc, [upgradeKey], timeoutMs);
  const { membership } = yield* readClusterInfo(connection, timeoutMs);
  const { isHeld, risingTo } = readUpgradeRecord(stored);
  const topology = new Topology(membership.zones);
  const nodes: UpgradeStatus["nodes"] = [];
  yield* forEachConcurrently(topology.nodes.entries(), concurrency, function* ([index, id]) {
    const answer = yield* attempt(askWithRetries(rpc, id, { type: "init", genesis: null }, 0));
    const identity = !(answer instanceof DPaxosError) && answer.type === "identity" ? answer : undefined;
    nodes[index] = {
      name: nameOf(id),
      zone: topology.zoneOf(id),
      versionMax: identity?.clusterVersionMax ?? null,
      dataFormat: identity?.dataFormat ?? null,
    };
  });
  const version = clusterVersionOf(membership);
  return { version, held: isHeld, risingTo: risingTo > version ? risingTo : null, nodes };
}

/** Holds the cluster at its version, or lets it rise again. Returns that version. Running it twice is harmless. */
export function* setUpgradeHold(connection: ClusterConnection, isHeld: boolean, timeoutMs: number): Task<number> {
  const { rpc } = connection;
  for (let tries = 0; tries < triesMax; tries++) {
    const [stored] = yield* readKeys(rpc, [upgradeKey], timeoutMs);
    const { membership } = yield* readClusterInfo(connection, timeoutMs);
    const record = readUpgradeRecord(stored);
    const version = clusterVersionOf(membership);
    if (isHeld && record.risingTo > version) {
      throw new ConflictError(
        `it is too late for a hold: the members have begun to prepare for version ${record.risingTo}`,
      );
    }
    // A hold is written again even if it is there, so that an earlier release whose outcome is unknown can no longer apply.
    if (!isHeld && !record.isHeld) return version;
    const checks = [{ key: upgradeKey, revision: stored?.revision ?? 0 }];
    const ops = [putUpgradeRecord({ ...record, isHeld })];
    if (!isHeld) {
      // Rewriting the membership notifies every node, so the node that raises the version need not poll the hold.
      checks.push({ key: membershipKey, revision: membership.version });
      ops.push({ op: "put", key: membershipKey, value: encode(membership) });
    }
    if (yield* writeKeys(rpc, { checks, ops }, timeoutMs)) return version;
  }
  throw new ConflictError("the members keep changing; try again");
}
