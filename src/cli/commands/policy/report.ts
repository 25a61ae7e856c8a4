/** What the `policy` commands share: their operand, and how they show rules and partitions. */
import type { PositionalOptions } from "yargs";
import type { PolicyRules, UnmetRules } from "../../../admin/policy-rules.js";
import type { PolicyChoices, PolicyRule } from "../../../model/policy.js";
import { choicesText } from "../../../cluster/policy-rules.js";
import { UnavailableError } from "../../../base/errors.js";
import { formatCount } from "../../../base/text.js";
import type { Session } from "../../../sdk/session.js";
import type { CallOptions } from "../../../sdk/types.js";
import { printNotice } from "../../output/print.js";
import { tableLines } from "../../output/table.js";

const shownMax = 20;

export const patternOperand = {
  type: "string",
  demandOption: true,
  describe: "A partition's name, in which * stands for any text; put it in quotes",
} as const satisfies PositionalOptions;

export type ListedRule = PolicyChoices & { match: string; source: keyof PolicyRules };

/** Enforces a change of the rules in the zones' directories, and warns of the zones where it cannot. The change stays either way. */
export async function enforceInZones(
  session: Session,
  { timeoutMs, signal }: CallOptions & { timeoutMs: number },
): Promise<void> {
  const { barEarlierRules } = await import("../../../admin/policy-rules.js");
  const zones = await session
    .perform(barEarlierRules(session.connection, timeoutMs), signal)
    .catch((error: unknown) => {
      if (!(error instanceof UnavailableError)) throw error;
      return ["any zone"];
    });
  if (zones.length > 0)
    printNotice(
      `Names that are generated in ${zones.join(", ")} may get the earlier rules, until that zone is back in touch.`,
    );
}

/** All rules, in the order in which they are tried. */
export function listedRules(rules: PolicyRules): ListedRule[] {
  const listed = (source: keyof PolicyRules): ListedRule[] =>
    rules[source].map(({ match, ...choices }: PolicyRule) => ({ match, ...choices, source }));
  return [...listed("command"), ...listed("file")];
}

export function ruleLines(rules: ListedRule[]): string[] {
  const rows = rules.map((rule) => [rule.match, rule.source, choicesText(rule)]);
  return tableLines([["PATTERN", "SET BY", "POLICY"], ...rows]);
}

/** Lists the partitions that do not meet their rule. `what` names the rule or rules in the heading. */
export function unmetLines({ count, partitions }: UnmetRules, what: string): string[] {
  const shown = partitions.slice(0, shownMax);
  const rows = shown.map(({ name, match, policy, fields }) => [name, match, choicesText(policy, fields)]);
  return [
    `${formatCount(count, "existing partition")} ${count === 1 ? "does" : "do"} not meet ${what}:`,
    ...tableLines([["PARTITION", "RULE", "HAS"], ...rows]),
    ...(count > shown.length ? [`... and ${count - shown.length} more.`] : []),
    'A rule changes no partition that exists. "dpaxos partition update" does, and moves its data if need be.',
  ];
}
