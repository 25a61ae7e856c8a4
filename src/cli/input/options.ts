import type { Argv, CommandModule, Options, PositionalOptions } from "yargs";
import { hasLogin, isServerUrl, noLoginRule, serverUrlRule } from "../../cluster/file/server-url.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { normalizeCase, quote } from "../../base/text.js";

/** Infers the handler's arguments from the builder. */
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
    // Every user of the machine can read a process's arguments.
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
  "no-follow": { type: "boolean", describe: "Do not count as use that draws the partition to this zone" },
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

/** Paths of files. */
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

export function parseList(flag: string, given: unknown): string[] {
  const items = [given].flat().flatMap((text) => (typeof text === "string" ? text.split(",") : []));
  const list = [...new Set(items.map((item) => item.trim()).filter((item) => item !== ""))];
  // An unset shell variable must not pass for a wish to use the default.
  if (list.length === 0) throw new InvalidArgumentError(`${flag} is empty; give it a value or leave it out`);
  return list;
}

export function parseServers(flag: string, given: unknown): string[] {
  const servers = parseList(flag, given);
  if (servers.every(isServerUrl)) return servers;
  // The refusal does not repeat the URL, which may hold a password.
  throw new InvalidArgumentError(`${flag} must be ${serverUrlRule}, or several with commas`);
}

export function parseInteger(name: string, text: string, min: number, max = Number.MAX_SAFE_INTEGER): number {
  const value = /^[-+]?\d+$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw new InvalidArgumentError(`${name} must be a whole number from ${min} to ${max}, not ${quote(text)}`);
}

const unitsMs = new Map([
  ["ms", 1],
  ["s", 1000],
  ["m", 60_000],
  ["h", 3_600_000],
  ["d", 86_400_000],
]);

export function parseDurationMs(flag: string, text: string, hoursMax = 24): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text.toLowerCase()) ?? [];
  const durationMs = Math.ceil(Number(amount) * (unitsMs.get(unit ?? "ms") ?? NaN));
  if (!(durationMs > 0 && durationMs <= hoursMax * 3_600_000)) {
    throw new InvalidArgumentError(`${flag} must be a time from 1ms to ${hoursMax}h, such as 30s, not ${quote(text)}`);
  }
  // A bare number counts milliseconds, as in the SDK, but one this small was more likely meant as seconds.
  if (unit === undefined && durationMs < 100)
    throw new InvalidArgumentError(`${flag} ${text} needs a unit; write ${text}s or ${text}ms`);
  return durationMs;
}
