import { checkUserName } from "../../../cluster/user-changes.js";
import { userTokenHoursMax } from "../../../wire/token-requests.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseDurationMs } from "../../input/parse-values.js";
import { print, printJson, printNotice } from "../../output/print.js";
import { userOperand } from "./report.js";

export const tokenCommand = defineCommand({
  command: "token <user>",
  describe: "Print a token with which a program has the user's rights over HTTP",
  builder: (parser) =>
    withConnection(parser)
      .positional("user", userOperand)
      .option("ttl", {
        ...textOption("How long it is valid, such as 12h or 90d"),
        default: "30d",
        coerce: (text: string) => parseDurationMs("--ttl", text, userTokenHoursMax),
      })
      .example("$0 user token shop --ttl 90d > shop.token", "Send it as a bearer token")
      .epilogue('For a device, sign a token for one partition with "client.grant" of the SDK.'),
  handler: async (args) => {
    const user = checkUserName(args.user);
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { readUsers, signUserToken } = await import("../../../admin/users.js");
      const { connection } = session;
      const users = await session.perform(readUsers(connection, timeoutMs), signal);
      const { token, endsAtMs } = await session.perform(signUserToken(connection, user, args.ttl, timeoutMs), signal);
      if (!users.find((each) => each.user === user)?.grants)
        printNotice(`${user} never had a grant, so this token can read and write every partition.`);
      await (args.json ? printJson({ user, token, expiresAt: new Date(endsAtMs).toISOString() }) : print(token));
    });
  },
});
