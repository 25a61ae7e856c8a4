/** The Redis commands that run on keys. */
import type { ByteString } from "../../base/byte-string.js";
import type { RedisCommand } from "./command.js";
import { bitfieldCommands } from "./commands/bitfield.js";
import { bitCommands } from "./commands/bits.js";
import { collectionCommands } from "./commands/collection-commands.js";
import { counterCommands } from "./commands/counters.js";
import { expiryCommands } from "./commands/expiry.js";
import { keyCommands } from "./commands/keys.js";
import { lcsCommand } from "./commands/lcs.js";
import { objectCommand } from "./commands/object.js";
import { stringCommands } from "./commands/strings.js";

export const redisCommands: readonly RedisCommand[] = [
  ...stringCommands,
  ...counterCommands,
  ...keyCommands,
  objectCommand,
  ...expiryCommands,
  ...bitCommands,
  ...bitfieldCommands,
  lcsCommand,
  ...collectionCommands,
];

const byName = new Map(redisCommands.map((command) => [command.name, command]));

/** The name may be in any case. */
export function commandNamed(name: ByteString | undefined): RedisCommand | undefined {
  return name === undefined ? undefined : byName.get(name.toLowerCase());
}
