import { defineCommand } from "../../input/options.js";
import { createCommand, deleteCommand, listCommand } from "./definitions.js";
import { publishCommand } from "./publish.js";
import { readCommand } from "./read.js";

export const feedCommand = defineCommand({
  command: "feed",
  describe: "Create change feeds, print them, and publish them to NATS JetStream",
  builder: (parser) =>
    parser
      .command(createCommand)
      .command(listCommand)
      .command(deleteCommand)
      .command(readCommand)
      .command(publishCommand)
      .demandCommand(1, "feed needs one of create, list, delete, read, publish")
      .example("$0 feed create analytics --prefix user:", "Keep every change to the users' partitions")
      .example("$0 feed read analytics", "Print them as JSON Lines"),
  handler: () => undefined,
});
