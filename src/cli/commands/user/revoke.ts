import { quote } from "../../../base/text.js";
import { checkPattern, patternsOverlap } from "../../../cluster/policy-rules.js";
import { checkUserName } from "../../../cluster/user-changes.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { reportNegativeResult } from "../../output/exit.js";
import { print, printJson } from "../../output/print.js";
import { patternOperand, userLines, userOperand } from "./report.js";

export const revokeCommand = defineCommand({
  command: "revoke <user> <pattern>",
  describe: "Remove a user's grant with that very pattern, and end the watches that needed it",
  builder: (parser) =>
    withConnection(parser)
      .positional("user", userOperand)
      .positional("pattern", patternOperand)
      .example('$0 user revoke shop "shop/*"', "After its last grant, it can use no partition")
      .example('$0 user revoke client "*"', "Take all rights from a user that never had a grant"),
  handler: async (args) => {
    const { pattern } = args;
    const user = checkUserName(args.user);
    checkPattern(pattern);
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { revokeRights } = await import("../../../admin/users.js");
      const { before, after } = await session.perform(
        revokeRights(session.connection, user, pattern, timeoutMs),
        signal,
      );
      const revoked = before.grants?.length !== after.grants?.length;
      if (!revoked) {
        reportNegativeResult(
          after.grants === null
            ? `${user} never had a grant, and can still use every partition; grant it what it needs, or revoke "*"`
            : `${user} has no grant for ${quote(pattern)}; "dpaxos user list" shows its patterns`,
        );
      }
      if (args.json) return printJson({ revoked, before, after });
      if (!revoked) return;
      const overlaps = after.grants?.some(({ match }) => patternsOverlap(match, pattern));
      await print(
        `Revoked ${quote(pattern)}.${overlaps ? " Another grant still fits some of its names." : ""}`,
        ...userLines([after]),
      );
    });
  },
});
