/** The commands that the port answers itself. The executor runs those on keys. */
import { pubsubCommands } from "../pubsub/commands.js";
import { transactionCommands } from "../transactions.js";
import { createCommandCommand } from "./catalog.js";
import { clientCommand } from "./client-commands.js";
import { clusterCommands } from "./cluster-commands.js";
import { connectionCommands } from "./connection-commands.js";
import { nodeCommands } from "./node-commands.js";

const others = [
  ...connectionCommands,
  clientCommand,
  ...transactionCommands,
  ...pubsubCommands,
  ...clusterCommands,
  ...nodeCommands,
];

export const serverCommandsByName = new Map(
  [...others, createCommandCommand(others)].map((command) => [command.name, command]),
);
