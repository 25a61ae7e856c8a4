import type { Argv, CommandModule } from "yargs";
import { abandonOptions, runAbandon } from "./abandon.js";
import { changeOptions, runMembershipChange } from "./change.js";
import { defineCommand, withConnection, type ConnectionArguments } from "../../input/options.js";

// The name `zone` is taken by the flag that says where the command acts from.
const zoneOperand = { type: "string", demandOption: true, describe: "The zone's name" } as const;

type ZoneArguments = ConnectionArguments & { name: string; "dry-run": boolean | undefined; wait: boolean };

function changeCommand(
  verb: string,
  kind: "addZone" | "drain" | "removeZone",
  words: { describe: string; example: string; done: (zone: string) => string },
): CommandModule<object, ZoneArguments> {
  return defineCommand({
    command: `${verb} <name>`,
    describe: words.describe,
    builder: (parser): Argv<ZoneArguments> =>
      withConnection(parser)
        .positional("name", zoneOperand)
        .options(changeOptions)
        .example(`$0 zone ${verb} paris`, words.example),
    handler: (args) => runMembershipChange(args, { kind, zone: args.name }, words.done(args.name)),
  });
}

const changeCommands = [
  changeCommand("add", "addZone", {
    describe: "Add a new zone with its nodes",
    example: "Start its nodes first, with a cluster file that lists the zone",
    done: (zone) => `Zone ${zone} is added.`,
  }),
  changeCommand("drain", "drain", {
    describe: "Move everything out of a zone, and say when its nodes can be switched off",
    example: "Its clients go on, served from the nearest other zone",
    done: (zone) => `Zone ${zone} is drained. It is safe to power off its nodes.`,
  }),
  changeCommand("remove", "removeZone", {
    describe: "Remove a zone from the cluster, after draining it if necessary",
    example: "Its name can then be used again",
    done: (zone) => `Zone ${zone} is removed. It is safe to power off its nodes.`,
  }),
];

const abandonCommand = defineCommand({
  command: "abandon <name>",
  describe: "Give up a zone that is lost for good; its partitions are recovered from mirrors or a backup, or deleted",
  builder: (parser) =>
    withConnection(parser)
      .positional("name", zoneOperand)
      .options(abandonOptions)
      .example("$0 zone abandon paris --dry-run", "What would be lost")
      .example(
        "$0 zone abandon paris --confirm paris --backup last.backup",
        "Abandon it, and use a backup for the recovery",
      ),
  handler: (args) => runAbandon(args, { zone: args.name }),
});

export const zoneCommand = defineCommand({
  command: "zone",
  describe: "Add, drain and remove zones",
  builder: (parser) =>
    parser
      .command(changeCommands)
      .command(abandonCommand)
      .demandCommand(1, "zone needs one of add, drain, remove, abandon")
      .example("$0 zone drain paris", "Before the site closes"),
  handler: () => undefined,
});
