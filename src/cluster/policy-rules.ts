/** The rules that give new partitions their policy. Those set by `dpaxos policy` are stored with the membership. */
import { z } from "zod";
import { InvalidArgumentError, LimitExceededError } from "../base/errors.js";
import { encode } from "../base/encoding.js";
import { limits } from "../kv/limits.js";
import {
  completePolicy,
  matchesPattern,
  policyChoicesSchema,
  policyProblem,
  policySchema,
  type Policy,
  type PolicyChoices,
  type PolicyRule,
  type ZoneSizes,
} from "../model/policy.js";

export const ruleSchema = policyChoicesSchema.extend({ match: z.string() });

/** The membership is sent to every node with each change, so its rules must stay small. */
export const ruleLimits = Object.freeze({ count: 200, bytes: 16 * 1024, patternBytes: limits.nameBytes });

const policyFields = policySchema.keyof().options;

/** The rule for a new partition of that name. `rules` are in the order in which they are tried. */
export function ruleFor(rules: PolicyRule[], name: string): PolicyRule | undefined {
  return rules.find(({ match }) => matchesPattern(match, name));
}

/** All of a node's rules: those set by command, and then its cluster file's. */
export function allRules(membership: { rules?: PolicyRule[] | undefined }, fileRules: PolicyRule[]): PolicyRule[] {
  return membership.rules ? [...membership.rules, ...fileRules] : fileRules;
}

export function checkPattern(pattern: string): void {
  if (pattern === "" || !pattern.isWellFormed())
    throw new InvalidArgumentError('a pattern is a partition\'s name in which "*" stands for any text, such as "eu/*"');
  const bytes = Buffer.byteLength(pattern);
  if (bytes > ruleLimits.patternBytes)
    throw new LimitExceededError(`the pattern has ${bytes} bytes; the limit is ${ruleLimits.patternBytes}`);
}

/** The more specific pattern comes first, so that a broad rule never hides a narrow one, whichever was set earlier. */
function compareRules({ match: a }: PolicyRule, { match: b }: PolicyRule): number {
  const fixed = (pattern: string): number => pattern.replaceAll("*", "").length;
  return fixed(b) - fixed(a) || a.length - b.length || Number(a > b) - Number(a < b);
}

/** `rules` with `rule` in place of the one with its pattern. Throws if the zones cannot meet it, or there is no room. */
export function withRule(rules: PolicyRule[], rule: PolicyRule, sizes: ZoneSizes): PolicyRule[] {
  // The default `nodeFailures` adapts to small zones, so the answer is the same wherever a partition is created.
  const problem = policyProblem(completePolicy(rule, sizes, ""), sizes);
  if (problem) throw new InvalidArgumentError(`the cluster cannot meet this rule: ${problem.message}`);
  const next = [...rules.filter(({ match }) => match !== rule.match), rule].sort(compareRules);
  const remedy = 'remove a rule, or cover several with one pattern that has a "*"';
  if (next.length > ruleLimits.count)
    throw new LimitExceededError(`the cluster has ${ruleLimits.count} rules, which is the limit; ${remedy}`);
  const bytes = encode(next).length;
  if (bytes > ruleLimits.bytes)
    throw new LimitExceededError(`the rules would take ${bytes} bytes; the limit is ${ruleLimits.bytes}; ${remedy}`);
  return next;
}

/** Whether some name fits both patterns. */
export function patternsOverlap(a: string, b: string): boolean {
  if (!a.includes("*")) return matchesPattern(b, a);
  if (!b.includes("*")) return matchesPattern(a, b);
  // Whatever lies between a pattern's first and last star fits into a star of the other.
  const endsOf = (pattern: string): [string, string] => [
    pattern.slice(0, pattern.indexOf("*")),
    pattern.slice(pattern.lastIndexOf("*") + 1),
  ];
  const [[headA, tailA], [headB, tailB]] = [endsOf(a), endsOf(b)];
  return (headA.startsWith(headB) || headB.startsWith(headA)) && (tailA.endsWith(tailB) || tailB.endsWith(tailA));
}

/** The fields that `rule` sets and `policy` falls short of. A policy may be stricter, or survive more, than a rule asks. */
export function unmetFields(rule: PolicyChoices, policy: Policy): (keyof Policy)[] {
  const isAmong = (some: string[], all: string[]): boolean => some.every((zone) => all.includes(zone));
  const meets: Record<keyof Policy, boolean> = {
    nodeFailures: policy.nodeFailures >= (rule.nodeFailures ?? 0),
    zoneFailures: policy.zoneFailures >= (rule.zoneFailures ?? 0),
    election: policy.election === (rule.election ?? policy.election),
    placement: policy.placement === (rule.placement ?? policy.placement),
    reads: policy.reads === (rule.reads ?? policy.reads),
    zones: !rule.zones || (policy.zones !== null && isAmong(policy.zones, rule.zones)),
    mirrors: isAmong(rule.mirrors ?? [], policy.mirrors),
    historyMs: (policy.historyMs ?? Infinity) <= (rule.historyMs ?? Infinity),
  };
  return policyFields.filter((field) => !meets[field]);
}

/** Formats those of `fields` that are set, in the syntax of a cluster file. Equivalent choices give the same text. */
export function choicesText(choices: PolicyChoices, fields: readonly (keyof Policy)[] = policyFields): string {
  const parts = fields.flatMap((field) => {
    const value = choices[field];
    if (value === undefined) return [];
    return `${field}: ${Array.isArray(value) ? `[${value.toSorted().join(", ")}]` : (value ?? (field === "zones" ? "all" : "default"))}`;
  });
  return parts.length > 0 ? `{ ${parts.join(", ")} }` : "the default policy";
}
