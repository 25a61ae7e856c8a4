import { normalizeCase } from "../../../base/text.js";
import { checkPattern } from "../../../cluster/policy-rules.js";
import { checkRights, checkUserName } from "../../../cluster/user-changes.js";
import { rights as allRights } from "../../../cluster/users.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { patternOperand, userLines, userOperand, warnIfOpen } from "./report.js";

export const grantCommand = defineCommand({
  command: "grant <user> <rights> <pattern>",
  describe: "Give a user rights on the partitions whose names match the pattern",
  builder: (parser) =>
    withConnection(parser)
      .positional("user", userOperand)
      .positional("rights", { type: "string", demandOption: true, describe: `Any of ${allRights.join(",")}` })
      .positional("pattern", patternOperand)
      .example('$0 user grant shop read,write,list,delete "shop/*"', "Everything on its own partitions")
      .example("$0 user grant shop read prices", "And it may read one more")
      .epilogue(
        "With its first grant a user loses every other partition. A grant replaces the one with the same pattern.",
      ),
  handler: async (args) => {
    const user = checkUserName(args.user);
    const words = args.rights.split(/[\s,]+/).filter((word) => word !== "");
    const grant = { match: args.pattern, rights: checkRights(words.map((word) => normalizeCase(word, allRights))) };
    checkPattern(grant.match);
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { grantRights } = await import("../../../admin/users.js");
      const change = await session.perform(grantRights(session.connection, user, grant, timeoutMs), signal);
      warnIfOpen(session);
      if (args.json) return printJson(change);
      if (change.before.grants === null)
        await print(`This is the first grant of ${user}, which can now use nothing else.`);
      await print(...userLines([change.after]));
    });
  },
});
