import { withSession } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { listedRules, ruleLines, unmetLines } from "./report.js";

export const listCommand = defineCommand({
  command: "list",
  describe: "List the rules, in the order in which they are tried",
  builder: (parser) =>
    withConnection(parser)
      .option("check", { type: "boolean", describe: "Also name the partitions that do not meet their rule" })
      .example("$0 policy list", "Those set by command, then those of the cluster file")
      .example("$0 policy list --check", "Exits with 1 if a partition does not meet its rule"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const { findUnmet, readRules } = await import("../../../admin/policy-rules.js");
      const read = await session.perform(readRules(session.connection, timeoutMs), signal);
      const rules = listedRules(read);
      const unmet = args.check
        ? await session.perform(findUnmet(session.connection, read, undefined, timeoutMs), signal)
        : undefined;
      if (unmet?.count) reportNegativeResult();
      if (args.json) return printJson({ rules, unmet });
      await print(
        ...(rules.length > 0 ? ruleLines(rules) : ["There are no rules. New partitions get the default policy."]),
      );
      if (!unmet) return;
      await print("", ...(unmet.count > 0 ? unmetLines(unmet, "the rules") : ["Every partition meets its rule."]));
    }),
});
