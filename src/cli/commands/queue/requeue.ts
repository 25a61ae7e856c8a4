import { InvalidArgumentError } from "../../../base/errors.js";
import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { reportNegativeResult } from "../../output/exit.js";
import { print, printJson } from "../../output/print.js";
import { prefixOption, queueOperand } from "./options.js";

export const requeueCommand = defineCommand({
  command: "requeue <queue>",
  describe: "Have a queue's failed messages delivered again",
  builder: (parser) =>
    withConnection(parser)
      .positional("queue", queueOperand)
      .options({
        partition: { ...textOption("Only this partition"), conflicts: "prefix" },
        prefix: prefixOption,
        id: textOption("Only the message with this id; it needs --partition"),
      })
      .example("$0 queue requeue mail", "All of them, once the cause is mended"),
  handler: async (args) => {
    const { queue, partition, prefix, id } = args;
    if (id !== undefined && partition === undefined)
      throw new InvalidArgumentError("an id is unique only within its partition; give --partition too");
    await withClient(args, async (client, { timeoutMs, signal }) => {
      const options = { timeoutMs, signal, status: "failed" } as const;
      const failed =
        partition === undefined
          ? client.messages(queue, { ...options, prefix })
          : client.partition(partition).messages(queue, options);
      // A message may fail again while the list is read, and would then be listed once more.
      const seen = new Set<string>();
      let requeued = 0;
      for await (const message of failed) {
        const key = JSON.stringify([message.partition, message.id]);
        if (seen.has(key) || (id !== undefined && message.id !== id)) continue;
        seen.add(key);
        const handle = client.partition(message.partition, { follow: false });
        if ((await handle.requeue(message.id, { timeoutMs, signal })).requeued) requeued++;
      }
      if (requeued === 0) reportNegativeResult(`queue ${quote(queue)} has no such failed message`);
      if (args.json) await printJson({ requeued });
      else if (requeued > 0) await print(`Requeued ${requeued} ${requeued === 1 ? "message" : "messages"}.`);
    });
  },
});
