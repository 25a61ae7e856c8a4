import type { InferredOptionTypes, Options } from "yargs";
import { electionModes, historyMsRange, policySchema, type PolicyChoices } from "../../../model/policy.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import { choiceOption, listOption, textOption } from "../../input/options.js";
import { parseDurationMs, parseInteger, parseList } from "../../input/parse-values.js";

const { nodeFailures, zoneFailures, placement, reads } = policySchema.shape;

function parseHistoryMs(text: string): number {
  const historyMs = parseDurationMs("--history", text, historyMsRange.max / 3_600_000);
  if (historyMs < historyMsRange.min) throw new InvalidArgumentError(`--history must be at least 1s, not ${text}`);
  return historyMs;
}

export const policyOptions = {
  "node-failures": {
    ...textOption("How many nodes of a zone may fail"),
    coerce: (text: string) => parseInteger("--node-failures", text, 0, nodeFailures.maxValue ?? undefined),
  },
  "zone-failures": {
    ...textOption("How many whole zones may fail"),
    coerce: (text: string) => parseInteger("--zone-failures", text, 0, zoneFailures.maxValue ?? undefined),
  },
  election: choiceOption("Which nodes elect the leader", electionModes),
  placement: choiceOption("Whether it moves to its users by itself", placement.options),
  reads: choiceOption("Whether the leader may read under a lease", reads.options),
  zones: listOption("--zones", "The only zones that may hold its data, with commas"),
  "any-zone": { type: "boolean", describe: "Let every zone hold its data" },
  mirrors: {
    ...textOption("Zones that keep a copy for stale reads, with commas; --no-mirrors for none"),
    coerce: (given: unknown) => (given === false ? [] : parseList("--mirrors", given)),
  },
  history: {
    ...textOption("How long changes are kept for watchers, such as 10m; --no-history for the default"),
    coerce: (given: string | false) => (given === false ? null : parseHistoryMs(given)),
  },
} as const satisfies Record<string, Options>;

/** The fields of a policy that the flags set, and no others. */
export function policyChoicesOf(args: InferredOptionTypes<typeof policyOptions>): PolicyChoices {
  if (args["any-zone"] && args.zones !== undefined) {
    throw new InvalidArgumentError("--zones and --any-zone contradict each other; keep one");
  }
  const choices: PolicyChoices = {
    nodeFailures: args["node-failures"],
    zoneFailures: args["zone-failures"],
    election: args.election,
    placement: args.placement,
    reads: args.reads,
    zones: args["any-zone"] ? null : args.zones,
    mirrors: args.mirrors,
    historyMs: args.history,
  };
  return Object.fromEntries(Object.entries<unknown>(choices).filter(([, value]) => value !== undefined));
}
