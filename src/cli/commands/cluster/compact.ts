import { formatBytes } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson, printNotice } from "../../output/print.js";

const reportEveryMs = 2000;

export const compactCommand = defineCommand({
  command: "compact <node>",
  describe: "Give a node's unused disk space back, while it serves",
  builder: (parser) =>
    withConnection(parser)
      .positional("node", { type: "string", demandOption: true, describe: "The node's name" })
      .example("$0 compact virginia-1", "It needs free space for a second copy of the node's data"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const { compactNode } = await import("../../../admin/compact.js");
      const { node } = args;
      let reportedAtMs = performance.now();
      const report = (share: number): void => {
        if (args.json || performance.now() - reportedAtMs < reportEveryMs) return;
        reportedAtMs = performance.now();
        printNotice(`${node}: ${Math.floor(100 * share)}% copied`);
      };
      const { bytesBefore, bytesAfter } = await session.perform(
        compactNode(session.connection, node, timeoutMs, report),
        signal,
      );
      if (args.json) return printJson({ node, bytesBefore, bytesAfter });
      await print(`The files of ${node} took ${formatBytes(bytesBefore)}, and now take ${formatBytes(bytesAfter)}.`);
    }),
});
