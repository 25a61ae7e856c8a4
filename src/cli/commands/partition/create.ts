import { InvalidArgumentError } from "../../../base/errors.js";
import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { policyChoicesOf, policyOptions } from "./policy-options.js";

export const createCommand = defineCommand({
  command: "create [partition]",
  describe: "Create a partition with a policy of its own, or under a generated name",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", { type: "string", describe: "The partition's name; with --generate, how it starts" })
      .option("generate", { type: "boolean", describe: "Generate the name, which needs no other zone, and print it" })
      .options(policyOptions)
      .group(Object.keys(policyOptions), "Policy (default: that of the rule for its name):")
      .example("$0 partition create ledger --zone-failures 1", "It survives the loss of a zone")
      .example("$0 partition create jp --zone tokyo --zones tokyo", "It is created in Tokyo, and never leaves")
      .example("$0 partition create user: --generate", "Prints a new name that starts with user:"),
  handler: async (args) => {
    const choices = policyChoicesOf(args);
    const { partition } = args;
    if (args.generate) {
      return withClient(args, async (client, call) => {
        const { name } = await client.newPartition({ ...call, prefix: partition, policy: choices });
        await (args.json ? printJson({ created: true, name }) : print(name));
      });
    }
    if (partition === undefined) throw new InvalidArgumentError("name the partition, or add --generate");
    await withClient(args, async (client, call) => {
      const name = quote(partition);
      const result = await client.partition(partition).create(choices, call);
      if (!result.created)
        reportNegativeResult(`partition ${name} already exists; "dpaxos partition update" changes its policy`);
      if (args.json) await printJson(result);
      else if (result.created) await print(`Created partition ${name}.`);
    });
  },
});
