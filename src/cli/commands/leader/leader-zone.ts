import { quote } from "../../../base/text.js";
import { defineCommand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { changePartition } from "../partition/change.js";

const moveCommand = defineCommand({
  command: "move <partition>",
  describe: "Move the Leader Zone, where elections start; the leader and the data stay",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .option("to", { ...textOption("The new Leader Zone"), demandOption: true })
      .example("$0 leader-zone move user:42 --to tokyo", "Later elections start in Tokyo"),
  handler: (args) =>
    changePartition(
      args,
      (partition, call) => partition.moveLeaderZone(args.to, call),
      ({ name, leaderZones }) => [`The electorate of ${quote(name)} is in ${leaderZones.join(", ")}.`],
    ),
});

export const leaderZoneCommand = defineCommand({
  command: "leader-zone",
  describe: "Move the zone in which a partition's elections start",
  builder: (parser) =>
    parser
      .command(moveCommand)
      .demandCommand(1, "leader-zone needs the command move")
      .example("$0 leader-zone move user:42 --to tokyo", "Later elections start in Tokyo"),
  handler: () => undefined,
});
