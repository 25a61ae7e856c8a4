import { abandonOptions, runAbandon } from "./abandon.js";
import { memberCancelCommand } from "./cancel.js";
import { changeOptions, runMembershipChange } from "./change.js";
import { memberListCommand } from "./list.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseList } from "../../input/parse-values.js";

const nodeOperand = { type: "string", demandOption: true, describe: "The node's name" } as const;

const addCommand = defineCommand({
  command: "add <node>",
  describe: "Add a running node, and move a share of its zone's partitions to it",
  builder: (parser) =>
    withConnection(parser)
      .positional("node", nodeOperand)
      .options({ in: { ...textOption("The node's zone"), demandOption: true }, ...changeOptions })
      .example("$0 member add tokyo-4 --in tokyo", "Start it first, with a cluster file that lists it"),
  handler: (args) =>
    runMembershipChange(
      args,
      { kind: "add", node: args.node, zone: args.in },
      `${args.node} is a member, and has its share.`,
    ),
});

const removeCommand = defineCommand({
  command: "remove <node>",
  describe: "Move everything off a node, and say when it can be switched off",
  builder: (parser) =>
    withConnection(parser)
      .positional("node", nodeOperand)
      .options(changeOptions)
      .example("$0 member remove tokyo-1", "The node may be up or down"),
  handler: (args) =>
    runMembershipChange(
      args,
      { kind: "remove", node: args.node },
      `${args.node} is removed. It is safe to power it off.`,
    ),
});

const replaceCommand = defineCommand({
  command: "replace <node>",
  describe: "Replace a member with a new node",
  builder: (parser) =>
    withConnection(parser)
      .positional("node", nodeOperand)
      .options({ with: textOption("The new node, if it has another name"), ...changeOptions })
      .example("$0 member replace tokyo-1", "It has lost its disk, and runs again on an empty one")
      .example("$0 member replace tokyo-1 --with tokyo-4", "The old one serves until the new one has the data"),
  handler: (args) => {
    const { node, with: successor = node } = args;
    const done =
      successor === node
        ? `${node} is a member again, and is refilled.`
        : `${successor} has taken the place of ${node}. It is safe to power off ${node}.`;
    return runMembershipChange(args, { kind: "replace", node, successor }, done);
  },
});

const abandonCommand = defineCommand({
  command: "abandon <nodes>",
  describe: "Give up nodes that are lost for good; partitions that needed them may lose data",
  builder: (parser) =>
    withConnection(parser)
      .positional("nodes", { ...nodeOperand, describe: "The nodes' names, with commas" })
      .options(abandonOptions)
      .example("$0 member abandon tokyo-1,tokyo-2 --dry-run", "Show what would be lost with two disks"),
  handler: (args) => runAbandon(args, { nodes: parseList("the list of nodes", args.nodes) }),
});

export const memberCommand = defineCommand({
  command: "member",
  describe: "List, add, remove and replace nodes",
  builder: (parser) =>
    parser
      .command(memberListCommand)
      .command(addCommand)
      .command(removeCommand)
      .command(replaceCommand)
      .command(memberCancelCommand)
      .command(abandonCommand)
      .demandCommand(1, "member needs one of list, add, remove, replace, cancel, abandon")
      .example("$0 member replace tokyo-1", "After it has lost its disk"),
  handler: () => undefined,
});
