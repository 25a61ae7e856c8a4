import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";

export function erasureLines(partition: string, pendingNodes: string[]): string[] {
  const erased = `The nodes that are up have erased every removed copy of ${quote(partition)}.`;
  if (pendingNodes.length === 0) return [erased];
  return [
    erased,
    `These are down or out of reach, and will erase theirs when they return: ${pendingNodes.join(", ")}.`,
  ];
}

export const eraseOldCopiesCommand = defineCommand({
  command: "erase-old-copies <partition>",
  describe: "Erase a partition from the files of the nodes that it has left",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .example("$0 partition erase-old-copies user:42", "The partition itself stays as it is"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const result = await client.partition(args.partition).eraseOldCopies({ ...call, timeoutMs: args.timeout });
      await (args.json ? printJson(result) : print(...erasureLines(args.partition, result.pendingNodes)));
    }),
});
