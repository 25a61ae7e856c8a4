import { checkPattern, patternsOverlap } from "../../../cluster/policy-rules.js";
import { quote } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { enforceInZones, listedRules, patternOperand, ruleLines } from "./report.js";

export const removeCommand = defineCommand({
  command: "remove <pattern>",
  describe: "Remove a rule that was set by command",
  builder: (parser) =>
    withConnection(parser)
      .positional("pattern", patternOperand)
      .example('$0 policy remove "eu/*"', "Partitions that exist keep their policy"),
  handler: async (args) => {
    const { pattern } = args;
    checkPattern(pattern);
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { removeRule } = await import("../../../admin/policy-rules.js");
      const { removed, rules } = await session.perform(removeRule(session.connection, pattern, timeoutMs), signal);
      if (removed) await enforceInZones(session, { timeoutMs, signal });
      else {
        reportNegativeResult(
          rules.file.some(({ match }) => match === pattern)
            ? `the rule for ${quote(pattern)} is in the cluster file; take it out there, or override it with "dpaxos policy set"`
            : `there is no rule for ${quote(pattern)}; "dpaxos policy list" shows the rules`,
        );
      }
      if (args.json) return printJson({ removed: removed !== undefined });
      if (!removed) return;
      const left = listedRules(rules).filter(({ match }) => patternsOverlap(match, pattern));
      await print(
        `Removed the rule for ${quote(pattern)}. Partitions that exist keep their policy.`,
        ...(left.length > 0 ? ["These rules still fit some of its names:", ...ruleLines(left)] : []),
      );
    });
  },
});
