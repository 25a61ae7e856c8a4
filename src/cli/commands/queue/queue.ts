import { defineCommand } from "../../input/options.js";
import { addCommand } from "./add.js";
import { cancelCommand } from "./cancel.js";
import { consumeCommand } from "./consume.js";
import { listCommand } from "./list.js";
import { requeueCommand } from "./requeue.js";

export const queueCommand = defineCommand({
  command: "queue",
  describe: "Add, consume and inspect the messages of queues and timers",
  builder: (parser) =>
    parser
      .command(addCommand)
      .command(consumeCommand)
      .command(listCommand)
      .command(cancelCommand)
      .command(requeueCommand)
      .demandCommand(1, "queue needs one of add, consume, list, cancel, requeue")
      .example('$0 queue add reminders user:42 "Your cart misses you" --delay 1h', "Set a timer"),
  handler: () => undefined,
});
