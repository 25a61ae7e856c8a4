import { withClient } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { write } from "../../output/print.js";
import { eventsOf } from "./events.js";
import { consumerOptions, feedOperand } from "./options.js";

export const readCommand = defineCommand({
  command: "read <name>",
  describe: "Print a feed as JSON Lines and acknowledge it, until Ctrl-C",
  builder: (parser) =>
    withConnection(parser)
      .positional("name", feedOperand)
      .options(consumerOptions)
      .example("$0 feed read analytics >> changes.jsonl", "One line for each transaction"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      let left = args.limit ?? Infinity;
      for await (const batch of client.feed(args.name, { ...call, leaseMs: args.lease, zone: args.onlyZone })) {
        const events = eventsOf(batch);
        await write(events.map((event) => `${JSON.stringify(event)}\n`).join(""));
        await batch.ack();
        if ((left -= events.length) <= 0) return;
      }
    }),
});
