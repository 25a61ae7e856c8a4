import { defineCommand } from "./options.js";
import { collectCommand } from "./partition/collect.js";
import { createCommand } from "./partition/create.js";
import { deleteCommand } from "./partition/delete.js";
import { listCommand } from "./partition/list.js";
import { moveCommand } from "./partition/move.js";
import { showCommand } from "./partition/show.js";
import { updateCommand } from "./partition/update.js";
import { verifyCommand } from "./partition/verify.js";

export const partitionCommand = defineCommand({
  command: "partition",
  describe: "Create, inspect, move and delete partitions",
  builder: (parser) =>
    parser
      .command(createCommand)
      .command(listCommand)
      .command(showCommand)
      .command(updateCommand)
      .command(moveCommand)
      .command(verifyCommand)
      .command(collectCommand)
      .command(deleteCommand)
      .demandCommand(1, "partition needs one of create, list, show, update, move, verify, collect, delete")
      .example("$0 partition show user:42", "Where it lives, and under which policy")
      .example("$0 partition move user:42 --to tokyo", "Move it while it serves"),
  handler: () => undefined,
});
