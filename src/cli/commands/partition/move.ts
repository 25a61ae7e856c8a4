import { setTimeout as sleep } from "node:timers/promises";
import type { CallOptions, PartitionDescription } from "../../../sdk/types.js";
import { quote } from "../../../base/text.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import type { Partition } from "../../../sdk/partition.js";
import { bulkTimeoutMs, withClient } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { printNotice } from "../../output/print.js";
import { changePartition } from "./change.js";
import { leaderSentence } from "./description.js";
import { moveMany } from "./move-many.js";

const progressIntervalMs = 200;

export const moveCommand = defineCommand({
  command: "move [partition]",
  describe: "Move data, leader and Leader Zone to a zone, while the partition serves",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", { type: "string", describe: "The partition's name" })
      .options({
        to: { ...textOption("The zone to move to"), demandOption: true },
        prefix: textOption("Move every partition whose name starts with this"),
        concurrency: {
          ...textOption("With --prefix, how many move at a time"),
          default: "4",
          defaultDescription: "4",
          coerce: (text: string) => parseInteger("--concurrency", text, 1, 64),
        },
      })
      .example("$0 partition move user:42 --to tokyo", "Move one partition")
      .example("$0 partition move --prefix user: --to tokyo", "Move many, four at a time"),
  handler: async (args) => {
    const { partition: name, prefix, to, concurrency, json } = args;
    if (name !== undefined && prefix === undefined) {
      await changePartition(
        { ...args, partition: name },
        (partition, call) => (json ? partition.moveTo(to, call) : moveWithProgress(partition, name, to, call)),
        (description) => [leaderSentence(description)],
      );
    } else if (name === undefined && prefix !== undefined) {
      await withClient(
        args,
        (client, call) => moveMany(client, { prefix, to, concurrency, json }, call),
        bulkTimeoutMs,
      );
    } else {
      throw new InvalidArgumentError("name either one partition or a --prefix (see --help)");
    }
  },
});

async function moveWithProgress(
  partition: Partition,
  name: string,
  zone: string,
  call: CallOptions,
): Promise<PartitionDescription> {
  const finished = new AbortController();
  const reporting = reportSteps(partition, name, finished.signal);
  try {
    return await partition.moveTo(zone, call);
  } finally {
    finished.abort();
    await reporting;
  }
}

async function reportSteps(partition: Partition, name: string, signal: AbortSignal): Promise<void> {
  let shown = "";
  while (!signal.aborted) {
    try {
      await sleep(progressIntervalMs, undefined, { signal });
      const move = (await partition.describe({ signal }))?.move;
      if (!move || move.step === shown) continue;
      shown = move.step;
      printNotice(`Moving ${quote(name)} to ${move.to}: ${move.step}`);
    } catch {
      // A failed poll says nothing about the move, which reports its own outcome.
    }
  }
}
