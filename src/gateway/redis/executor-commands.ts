/** The commands that an `Executor` runs: those on keys, and those on all partitions. */
import type { ByteString } from "../../base/byte-string.js";
import { commandNamed, redisCommands } from "../../kv/redis/command-table.js";
import type { CommandInfo } from "../../kv/redis/command.js";
import { wideCommandNamed, wideCommands } from "./execution/wide-commands.js";

export const executorCommands: readonly CommandInfo[] = [...redisCommands, ...wideCommands];

export function executorCommandNamed(name: ByteString | undefined): CommandInfo | undefined {
  return commandNamed(name) ?? wideCommandNamed(name);
}
