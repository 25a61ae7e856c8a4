import type { UnmetRules } from "../../../admin/policy-rules.js";
import { checkPattern, choicesText, patternsOverlap } from "../../../cluster/policy-rules.js";
import { DPaxosError } from "../../../base/errors.js";
import { quote } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { printNotice, print, printJson } from "../../output/print.js";
import { policyChoicesOf, policyOptions } from "../partition/policy-options.js";
import { enforceInZones, listedRules, patternOperand, ruleLines, unmetLines } from "./report.js";

export const setCommand = defineCommand({
  command: "set <pattern>",
  describe: "Set the policy for new partitions whose names match the pattern",
  builder: (parser) =>
    withConnection(parser)
      .positional("pattern", patternOperand)
      .options(policyOptions)
      .group(Object.keys(policyOptions), "Policy (what is left out has its default):")
      .example('$0 policy set "eu/*" --zones paris', "They are created in Paris, and never leave")
      .example('$0 policy set "bank/*" --zone-failures 1', "They survive the loss of a zone")
      .epilogue("Partitions that exist keep their policy. The command names those that do not meet the rule."),
  handler: async (args) => {
    const rule = { match: args.pattern, ...policyChoicesOf(args) };
    checkPattern(rule.match);
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { findUnmet, setRule } = await import("../../../admin/policy-rules.js");
      const { replaced, rules } = await session.perform(setRule(session.connection, rule, timeoutMs), signal);
      await enforceInZones(session, { timeoutMs, signal });
      const all = listedRules(rules);
      const overlapping = all.filter(({ match }) => patternsOverlap(match, rule.match));
      if (!args.json) {
        await print(`New partitions that fit ${quote(rule.match)} get ${choicesText(rule)}.`);
        if (replaced && choicesText(replaced) !== choicesText(rule))
          await print(`That replaces ${choicesText(replaced)}.`);
        if (overlapping.length > 1)
          await print("Some names fit several of these rules. Only the first counts:", ...ruleLines(overlapping));
      }
      // The rule is in force, so a failure from here on must not read as if nothing had been applied.
      const unmet = await session
        .perform(findUnmet(session.connection, rules, rule, timeoutMs), signal)
        .catch(noteUnchecked);
      if (args.json) return printJson({ rule, replaced: replaced ?? null, overlapping, unmet });
      if (unmet)
        await print(...(unmet.count > 0 ? unmetLines(unmet, "it") : ["No existing partition falls short of it."]));
    });
  },
});

function noteUnchecked(error: unknown): UnmetRules | null {
  if (!(error instanceof DPaxosError)) throw error;
  printNotice(`The rule is set, but the existing partitions were not checked: ${error.message}.`);
  printNotice('Run "dpaxos policy list --check".');
  return null;
}
