import { InvalidArgumentError } from "../../../base/errors.js";
import { quote } from "../../../base/text.js";
import { checkUserName } from "../../../cluster/user-changes.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { print, printJson } from "../../output/print.js";
import { userLines, userOperand, warnIfOpen } from "./report.js";

const requestsMax = 1_000_000_000;

function isNone(text: string): boolean {
  return text.trim().toLowerCase() === "none";
}

/** Takes a number of bytes, with a unit such as `kB` or `MiB`, or without one. */
function parseSize(text: string): number {
  const [, amount, prefix = "", binary] =
    /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.floor(Number(amount) * (binary ? 1024 : 1000) ** ["", "k", "m", "g", "t"].indexOf(prefix));
  if (bytes >= 1 && Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError(
    `--partition-size must be a size such as 500kB or 10MiB, or "none", not ${quote(text)}`,
  );
}

export const limitCommand = defineCommand({
  command: "limit <user>",
  describe: "Limit a user's rate of requests, and the size to which it can grow a partition",
  builder: (parser) =>
    withConnection(parser)
      .positional("user", userOperand)
      .options({
        rate: textOption('Requests a second at each node, or "none"'),
        "partition-size": textOption('The keys and values of one partition, such as 10MiB, or "none"'),
      })
      .example("$0 user limit shop --rate 2000 --partition-size 10MiB", "Set both limits")
      .example("$0 user limit shop --rate none", "Lift one, and keep the other"),
  handler: async (args) => {
    const { rate, partitionSize: size } = args;
    const user = checkUserName(args.user);
    if ((rate ?? size) === undefined)
      throw new InvalidArgumentError('name a limit with --rate or --partition-size; "dpaxos user list" shows them');
    const limits = {
      requestsPerSecond:
        rate === undefined ? undefined : isNone(rate) ? null : parseInteger("--rate", rate, 1, requestsMax),
      partitionBytes: size === undefined ? undefined : isNone(size) ? null : parseSize(size),
    };
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { limitUser } = await import("../../../admin/users.js");
      const change = await session.perform(limitUser(session.connection, user, limits, timeoutMs), signal);
      warnIfOpen(session);
      await (args.json ? printJson(change) : print(...userLines([change.after])));
    });
  },
});
