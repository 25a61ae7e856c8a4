/** Definitions of the flags and operands that several commands share, and functions that build such definitions. */
import type { Argv, CommandModule, Options, PositionalOptions } from "yargs";
import { hasLogin, noLoginRule } from "../../cluster/file/server-url.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { normalizeCase } from "../../base/text.js";
import { parseDurationMs, parseList, parseServers } from "./parse-values.js";

/** Returns its argument. It exists so that TypeScript infers the handler's arguments from the builder. */
export function defineCommand<Parsed>(
  command: CommandModule<object, Parsed> & { builder: (parser: Argv<object>) => Argv<Parsed> },
): CommandModule<object, Parsed> {
  return command;
}

/** A flag that takes text. */
export function textOption(describe: string): { type: "string"; requiresArg: true; describe: string } {
  return { type: "string", requiresArg: true, describe };
}

/** A flag that takes one of `choices`, in any letter case. */
export function choiceOption<Choice extends string>(
  describe: string,
  choices: readonly Choice[],
): ReturnType<typeof textOption> & { choices: readonly Choice[]; coerce: (given: Choice) => Choice } {
  return { ...textOption(describe), choices, coerce: (given) => normalizeCase(given, choices) };
}

/** A flag that takes a list: with commas, or by being given again. */
export function listOption(flag: string, describe: string): Options & { coerce: (given: unknown) => string[] } {
  return { ...textOption(describe), coerce: (given) => parseList(flag, given) };
}

/** A flag that takes a list of NATS servers. */
export function serversOption(flag: string, describe: string): Options & { coerce: (given: unknown) => string[] } {
  const coerce = (given: unknown): string[] => {
    // A password in a URL is refused, because every user of the machine can read a process's arguments.
    if (parseList(flag, given).some(hasLogin)) throw new InvalidArgumentError(`${flag} ${noLoginRule}`);
    return parseServers(flag, given);
  };
  return { ...textOption(describe), coerce };
}

export const partitionOperand = {
  type: "string",
  demandOption: true,
  describe: "The partition's name",
} as const satisfies PositionalOptions;

export const keyOperand = {
  type: "string",
  demandOption: true,
  describe: "The key",
} as const satisfies PositionalOptions;

export const staleOption = {
  type: "boolean",
  describe: "Read the nearest copy, which may lag",
} as const satisfies Options;

export const clusterFileOption = { ...textOption("The cluster file"), demandOption: true } as const satisfies Options;

export const accessOptions = {
  credentials: textOption("The credentials file, for a secured cluster (or DPAXOS_CREDENTIALS)"),
  ca: textOption("The file of the cluster's CA (or DPAXOS_CA)"),
} as const satisfies Record<string, Options>;

export const connectionOptions = {
  server: serversOption("--server", "NATS server URLs, with commas (or DPAXOS_SERVER); default: a local dev cluster"),
  ...accessOptions,
  zone: textOption("The zone to act from (or DPAXOS_ZONE); default: the nearest"),
  timeout: {
    ...textOption("How long to wait, such as 500ms, 30s or 5m"),
    coerce: (text: string) => parseDurationMs("--timeout", text),
  },
  // yargs reads --no-follow as the negation of this flag, and shows the next one in its place.
  follow: { type: "boolean", hidden: true },
  "no-follow": { type: "boolean", describe: "Do not let this request move the partition toward this zone" },
  json: { type: "boolean", describe: "Print JSON" },
} as const satisfies Record<string, Options>;

/** Adds the flags of every command that talks to a cluster, under a heading of their own. */
export function withConnection(parser: Argv<object>): Argv<ConnectionArguments> {
  // The help shows the groups in the order in which they were first named.
  return parser
    .group([], "Positionals:")
    .options(connectionOptions)
    .group(Object.keys(connectionOptions), "Connection and output:");
}

/** The paths of the credentials file and of the CA's certificate. */
export interface AccessArguments {
  credentials?: string;
  ca?: string;
}

export interface ConnectionArguments extends AccessArguments {
  server: string[] | undefined;
  zone: string | undefined;
  /** In milliseconds. */
  timeout: number | undefined;
  follow: boolean | undefined;
  json: boolean | undefined;
}
