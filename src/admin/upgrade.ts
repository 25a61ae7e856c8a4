/** Rule 24 for an operator: how far an upgrade has come, and holding the cluster's version back. */

import type { Reach } from "../rpc/rpc-client.js";
import { readKeys, writeKeys } from "../directory/records.js";
import { insist } from "../rpc/call-tasks.js";
import { membershipKey } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { putUpgradeRecord, readUpgradeRecord, upgradeKey } from "../directory/upgrade-record.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { ConflictError, DPaxosError } from "../base/errors.js";
import { encode } from "../base/encoding.js";
import { nameOf } from "../model/node-id.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import { readFacts } from "./cluster-facts.js";

const triesMax = 20;
const askedAtOnce = 64;

export interface UpgradeStatus {
  version: number;
  held: boolean;
  /** The version that the members are preparing for, if the rise has begun and not ended. */
  risingTo: number | null;
  /** Both numbers are null for a member that does not answer. */
  nodes: { name: string; zone: string; versionMax: number | null; dataFormat: number | null }[];
}

export function* readUpgradeStatus(reach: Reach, timeoutMs: number): Task<UpgradeStatus> {
  const { caller } = reach;
  const [stored] = yield* readKeys(caller, [upgradeKey], timeoutMs);
  const { roster } = yield* readFacts(reach, timeoutMs);
  const { isHeld, risingTo } = readUpgradeRecord(stored);
  const topology = new Topology(roster.zones);
  const nodes: UpgradeStatus["nodes"] = [];
  yield* forEachConcurrently(topology.nodes.entries(), askedAtOnce, function* ([index, id]) {
    const answer = yield* attempt(insist(caller, id, { type: "init", genesis: null }, 0));
    const identity = !(answer instanceof DPaxosError) && answer.type === "identity" ? answer : undefined;
    nodes[index] = {
      name: nameOf(id),
      zone: topology.zoneOf(id),
      versionMax: identity?.clusterVersionMax ?? null,
      dataFormat: identity?.dataFormat ?? null,
    };
  });
  const version = clusterVersionOf(roster);
  return { version, held: isHeld, risingTo: risingTo > version ? risingTo : null, nodes };
}

/** Holds the cluster at its version, or lets it rise again. Returns that version. Running it twice is harmless. */
export function* setUpgradeHold(reach: Reach, isHeld: boolean, timeoutMs: number): Task<number> {
  const { caller } = reach;
  for (let tries = 0; tries < triesMax; tries++) {
    const [stored] = yield* readKeys(caller, [upgradeKey], timeoutMs);
    const { roster } = yield* readFacts(reach, timeoutMs);
    const record = readUpgradeRecord(stored);
    const version = clusterVersionOf(roster);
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
      // Every node hears of a new roster, so the one that raises the version need not poll the hold.
      checks.push({ key: membershipKey, revision: roster.version });
      ops.push({ op: "put", key: membershipKey, value: encode(roster) });
    }
    if (yield* writeKeys(caller, { checks, ops }, timeoutMs)) return version;
  }
  throw new ConflictError("the members keep changing; try again");
}
