import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { choiceOption, defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { reportNegativeResult } from "../../output/exit.js";
import { print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";
import { feedOperand } from "./options.js";

const mebibyte = 1024 * 1024;

export const createCommand = defineCommand({
  command: "create <name>",
  describe: "Create a feed, which keeps each change until a consumer has acknowledged it",
  builder: (parser) =>
    withConnection(parser)
      .positional("name", feedOperand)
      .options({
        prefix: textOption("Only the partitions whose names start with this; default: all"),
        from: choiceOption("Begin with the next change, or with the present keys; default: now", [
          "now",
          "state",
        ] as const),
        "backlog-mib": {
          ...textOption("How many MiB of one partition's changes are kept, from 4 to 1024; default: 64"),
          coerce: (text: string) => parseInteger("--backlog-mib", text, 4, 1024),
        },
      })
      .example("$0 feed create search --prefix user: --from state", "Every user's keys, and then their changes"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { name, prefix, from, backlogMib } = args;
      const backlogBytes = backlogMib === undefined ? undefined : backlogMib * mebibyte;
      const created = await client.createFeed(name, { ...call, prefix, from, backlogBytes });
      if (args.json) await printJson({ created });
      else await print(created ? `Created the feed ${quote(name)}.` : `The feed ${quote(name)} exists already.`);
    }),
});

export const listCommand = defineCommand({
  command: "list",
  describe: "List the feeds, and how far behind their consumers are",
  builder: (parser) => withConnection(parser).example("$0 feed list", "One line for each feed"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const feeds = await client.feeds(call);
      if (args.json) return printJson({ feeds });
      if (feeds.length === 0) return print('There is no feed. "dpaxos feed create" makes one.');
      const rows = feeds.map(({ name, prefix, from, backlogBytes, waitingPartitions, lagMs }) => [
        name,
        quote(prefix),
        from,
        `${Math.round(backlogBytes / mebibyte)} MiB`,
        waitingPartitions,
        `${(lagMs / 1000).toFixed(1)} s`,
      ]);
      await print(...tableLines([["FEED", "PREFIX", "FROM", "BACKLOG BOUND", "PARTITIONS WAITING", "LAG"], ...rows]));
    }),
});

export const deleteCommand = defineCommand({
  command: "delete <name>",
  describe: "Delete a feed, with the changes that it has not delivered",
  builder: (parser) =>
    withConnection(parser).positional("name", feedOperand).example("$0 feed delete analytics", "Its consumers end"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const deleted = await client.deleteFeed(args.name, call);
      if (!deleted) reportNegativeResult(`there is no feed ${quote(args.name)}; "dpaxos feed list" shows the feeds`);
      if (args.json) await printJson({ deleted });
      else if (deleted) await print(`Deleted the feed ${quote(args.name)}.`);
    }),
});
