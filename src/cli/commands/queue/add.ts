import { quote } from "../../../base/text.js";
import { queueLimits } from "../../../kv/queues/limits.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { parseDurationMs } from "../../input/parse-values.js";
import { readInput } from "../../input/read-input.js";
import { print, printJson } from "../../output/print.js";
import { queueOperand } from "./options.js";

export const addCommand = defineCommand({
  command: "add <queue> <partition> [value]",
  describe: "Add a message to a queue; it is stored with the partition",
  builder: (parser) =>
    withConnection(parser)
      .positional("queue", queueOperand)
      .positional("partition", partitionOperand)
      .positional("value", { type: "string", describe: "The message, as text; default: the bytes of standard input" })
      .options({
        delay: {
          ...textOption("Deliver it only after this time, such as 30s or 7d"),
          coerce: (text: string) => parseDurationMs("--delay", text, queueLimits.delayMs / 3_600_000),
        },
        id: textOption("Its id; while a message has this id, nothing is added"),
      })
      .example('$0 queue add reminders user:42 "Your cart misses you" --delay 1h --id cart', "Set a timer"),
  handler: async (args) => {
    const value = args.value ?? (await readInput(undefined, "value", 1));
    await withClient(args, async (client, call) => {
      const options = { ...call, delayMs: args.delay, id: args.id };
      const result = await client.partition(args.partition).enqueue(args.queue, value, options);
      const id = quote(result.id);
      await (args.json ? printJson(result) : print(result.created ? `Added ${id}.` : `${id} is there already.`));
    });
  },
});
