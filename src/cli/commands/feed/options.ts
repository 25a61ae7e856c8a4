import type { Options, PositionalOptions } from "yargs";
import { listOption, textOption } from "../../input/options.js";
import { parseDurationMs, parseInteger } from "../../input/parse-values.js";

export const feedOperand = {
  type: "string",
  demandOption: true,
  describe: "The feed's name",
} as const satisfies PositionalOptions;

/** The flags of the commands that consume a feed. */
export const consumerOptions = {
  "only-zone": listOption("--only-zone", "Only the partitions that are led in these zones, with commas"),
  lease: {
    ...textOption("How long a batch may take before it is delivered again; default: 30s"),
    coerce: (text: string) => parseDurationMs("--lease", text, 1),
  },
  limit: {
    ...textOption("Stop at the end of the batch that has this many events in all"),
    coerce: (text: string) => parseInteger("--limit", text, 1),
  },
} as const satisfies Record<string, Options>;
