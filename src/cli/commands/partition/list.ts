import type { PartitionSummary } from "../../../sdk/types.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { printJsonArray } from "../../output/print.js";
import { printTable, type Row } from "../../output/table.js";

const head = ["PARTITION", "LEADER ZONE", "ELECTION", "PLACEMENT", "NODE FAILURES", "ZONE FAILURES"];

export const listCommand = defineCommand({
  command: "list",
  describe: "List the partitions",
  builder: (parser) =>
    withConnection(parser)
      .option("prefix", textOption("Only partitions whose names start with this"))
      .option("stale", {
        type: "boolean",
        describe: "Also answer while a zone is down, perhaps without its newest names",
      })
      .example("$0 partition list --prefix user:", "Reads only the directory, and loads no partition"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const summaries = client.partitions({
        ...call,
        prefix: args.prefix,
        consistency: args.stale ? "stale" : "linearizable",
      });
      await (args.json ? printJsonArray(summaries, (summary) => summary) : printTable(head, summaries, rowOf));
    }),
});

function rowOf({ name, leaderZones, policy }: PartitionSummary): Row {
  return [name, leaderZones.join(","), policy.election, policy.placement, policy.nodeFailures, policy.zoneFailures];
}
