import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";

export const memberCancelCommand = defineCommand({
  command: "cancel",
  describe: "Call off the change of the members or zones that is under way",
  builder: (parser) => withConnection(parser).example("$0 member cancel", "After removing the wrong node"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const { changeMembers } = await import("../../../admin/members.js");
      const { joining, leaving } = await session.perform(
        changeMembers(session.connection, { kind: "cancel" }, { timeoutMs }),
        signal,
      );
      if (args.json) return printJson({ staying: leaving, joined: joining });
      await print(
        "The change is called off. Partitions that have moved stay where they are.",
        ...leaving.map((node) => `${node} stays a member, so do not switch it off.`),
        ...joining.map((node) => `${node} is a member; "dpaxos member remove ${node}" takes it out again.`),
      );
    }),
});
