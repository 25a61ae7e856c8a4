import { defineCommand } from "../../input/options.js";
import { collectCommand } from "./collect.js";
import { createCommand } from "./create.js";
import { deleteCommand } from "./delete.js";
import { eraseOldCopiesCommand } from "./erase.js";
import { listCommand } from "./list.js";
import { moveCommand } from "./move.js";
import { showCommand } from "./show.js";
import { updateCommand } from "./update.js";
import { verifyCommand } from "./verify.js";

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
      .command(eraseOldCopiesCommand)
      .demandCommand(
        1,
        "partition needs one of create, list, show, update, move, verify, collect, delete, erase-old-copies",
      )
      .example("$0 partition show user:42", "Where it lives, and under which policy")
      .example("$0 partition move user:42 --to tokyo", "Move it while it serves"),
  handler: () => undefined,
});
