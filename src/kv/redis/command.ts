/** A row of the table of Redis commands. */
import type { ByteString } from "../../base/byte-string.js";
import { RedisError, wrongArity } from "./errors.js";
import type { Keyspace } from "./keyspace.js";
import type { Reply } from "./reply.js";

/** A command as a client sends it: its name, and then its arguments. */
export type Argv = readonly ByteString[];

/** Where the keys are in `argv`, as `COMMAND` reports it. A negative `last` counts from the end. */
type KeyPositions = readonly [first: number, last: number, step: number];

export interface CommandInfo {
  /** In lower case. */
  readonly name: string;
  /** The length of `argv`, or if negative, its least length. */
  readonly arity: number;
  /** A command without `write` takes no slot. The door repeats a `blocking` one while it replies with a null. */
  readonly flags: readonly ("write" | "readonly" | "blocking")[];
  readonly keys: KeyPositions;
  /** Each is named as `object|encoding`. They are only listed: the command itself finds their keys, and runs them. */
  readonly subcommands?: readonly CommandInfo[];
}

export interface RedisCommand extends CommandInfo {
  /** Finds the keys, if their positions depend on the arguments. It must not throw, however wrong those are. */
  readonly findKeys?: (argv: Argv) => ByteString[];
  /** Whether the command may use keys that its arguments do not name, as `SORT` does with a pattern. */
  readonly usesOtherKeys?: (argv: Argv) => boolean;
  /** `args` are the arguments after the name, and their number fits the arity. It throws `RedisError`. */
  readonly run: (keyspace: Keyspace, args: Argv) => Reply;
}

export const oneKey: KeyPositions = [1, 1, 1];
export const twoKeys: KeyPositions = [1, 2, 1];
export const allKeys: KeyPositions = [1, -1, 1];
export const noKeys: KeyPositions = [0, 0, 0];

export function fitsArity({ arity }: CommandInfo, argv: Argv): boolean {
  return arity < 0 ? argv.length >= -arity : argv.length === arity;
}

/** The error for a wrong number of arguments or an unknown subcommand. In `MULTI`, either discards the whole block. */
export function usageError(command: CommandInfo, argv: Argv): RedisError | undefined {
  if (!fitsArity(command, argv)) return wrongArity(command.name);
  if (!command.subcommands) return undefined;
  const word = argv[1]?.slice(0, 128).replace(/\0[^]*/, "") ?? "";
  const subcommand = subcommandOf(command.subcommands, command.name, argv[1]);
  if (subcommand) return usageError(subcommand, argv);
  return new RedisError(`ERR unknown subcommand '${word}'. Try ${command.name.toUpperCase()} HELP.`);
}

export function subcommandOf<Info extends CommandInfo>(
  subcommands: readonly Info[],
  parent: string,
  word = "",
): Info | undefined {
  return subcommands.find(({ name }) => name === `${parent}|${word.slice(0, 128).toLowerCase()}`);
}

export function keysOfCommand(
  { keys: [first, last, step], findKeys }: Pick<RedisCommand, "keys" | "findKeys">,
  argv: Argv,
): ByteString[] {
  if (findKeys) return findKeys(argv);
  const named = first === 0 ? [] : argv.slice(first, (last < 0 ? argv.length + last : last) + 1);
  return step === 1 ? named : named.filter((_, index) => index % step === 0);
}
