/** Runs commands on a keyspace, as a pipeline or as a `MULTI` block. */
import type { BufferedKeyspace } from "./buffered-keyspace.js";
import { commandNamed } from "./command-table.js";
import { argumentCost, commandCost, RedisLimitError } from "./command-work.js";
import { usageError, type Argv } from "./command.js";
import { RedisError } from "./errors.js";
import { redisLimits } from "./keyspace.js";
import { longDoubleCost } from "./long-double.js";
import { sizeOfReply } from "./reply-codec.js";
import { errorReply, type Reply } from "./reply.js";

/** A pipeline stops after the command that takes its work or its replies past these. */
const pipelineCostMax = 2 * 1024 * 1024;
const pipelineBytesMax = 1024 * 1024;

/** Returns numbers from 0 up to 1 that depend only on the seed. It is a counter, mixed as in MurmurHash3. */
export function seededRandom(seed: number): () => number {
  let state = (seed ^ (seed / 2 ** 32)) | 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    const again = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((again ^ (again >>> 16)) >>> 0) / 2 ** 32;
  };
}

function replyTooLarge(): RedisLimitError {
  return new RedisLimitError(`ERR the reply would have over ${redisLimits.messageBytes} bytes; ask for less at once`);
}

/** Returns the reply and its size, or undoes the command and returns its error. */
function runOne(keyspace: BufferedKeyspace, argv: Argv, bytesMax: number): [Reply, number] | RedisError {
  try {
    keyspace.charge(commandCost + argumentCost * argv.length);
    const command = commandNamed(argv[0]);
    if (!command) throw new RedisError("ERR unknown command");
    const misuse = usageError(command, argv);
    if (misuse) throw misuse;
    if (command.flags.includes("blocking")) keyspace.charge(longDoubleCost);
    const reply = command.run(keyspace, argv.slice(1));
    const bytes = sizeOfReply(reply);
    if (bytes > bytesMax) throw replyTooLarge();
    keyspace.work.keep();
    return [reply, bytes];
  } catch (error) {
    keyspace.work.undo();
    if (error instanceof RedisError) return error;
    throw error;
  }
}

function replyOf(result: [Reply, number] | RedisError): [Reply, number] {
  return Array.isArray(result) ? result : [errorReply(result.message), result.message.length];
}

/** Runs at least the first command. The caller sends again those that get no reply. */
export function runPipeline(keyspace: BufferedKeyspace, commands: Argv[]): Reply[] {
  const replies: Reply[] = [];
  let bytes = 0;
  for (const argv of commands) {
    if (keyspace.work.cost > pipelineCostMax || bytes > pipelineBytesMax) break;
    keyspace.work.renew();
    const [reply, size] = replyOf(runOne(keyspace, argv, redisLimits.messageBytes));
    replies.push(reply);
    bytes += size;
  }
  return replies;
}

/** As in Redis, the others take effect if one command fails. But after a limit's error, none may. */
export function runBlock(keyspace: BufferedKeyspace, commands: Argv[]): Reply[] | RedisLimitError {
  const replies: Reply[] = [];
  let bytesLeft: number = redisLimits.messageBytes;
  for (const argv of commands) {
    const result = runOne(keyspace, argv, bytesLeft);
    if (result instanceof RedisLimitError) return result;
    const [reply, bytes] = replyOf(result);
    if ((bytesLeft -= bytes) < 0) return replyTooLarge();
    replies.push(reply);
  }
  return replies;
}
