import { electCommand } from "./elect.js";
import { handoffCommand } from "./handoff.js";
import { defineCommand } from "../../input/options.js";

export const leaderCommand = defineCommand({
  command: "leader",
  describe: "Change a partition's leader",
  builder: (parser) =>
    parser
      .command(handoffCommand)
      .command(electCommand)
      .demandCommand(1, "leader needs one of handoff, elect")
      .example("$0 leader handoff user:42 --to tokyo-2", "By a handoff from the old leader")
      .example("$0 leader elect user:42 --to virginia-1", "By an election, even if the old leader is down"),
  handler: () => undefined,
});
