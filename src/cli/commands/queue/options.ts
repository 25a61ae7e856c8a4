import { textOption } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";

export const queueOperand = { type: "string", demandOption: true, describe: "The queue's name" } as const;
export const prefixOption = textOption("Only the partitions whose names start with this");
export const limitOption = {
  ...textOption("Stop after this many messages"),
  coerce: (text: string): number => parseInteger("--limit", text, 1),
};
