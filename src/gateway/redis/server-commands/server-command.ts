/** A row of the table of commands that the port answers itself, and what those rows share. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Argv, CommandInfo } from "../../../kv/redis/command.js";
import { RedisError } from "../../../kv/redis/errors.js";
import { parseInt64 } from "../../../kv/redis/numbers.js";
import type { Reply } from "../../../kv/redis/reply.js";
import type { Client } from "../client.js";
import type { Outcome } from "../outcome.js";

export interface Handler {
  /** As in `CommandInfo`. A subcommand's counts both names. */
  readonly arity: number;
  /** `args` follow the name. It throws `RedisError`. */
  readonly run: (client: Client, args: Argv) => Outcome | Promise<Outcome>;
}

export interface ServerCommand extends Handler {
  readonly name: string;
  readonly group: "connection" | "server" | "cluster" | "pubsub" | "transactions";
  readonly keys?: CommandInfo["keys"];
  readonly subcommands?: Readonly<Record<string, Handler>>;
  /** Where it runs although other commands do not: before `AUTH`, on a RESP2 subscriber, and at once within `MULTI`. */
  readonly runs?: readonly ("unauthenticated" | "subscribed" | "unqueued")[];
}

/** A command that has only subcommands. It adds `HELP`. */
export function withSubcommands(
  name: string,
  group: ServerCommand["group"],
  subcommands: Record<string, Handler>,
): ServerCommand {
  const lines = [`${name.toUpperCase()} <subcommand> [<arg> ...]. Subcommands are:`];
  lines.push(...[...Object.keys(subcommands), "help"].map((each) => each.toUpperCase()));
  const help = (): Reply => lines.map((text) => ({ type: "status", text }));
  return { name, group, arity: -2, run: help, subcommands: { ...subcommands, help: { arity: 2, run: help } } };
}

export function mapOf(fields: Record<string, Reply>): Reply {
  const items: Reply[] = [];
  for (const [name, value] of Object.entries(fields)) items.push(name, value);
  return { type: "map", items };
}

export function integerIn(text: ByteString | undefined, error = "value is not an integer or out of range"): number {
  const value = parseInt64(text ?? "");
  if (value === undefined) throw new RedisError(`ERR ${error}`);
  return Number(value);
}
