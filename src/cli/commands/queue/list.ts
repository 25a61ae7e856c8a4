import { storedMessageJson } from "../../../gateway/json-messages.js";
import type { StoredMessage } from "../../../sdk/queue-types.js";
import { withClient } from "../../connection/connect.js";
import { choiceOption, defineCommand, textOption, withConnection } from "../../input/options.js";
import { printJsonArray } from "../../output/print.js";
import { printTable } from "../../output/table.js";
import { valuePreview } from "../../output/value-preview.js";
import { limitOption, prefixOption, queueOperand } from "./options.js";

async function* firstOf(messages: AsyncIterable<StoredMessage>, limit: number): AsyncGenerator<StoredMessage, void> {
  let left = limit;
  for await (const message of messages) {
    yield message;
    if (--left === 0) return;
  }
}

export const listCommand = defineCommand({
  command: "list <queue>",
  describe: "List a queue's stored messages, without taking them",
  builder: (parser) =>
    withConnection(parser)
      .positional("queue", queueOperand)
      .options({
        status: choiceOption("Only the messages with this status", ["waiting", "leased", "failed"]),
        partition: { ...textOption("Only this partition"), conflicts: "prefix" },
        prefix: prefixOption,
        limit: limitOption,
      })
      .example("$0 queue list mail --status failed", "The messages that have run out of attempts, and why"),
  handler: (args) =>
    withClient(args, async (client, { timeoutMs, signal }) => {
      const { queue, partition, prefix, status, limit = Infinity } = args;
      const options = { timeoutMs, signal, status };
      const all =
        partition === undefined
          ? client.messages(queue, { ...options, prefix })
          : client.partition(partition).messages(queue, options);
      const messages = firstOf(all, limit);
      if (args.json) return printJsonArray(messages, storedMessageJson);
      return printTable(["PARTITION", "ID", "STATUS", "TIME", "ATTEMPTS", "VALUE", "ERROR"], messages, (message) => [
        message.partition,
        message.id,
        message.status,
        new Date(message.atMs).toISOString(),
        message.attempts,
        valuePreview(message.value),
        message.error ?? "",
      ]);
    }),
});
