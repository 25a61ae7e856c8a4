import { formatCount, quote } from "../../../base/text.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { changePartition } from "./change.js";

export const collectCommand = defineCommand({
  command: "collect <partition>",
  describe: "Garbage-collect a partition's old intents (its earlier sets of replicas) now",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .example("$0 partition collect user:42", "Elections then no longer need its former replicas"),
  handler: (args) =>
    changePartition(
      args,
      (partition, call) => partition.collect(call),
      ({ name, intents }) => [`Partition ${quote(name)} has ${formatCount(intents.length, "intent")}.`],
    ),
});
