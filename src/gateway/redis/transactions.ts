/** A connection's side of `MULTI`, `EXEC` and `WATCH`. The executor commits the block's commands on keys. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { allKeys, type Argv } from "../../kv/redis/command.js";
import { RedisError } from "../../kv/redis/errors.js";
import { errorReply, ok, type Reply } from "../../kv/redis/reply.js";
import type { Client } from "./client.js";
import type { WatchedKey } from "./executor.js";
import type { Found } from "./lookup.js";
import { encodeOutcome, Frames, runHandler, type Outcome } from "./outcome.js";
import { sizeOfCommand } from "./resp/parser.js";
import type { ServerCommand } from "./server-commands/server-command.js";

const queued: Reply = { type: "status", text: "QUEUED" };
const notRun = errorReply("ERR the command has not run, as the replies of its block are too large; split the block");
const commandsPerTurn = 32;

function sizeProblem({ host, block, watchedBytes }: Client, bytes: number): string | undefined {
  const { transactionBytesMax } = host.limits;
  if (bytes + watchedBytes + (block?.bytes ?? 0) <= transactionBytesMax) return undefined;
  return `ERR the transaction is larger than the limit of ${transactionBytesMax} bytes; split it into several`;
}

/** Adds a command to the open block. */
export function enqueue(client: Client, block: NonNullable<Client["block"]>, argv: Argv, found: Found): Reply {
  if (block.isRefused) return queued;
  const bytes = sizeOfCommand(argv);
  const problem = sizeProblem(client, bytes);
  if (problem !== undefined) {
    refuseBlock(client);
    return errorReply(problem);
  }
  block.commands.push({ argv, found });
  block.bytes += bytes;
  return queued;
}

/** Makes `EXEC` fail, after a command of the open block has been refused. */
export function refuseBlock(client: Client): void {
  client.block &&= { commands: [], bytes: 0, isRefused: true };
}

export function discard(client: Client): void {
  client.block = undefined;
  client.unwatch();
}

/** Whether `EXEC` needs only the executor, so that later commands need not wait for it. */
export function hasOnlyData({ block }: Client): boolean {
  return block?.commands.every(({ found }) => found.kind === "data") ?? true;
}

/** The block's other commands, such as `PUBLISH`, run in their order once those on keys have committed. */
async function exec(client: Client): Promise<Outcome> {
  const { block, protocol } = client;
  if (!block) throw new RedisError("ERR EXEC without MULTI");
  const watched = [...client.watched.values()];
  discard(client);
  if (block.isRefused) throw new RedisError("EXECABORT Transaction discarded because of previous errors.");
  const onKeys = block.commands.flatMap(({ argv, found }) => (found.kind === "data" ? [argv] : []));
  const isEmpty = onKeys.length === 0 && watched.length === 0;
  const replies = isEmpty ? [] : await new Promise<Reply>((resolve) => client.executor.exec(onKeys, watched, resolve));
  if (!Array.isArray(replies) || onKeys.length === block.commands.length) return replies;
  let [text, index, count] = [`*${block.commands.length}\r\n`, 0, 0];
  for (const { found } of block.commands) {
    if (found.kind !== "server") text += encodeOutcome(replies[index++] ?? null, protocol);
    else if (text.length > client.host.limits.transactionBytesMax) text += encodeOutcome(notRun, protocol);
    else text += encodeOutcome(await runHandler(client, found), client.protocol);
    if (++count % commandsPerTurn === 0) await nextTurn();
  }
  return new Frames(text);
}

async function watch(client: Client, args: Argv): Promise<Reply> {
  if (client.block) throw new RedisError("ERR WATCH inside MULTI is not allowed");
  const keys = [...new Set(args)].filter((key) => !client.watched.has(key));
  if (keys.length === 0) return ok;
  const problem = sizeProblem(client, sizeOfCommand(keys));
  const result =
    problem === undefined
      ? await new Promise<WatchedKey[] | { error: Reply }>((resolve) => client.executor.watch(keys, resolve))
      : { error: errorReply(problem) };
  if ("error" in result) return result.error;
  for (const each of result) client.watched.set(each.key, each);
  client.watchedBytes += sizeOfCommand(keys);
  return ok;
}

function multi(client: Client): Reply {
  if (client.block) throw new RedisError("ERR MULTI calls can not be nested");
  client.block = { commands: [], bytes: 0, isRefused: false };
  return ok;
}

function discardBlock(client: Client): Reply {
  if (!client.block) throw new RedisError("ERR DISCARD without MULTI");
  discard(client);
  return ok;
}

const [group, runs] = ["transactions", ["unqueued"]] as const;

export const transactionCommands: ServerCommand[] = [
  { name: "multi", group, runs, arity: 1, run: multi },
  { name: "exec", group, runs, arity: 1, run: exec },
  { name: "discard", group, runs, arity: 1, run: discardBlock },
  { name: "watch", group, runs, arity: -2, keys: allKeys, run: watch },
  { name: "unwatch", group, arity: 1, run: (client) => (client.unwatch(), ok) },
];
