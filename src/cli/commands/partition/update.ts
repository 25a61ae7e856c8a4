import { quote } from "../../../base/text.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { tableLines } from "../../output/table.js";
import { changePartition } from "./change.js";
import { policyRows } from "./description.js";
import { policyChoicesOf, policyOptions } from "./policy-options.js";

export const updateCommand = defineCommand({
  command: "update <partition>",
  describe: "Change a partition's policy while it serves",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .options(policyOptions)
      .group(Object.keys(policyOptions), "Policy (what is left out stays as it is):")
      .example("$0 partition update user:42 --placement manual", "Keep it where it is")
      .example("$0 partition update catalog --mirrors tokyo,virginia", "Answer stale reads there"),
  handler: async (args) => {
    const choices = policyChoicesOf(args);
    if (Object.keys(choices).length === 0) {
      throw new InvalidArgumentError("there is nothing to change; give a policy flag such as --placement (see --help)");
    }
    await changePartition(
      args,
      (partition, call) => partition.update(choices, call),
      ({ name, policy }) => [`Partition ${quote(name)} now has this policy:`, ...tableLines(policyRows(policy))],
    );
  },
});
