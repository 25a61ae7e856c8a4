/** Reads and changes the policy rules for new partitions, and finds the existing partitions that do not meet them. */

import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readListings, swapMembership } from "../directory/records.js";
import type { Policy, PolicyRule } from "../model/policy.js";
import type { Membership } from "../cluster/membership.js";
import { checkPattern, ruleFor, unmetFields, withRule } from "../cluster/policy-rules.js";
import { Topology } from "../cluster/topology.js";
import { homeOf } from "../cluster/zone-directories.js";
import { raiseBar } from "../directory/bar.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { ConflictError, DPaxosError, InvalidArgumentError } from "../base/errors.js";
import { fromByteString, toByteString } from "../base/byte-string.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import { readClusterInfo } from "../directory/cluster-info.js";

const triesMax = 20;
const listedMax = 1000;

/** The rules that were set by command, and those of the cluster file. They are tried in this order, `command` first. */
export interface PolicyRules {
  command: PolicyRule[];
  /** The file's rules as one member has read them. `status` tells whether the members agree. */
  file: PolicyRule[];
}

/** The existing partitions whose policy falls short of the rule for their name. */
export interface UnmetRules {
  count: number;
  /** The first of them, each with that rule's pattern and the fields at fault. */
  partitions: { name: string; match: string; fields: (keyof Policy)[]; policy: Policy }[];
}

export function* readRules(connection: ClusterConnection, timeoutMs: number): Task<PolicyRules> {
  const { membership, rules } = yield* readClusterInfo(connection, timeoutMs);
  return { command: membership.rules ?? [], file: rules };
}

/**
 * Replaces the rules with what `change` returns, unless that is undefined. A partition is created on condition of the
 * membership's version, so after this none is created under the old rules, even by a node that has not heard of the
 * change. For generated names that takes `barEarlierRules` too.
 */
function* changeRules(
  connection: ClusterConnection,
  change: (membership: Membership) => PolicyRule[] | undefined,
  timeoutMs: number,
): Task<{ before: PolicyRules; after: PolicyRules }> {
  for (let tries = 0; tries < triesMax; tries++) {
    const { membership, rules: file } = yield* readClusterInfo(connection, timeoutMs);
    const before = { command: membership.rules ?? [], file };
    const rules = change(membership);
    if (!rules) return { before, after: before };
    if (yield* swapMembership(connection.rpc, { ...membership, rules }, timeoutMs))
      return { before, after: { command: rules, file } };
  }
  throw new ConflictError("the members or the rules keep changing; try again");
}

/**
 * Call it after a change of the rules. It has each zone's directory that is in use refuse partitions that were planned under the
 * earlier ones (rule 19), and returns the zones that it could not reach.
 */
export function* barEarlierRules(connection: ClusterConnection, timeoutMs: number): Task<string[]> {
  const { membership } = yield* readClusterInfo(connection, timeoutMs);
  const used = membership.directories?.filter(({ isUsed }) => isUsed) ?? [];
  const unreached = new Set<string>();
  yield* forEachConcurrently(used, used.length + 1, function* ({ info }) {
    const failure = yield* attempt(raiseBar(connection.rpc, info.birth.name, membership, timeoutMs));
    if (failure instanceof DPaxosError) unreached.add(homeOf(info.view, new Topology(membership.zones)));
  });
  return [...unreached].sort();
}

/** Adds the rule, or puts it in place of the one with the same pattern. Running it twice is harmless. */
export function* setRule(
  connection: ClusterConnection,
  rule: PolicyRule,
  timeoutMs: number,
): Task<{ replaced: PolicyRule | undefined; rules: PolicyRules }> {
  checkPattern(rule.match);
  const change = (membership: Membership): PolicyRule[] => {
    if (clusterVersionOf(membership) < 2) {
      throw new InvalidArgumentError(
        'rules can be set by command from version 2 of the cluster on, and this one is at version 1; "dpaxos upgrade ' +
          'status" says what it waits for. Until then, put the rule in the cluster file and restart every node',
      );
    }
    return withRule(membership.rules ?? [], rule, new Topology(membership.zones).sizes);
  };
  const { before, after } = yield* changeRules(connection, change, timeoutMs);
  return { replaced: before.command.find(({ match }) => match === rule.match), rules: after };
}

/** Removes the rule that was set by command with that very pattern, if there is one. */
export function* removeRule(
  connection: ClusterConnection,
  pattern: string,
  timeoutMs: number,
): Task<{ removed: PolicyRule | undefined; rules: PolicyRules }> {
  checkPattern(pattern);
  const hasPattern = ({ match }: PolicyRule): boolean => match === pattern;
  const change = ({ rules = [] }: Membership): PolicyRule[] | undefined =>
    rules.some(hasPattern) ? rules.filter((rule) => !hasPattern(rule)) : undefined;
  const { before, after } = yield* changeRules(connection, change, timeoutMs);
  return { removed: before.command.find(hasPattern), rules: after };
}

/**
 * Finds the partitions that do not meet their rule. It reads only the directory, and loads no partition. With `only`,
 * it checks just the partitions for which that rule is the first match.
 */
export function* findUnmet(
  connection: ClusterConnection,
  rules: PolicyRules,
  only: PolicyRule | undefined,
  timeoutMs: number,
): Task<UnmetRules> {
  const all = [...rules.command, ...rules.file];
  const unmet: UnmetRules = { count: 0, partitions: [] };
  const [prefix = ""] = only?.match.split("*") ?? [];
  yield* readListings(connection.rpc, toByteString(prefix), timeoutMs, (page) => {
    for (const { birth, view } of page) {
      const name = fromByteString(birth.name);
      const rule = ruleFor(all, name);
      if (!rule || (only && rule.match !== only.match)) continue;
      const { policy } = view.rules;
      const fields = unmetFields(rule, policy);
      if (fields.length > 0 && ++unmet.count <= listedMax)
        unmet.partitions.push({ name, match: rule.match, fields, policy });
    }
    return undefined;
  });
  return unmet;
}
