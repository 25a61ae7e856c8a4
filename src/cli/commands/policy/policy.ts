import { defineCommand } from "../../input/options.js";
import { listCommand } from "./list.js";
import { removeCommand } from "./remove.js";
import { setCommand } from "./set.js";

export const policyCommand = defineCommand({
  command: "policy",
  describe: "Show and change the rules that give new partitions their policy",
  builder: (parser) =>
    parser
      .command(listCommand)
      .command(setCommand)
      .command(removeCommand)
      .demandCommand(1, "policy needs one of list, set, remove")
      .example('$0 policy set "eu/*" --zones paris', "New partitions under eu/ stay in Paris"),
  handler: () => undefined,
});
