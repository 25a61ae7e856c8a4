/** Builds the report with which a node answers `status`. */

import { allRules } from "../cluster/policy-rules.js";
import { nameOf } from "../model/node-id.js";
import type { PolicyRule } from "../model/policy.js";
import type { NodeReport } from "../wire/reports.js";
import { stuckExamplesMax } from "../wire/stuck-transactions.js";
import type { Member } from "./member.js";
import { emptyStats } from "./partitions/stats.js";

/** What only the process around a node knows. */
export type Vitals = Pick<NodeReport, "disk" | "overloaded" | "certificates"> & { version: string };

/** What a node can say of itself even if it is not a member. */
type OwnState = Pick<NodeReport, "name" | "zone" | "givenMachine" | "state" | "problem" | "refused" | "wallMs">;

export function statusOf(
  own: OwnState,
  member: Member | undefined,
  fileRules: PolicyRule[],
  vitals: Vitals | undefined,
): NodeReport {
  const { loaded, leading, damaged, short, ageMs } = member?.partitions.stats.read() ?? emptyStats();
  const topology = member?.cluster.topology;
  const nodes = topology?.names.flatMap((name) => topology.nodeNamed(name) ?? []) ?? [];
  const rules = member ? allRules(member.cluster.membership, fileRules) : fileRules;
  const tolerated = rules
    .filter(({ zones }) => zones?.includes(own.zone) ?? true)
    .map((rule) => rule.nodeFailures ?? 1);
  const stuckTransactions = member?.stuckTransactions.list().slice(0, stuckExamplesMax) ?? [];
  return {
    name: own.name,
    zone: own.zone,
    machine: member ? (topology?.machineOf(member.cluster.self) ?? null) : own.givenMachine,
    givenMachine: own.givenMachine,
    replicasMax: 2 * tolerated.reduce((most, count) => Math.max(most, count), 1) + 1,
    state: own.state,
    problem: own.problem,
    rttMs: null,
    awake: loaded,
    leading,
    damaged,
    short,
    countedAgoMs: ageMs,
    stopping: member?.health.isStopping ?? false,
    stopped: member?.partitions.stopped.examples ?? [],
    ...(stuckTransactions.length > 0 && { stuckTransactions }),
    refused: own.refused,
    waiting: member?.admission.held.calls ?? 0,
    unreachable: nodes.filter((node) => !member?.detector.isUp(node)).map(nameOf),
    unheard: nodes.filter((node) => member?.detector.silentPeers.includes(node)).map(nameOf),
    reachesDirectory: member?.directory.global.seemsUp ?? null,
    wallMs: own.wallMs,
    ...(vitals ?? { version: null, disk: null, overloaded: false }),
  };
}
