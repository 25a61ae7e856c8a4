import { defineCommand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { changePartition } from "../partition/change.js";
import { leaderSentence } from "../partition/description.js";

export const handoffCommand = defineCommand({
  command: "handoff <partition>",
  describe: "Have the leader hand off to a node, with no election",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .option("to", { ...textOption("The node that is to lead"), demandOption: true })
      .example("$0 leader handoff user:42 --to tokyo-2", "The leader changes, and the replicas stay"),
  handler: (args) =>
    changePartition(
      args,
      (partition, call) => partition.handoff(args.to, call),
      (description) => [leaderSentence(description)],
    ),
});
