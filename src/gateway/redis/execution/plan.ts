import type { ByteString } from "../../../base/byte-string.js";
import { commandNamed } from "../../../kv/redis/command-table.js";
import { RedisLimitError } from "../../../kv/redis/command-work.js";
import { fitsArity, keysOfCommand, type Argv } from "../../../kv/redis/command.js";
import { binaryPrefix } from "../../../kv/redis/entry-keys.js";
import { placeOf, type Place } from "../../../kv/redis/key-names.js";
import { redisLimits } from "../../../kv/redis/keyspace.js";

/** What some commands will use, as far as their arguments show. */
export interface Plan {
  commands: Argv[];
  places: Place[];
  /** Set if that one partition can run them by itself. */
  partition: ByteString | undefined;
  writes: boolean;
  bytes: number;
  /** Set for a command that is just a get or a put of the SDK. */
  plain: "get" | "set" | undefined;
}

/** Throws for more words than a partition would decode. */
function checkArgumentCount(commands: Argv[]): void {
  if (commands.reduce((count, { length }) => count + length, 0) > redisLimits.arguments)
    throw new RedisLimitError(
      `ERR a command or a block may have ${redisLimits.arguments} arguments; send less at once`,
    );
}

/** A command with a wrong arity or a key that is too long adds nothing, as it fails wherever it runs. It throws `RedisLimitError`. */
export function planOf(commands: Argv[], watchedKeys: ByteString[] = []): Plan {
  checkArgumentCount(commands);
  const places = watchedKeys.map(placeOf);
  let [writes, usesOtherKeys, bytes] = [false, false, 0];
  for (const argv of commands) {
    for (const { length } of argv) bytes += length + 8;
    const command = commandNamed(argv[0]);
    if (!command || !fitsArity(command, argv)) continue;
    writes ||= command.flags.includes("write");
    usesOtherKeys ||= command.usesOtherKeys?.(argv) ?? false;
    for (const key of keysOfCommand(command, argv)) if (key.length <= redisLimits.keyBytes) places.push(placeOf(key));
  }
  const first = places[0]?.partition;
  const isInOne = !usesOtherKeys && places.every(({ partition }) => partition === first);
  return { commands, places, partition: isInOne ? first : undefined, writes, bytes, plain: undefined };
}

/** `planOf` for one command. It finds the plain ones, and plans those more cheaply. */
export function planOfCommand(argv: Argv): Plan {
  const plain = argv.length === 2 ? "get" : argv.length === 3 ? "set" : undefined;
  const key = argv[1] ?? "";
  const valueBytes = argv[2]?.length ?? 0;
  const fits = key.length <= redisLimits.keyBytes && valueBytes <= redisLimits.stringBytes;
  const place = plain && fits && argv[0]?.toLowerCase() === plain ? placeOf(key) : undefined;
  const writes = plain === "set";
  if (!place || (writes && place.name.startsWith(binaryPrefix))) return planOf([argv]);
  const bytes = key.length + valueBytes + 3 + 8 * argv.length;
  return { commands: [argv], places: [place], partition: place.partition, writes, bytes, plain };
}
