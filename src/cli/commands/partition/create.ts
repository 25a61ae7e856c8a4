import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { policyChoicesOf, policyOptions } from "./policy-options.js";

export const createCommand = defineCommand({
  command: "create <partition>",
  describe: "Create a partition with a policy of its own",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .options(policyOptions)
      .group(Object.keys(policyOptions), "Policy (default: that of the rule for its name):")
      .example("$0 partition create ledger --zone-failures 1", "It survives the loss of a zone")
      .example("$0 partition create jp --zone tokyo --zones tokyo", "It is created in Tokyo, and never leaves"),
  handler: async (args) => {
    const choices = policyChoicesOf(args);
    await withClient(args, async (client, call) => {
      const name = quote(args.partition);
      const result = await client.partition(args.partition).create(choices, call);
      if (!result.created)
        reportNegativeResult(`partition ${name} already exists; "dpaxos partition update" changes its policy`);
      if (args.json) await printJson(result);
      else if (result.created) await print(`Created partition ${name}.`);
    });
  },
});
