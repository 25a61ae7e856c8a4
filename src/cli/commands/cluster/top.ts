import { formatBytes } from "../../../base/text.js";
import type { TopPartition, TopReport } from "../../../sdk/types.js";
import { topLimitMax, topOrders } from "../../../wire/top.js";
import { withClient } from "../../connection/connect.js";
import { choiceOption, defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { print, printJson, printNotice } from "../../output/print.js";
import { printTable, type Row } from "../../output/table.js";

const head = ["PARTITION", "NODE", "REQUESTS/S", "BYTES/S", "MOVES"];

export const topCommand = defineCommand({
  command: "top",
  describe: "Show the busiest partitions",
  builder: (parser) =>
    withConnection(parser)
      .options({
        by: { ...choiceOption("What to rank them by", topOrders), default: "requests" as const },
        limit: {
          ...textOption("How many to show; default: 10"),
          coerce: (text: string) => parseInteger("--limit", text, 1, topLimitMax),
        },
      })
      .example("$0 top", "The most requests in the last minute")
      .example("$0 top --by moves", "The most moves between zones in the last hour"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const report = await client.top({ ...call, by: args.by, limit: args.limit });
      await (args.json ? printJson(report) : printReport(report));
    }),
});

async function printReport({ by, partitions, silentNodes }: TopReport): Promise<void> {
  if (silentNodes.length > 0) printNotice(`These nodes did not answer, and are left out: ${silentNodes.join(", ")}.`);
  if (partitions.length > 0) await printTable(head, partitions, rowOf);
  else await print(by === "moves" ? "No partition has moved lately." : "No partition has had a request lately.");
}

function rowOf({ name, node, requestsPerSecond: rate, bytesPerSecond, moves }: TopPartition): Row {
  return [name, node, rate.toFixed(rate < 1 ? 2 : rate < 100 ? 1 : 0), formatBytes(bytesPerSecond), moves];
}
