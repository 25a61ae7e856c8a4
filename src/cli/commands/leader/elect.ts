import { defineCommand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { changePartition } from "../partition/change.js";
import { leaderSentence } from "../partition/description.js";

export const electCommand = defineCommand({
  command: "elect <partition>",
  describe: "Have a node run an election, which works without the old leader",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .option("to", { ...textOption("The node that is to lead"), demandOption: true })
      .example("$0 leader elect user:42 --to virginia-1", "Its replicas will be near virginia-1"),
  handler: (args) =>
    changePartition(
      args,
      (partition, call) => partition.elect(args.to, call),
      (description) => [leaderSentence(description)],
    ),
});
