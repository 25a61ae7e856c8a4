import { systemRandom } from "../../../base/system.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";

export const rotateKeysCommand = defineCommand({
  command: "rotate-keys",
  describe: "Sign tokens with a new key from now on",
  builder: (parser) =>
    withConnection(parser)
      .option("drop-old", { type: "boolean", describe: "Also end every token that was signed before, and its watches" })
      .example("$0 user rotate-keys", "Earlier tokens stay valid")
      .example("$0 user rotate-keys --drop-old", "After a token or a node's data has leaked"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const { rotateKeys } = await import("../../../admin/users.js");
      const task = rotateKeys(session.connection, args.dropOld ?? false, systemRandom, timeoutMs);
      const rotation = await session.perform(task, signal);
      if (args.json) return printJson(rotation);
      const { current, kept, dropped } = rotation;
      await print(
        `Key ${current} signs tokens from now on.`,
        ...(kept.length > 0 ? [`The tokens of these keys stay valid: ${kept.join(", ")}.`] : []),
        ...(dropped.length > 0 ? [`The tokens of these keys have ended: ${dropped.join(", ")}.`] : []),
      );
    }),
});
