/** An operator's changes of the rules for new partitions, and which existing partitions fall short of them. */

import type { Reach } from "../rpc/rpc-client.js";
import { readListings, swapRoster } from "../directory/records.js";
import type { Policy, PolicyRule } from "../model/policy.js";
import type { Membership } from "../cluster/membership.js";
import { checkPattern, ruleFor, unmetFields, withRule } from "../cluster/policy-rules.js";
import { Topology } from "../cluster/topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { ConflictError, InvalidArgumentError } from "../base/errors.js";
import { fromByteString, toByteString } from "../base/byte-string.js";
import type { Task } from "../base/task.js";
import { readFacts } from "./cluster-facts.js";

const triesMax = 20;
const namedMax = 1000;

/** Each list is in the order in which its rules are tried, and `command` is tried before `file`. */
export interface Rules {
  command: PolicyRule[];
  /** As one member has read them. `status` tells whether the members agree. */
  file: PolicyRule[];
}

/** The existing partitions whose policy falls short of the rule for their name. */
export interface Unmet {
  count: number;
  /** The first of them, each with that rule's pattern and the fields at fault. */
  partitions: { name: string; match: string; fields: (keyof Policy)[]; policy: Policy }[];
}

export function* readRules(reach: Reach, timeoutMs: number): Task<Rules> {
  const { roster, rules } = yield* readFacts(reach, timeoutMs);
  return { command: roster.rules ?? [], file: rules };
}

/**
 * A partition is created on condition of the roster's version. So once this has returned, none is created under the earlier
 * rules, not even by a node that has yet to hear of the change. `change` gives undefined if there is nothing to do.
 */
function* changeRules(
  reach: Reach,
  change: (roster: Membership) => PolicyRule[] | undefined,
  timeoutMs: number,
): Task<{ before: Rules; after: Rules }> {
  for (let tries = 0; tries < triesMax; tries++) {
    const { roster, rules: file } = yield* readFacts(reach, timeoutMs);
    const before = { command: roster.rules ?? [], file };
    const rules = change(roster);
    if (!rules) return { before, after: before };
    if (yield* swapRoster(reach.caller, { ...roster, rules }, timeoutMs))
      return { before, after: { command: rules, file } };
  }
  throw new ConflictError("the members or the rules keep changing; try again");
}

/** Adds the rule, or puts it in place of the one with the same pattern. Running it twice is harmless. */
export function* setRule(
  reach: Reach,
  rule: PolicyRule,
  timeoutMs: number,
): Task<{ replaced: PolicyRule | undefined; rules: Rules }> {
  checkPattern(rule.match);
  const change = (roster: Membership): PolicyRule[] => {
    if (clusterVersionOf(roster) < 2) {
      throw new InvalidArgumentError(
        'rules can be set by command from version 2 of the cluster on, and this one is at version 1; "dpaxos upgrade ' +
          'status" says what it waits for. Until then, put the rule in the cluster file and restart every node',
      );
    }
    return withRule(roster.rules ?? [], rule, new Topology(roster.zones).sizes);
  };
  const { before, after } = yield* changeRules(reach, change, timeoutMs);
  return { replaced: before.command.find(({ match }) => match === rule.match), rules: after };
}

/** Removes the rule that was set by command with that very pattern, if there is one. */
export function* removeRule(
  reach: Reach,
  pattern: string,
  timeoutMs: number,
): Task<{ removed: PolicyRule | undefined; rules: Rules }> {
  checkPattern(pattern);
  const isIt = ({ match }: PolicyRule): boolean => match === pattern;
  const change = ({ rules = [] }: Membership): PolicyRule[] | undefined =>
    rules.some(isIt) ? rules.filter((rule) => !isIt(rule)) : undefined;
  const { before, after } = yield* changeRules(reach, change, timeoutMs);
  return { removed: before.command.find(isIt), rules: after };
}

/** Reads the directory, and wakes no partition. With `only`, it looks at the partitions that this rule is the first for. */
export function* findUnmet(reach: Reach, rules: Rules, only: PolicyRule | undefined, timeoutMs: number): Task<Unmet> {
  const all = [...rules.command, ...rules.file];
  const unmet: Unmet = { count: 0, partitions: [] };
  const [prefix = ""] = only?.match.split("*") ?? [];
  yield* readListings(reach.caller, toByteString(prefix), timeoutMs, (page) => {
    for (const { birth, view } of page) {
      const name = fromByteString(birth.name);
      const rule = ruleFor(all, name);
      if (!rule || (only && rule.match !== only.match)) continue;
      const { policy } = view.rules;
      const fields = unmetFields(rule, policy);
      if (fields.length > 0 && ++unmet.count <= namedMax)
        unmet.partitions.push({ name, match: rule.match, fields, policy });
    }
    return undefined;
  });
  return unmet;
}
