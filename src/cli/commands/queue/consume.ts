import { quote } from "../../../base/text.js";
import { messageJson } from "../../../gateway/json-messages.js";
import { queueLimits } from "../../../kv/queues/limits.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, listOption, textOption, withConnection } from "../../input/options.js";
import { parseDurationMs } from "../../input/parse-values.js";
import { print, printJson, printNotice } from "../../output/print.js";
import { valuePreview } from "../../output/value-preview.js";
import { limitOption, prefixOption, queueOperand } from "./options.js";

export const consumeCommand = defineCommand({
  command: "consume <queue>",
  describe: "Print each message of a queue as it comes due, and then acknowledge it, until Ctrl-C",
  builder: (parser) =>
    withConnection(parser)
      .positional("queue", queueOperand)
      .options({
        prefix: prefixOption,
        zones: listOption("--zones", "Only the partitions in these zones"),
        lease: {
          ...textOption("How long other consumers leave a message alone; default: 30s"),
          coerce: (text: string) => parseDurationMs("--lease", text, queueLimits.leaseMs / 3_600_000),
        },
        ack: { type: "boolean", default: true, describe: "With --no-ack, a message returns when its lease ends" },
        limit: limitOption,
      })
      .example("$0 queue consume reminders --json", "One JSON object on each line"),
  handler: (args) =>
    withClient(args, async (client, { timeoutMs, signal }) => {
      const { queue, prefix, zones, lease: leaseMs } = args;
      const consumer = client.consume(queue, { timeoutMs, signal, prefix, zones, leaseMs });
      if (!args.json) printNotice(`Waiting for the messages of ${quote(queue)}.`);
      let left = args.limit ?? Infinity;
      for await (const message of consumer) {
        const { partition, id, attempt, value } = message;
        if (args.json) await printJson(messageJson(message));
        else await print([partition, id, attempt, valuePreview(value)].join("  "));
        // The message has been printed, so Ctrl-C does not stop its acknowledgement.
        if (args.ack) await message.ack({ timeoutMs });
        if (--left === 0) return;
      }
    }),
});
