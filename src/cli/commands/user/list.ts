import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { userLines } from "./report.js";

export const listCommand = defineCommand({
  command: "list",
  describe: "List the users that have grants or limits",
  builder: (parser) => withConnection(parser).example("$0 user list", "One line for each grant"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const { readUsers } = await import("../../../admin/users.js");
      const users = await session.perform(readUsers(session.connection, timeoutMs), signal);
      if (args.json) return printJson({ users });
      if (users.length === 0) return print("No user has a grant or a limit. Each can read and write every partition.");
      await print(...userLines(users), "", "A user that is not listed can read and write every partition.");
    }),
});
