import type { CommandModule } from "yargs";
import { InvalidArgumentError } from "../../../base/errors.js";
import type { Fault } from "../../../testbed/faults.js";
import { defaultDir } from "../../../testbed/defaults.js";
import { defineCommand, textOption } from "../../input/options.js";
import { print } from "../../output/print.js";

const dirOption = { ...textOption("The --dir of the running dev"), default: defaultDir } as const;
const processOperand = "A node, nats:ZONE for a zone's NATS servers, or nats:ZONE.N for one of them";
const zoneOrNodeOperand = "A zone or a node";

async function inject(dir: string, fault: Fault, done: string): Promise<void> {
  if (dir === "") throw new InvalidArgumentError("--dir is empty; name a directory or leave it out");
  const { sendFault } = await import("../../../testbed/faults.js");
  await sendFault(dir, fault);
  await print(done);
}

function targetCommand(
  action: Extract<Fault, { target: string }>["action"],
  words: { describe: string; operand: string; example: string; done: string },
): CommandModule<object, { target: string; dir: string }> {
  return defineCommand({
    command: `${action} <target>`,
    describe: words.describe,
    builder: (parser) =>
      parser
        .positional("target", { type: "string", demandOption: true, describe: words.operand })
        .option("dir", dirOption)
        .example(`$0 fault ${action} ${words.example}`, ""),
    handler: ({ target, dir }) => inject(dir, { action, target }, `${words.done} ${target}.`),
  });
}

const targetCommands = [
  targetCommand("kill", {
    describe: "End a process with SIGKILL",
    operand: processOperand,
    example: "tokyo-1",
    done: "Killed",
  }),
  targetCommand("start", {
    describe: "Start a killed or wiped process again",
    operand: processOperand,
    example: "tokyo-1",
    done: "Started",
  }),
  targetCommand("pause", {
    describe: "Freeze a process with SIGSTOP",
    operand: processOperand,
    example: "nats:tokyo",
    done: "Paused",
  }),
  targetCommand("resume", {
    describe: "Resume a paused process",
    operand: processOperand,
    example: "nats:tokyo",
    done: "Resumed",
  }),
  targetCommand("wipe", {
    describe: "Kill a node and empty its data directory",
    operand: "A node",
    example: "tokyo-1",
    done: "Killed and wiped",
  }),
  targetCommand("isolate", {
    describe: "Cut a zone from all other zones, or a node from all other nodes",
    operand: zoneOrNodeOperand,
    example: "tokyo",
    done: "Isolated",
  }),
];

const cutCommand = defineCommand({
  command: "cut <a> <b>",
  describe: "Drop the messages between two zones or nodes",
  builder: (parser) =>
    parser
      .positional("a", { type: "string", demandOption: true, describe: zoneOrNodeOperand })
      .positional("b", { type: "string", demandOption: true, describe: zoneOrNodeOperand })
      .options({ "one-way": { type: "boolean", describe: "Drop only what A sends to B" }, dir: dirOption })
      .example("$0 fault cut tokyo virginia", "Both still reach California")
      .example("$0 fault cut tokyo-1 tokyo-2 --one-way", "tokyo-1 still hears tokyo-2"),
  handler: ({ a, b, oneWay = false, dir }) =>
    inject(
      dir,
      { action: "cut", from: a, to: b, oneWay },
      oneWay ? `Cut the link from ${a} to ${b}.` : `Cut the link between ${a} and ${b}.`,
    ),
});

const mbitRange = { min: 0.01, max: 100_000 };

function parseMbit(given: unknown): number {
  const mbit = typeof given === "string" && /^\d*\.?\d+$/.test(given) ? Number(given) : NaN;
  if (mbit >= mbitRange.min && mbit <= mbitRange.max) return mbit;
  throw new InvalidArgumentError(`--mbit must be one number from ${mbitRange.min} to ${mbitRange.max}, such as 5`);
}

const throttleCommand = defineCommand({
  command: "throttle <a> <b>",
  describe: "Limit the rate of the link between two zones",
  builder: (parser) =>
    parser
      .positional("a", { type: "string", demandOption: true, describe: "A zone" })
      .positional("b", { type: "string", demandOption: true, describe: "Another zone" })
      .options({
        mbit: { ...textOption("Megabits a second, in each direction"), demandOption: true, coerce: parseMbit },
        dir: dirOption,
      })
      .example("$0 fault throttle tokyo virginia --mbit 5", "A mebibyte then takes 1.7 s"),
  handler: ({ a, b, mbit, dir }) =>
    inject(
      dir,
      { action: "throttle", from: a, to: b, mbit },
      `Limited the link between ${a} and ${b} to ${mbit} Mbit/s.`,
    ),
});

const healCommand = defineCommand({
  command: "heal",
  describe: "Undo every cut, isolation and throttle",
  builder: (parser) =>
    parser.option("dir", dirOption).example("$0 fault heal", "Killed and paused processes stay as they are"),
  handler: ({ dir }) => inject(dir, { action: "heal" }, "Healed every link."),
});

export const faultCommand = defineCommand({
  command: "fault",
  describe: "Inject faults into a cluster that dev runs, and undo them",
  builder: (parser) =>
    parser
      .command(targetCommands)
      .command(cutCommand)
      .command(throttleCommand)
      .command(healCommand)
      .demandCommand(1, "fault needs one of kill, start, pause, resume, wipe, isolate, cut, throttle, heal")
      .example("$0 fault kill tokyo-1", "Its partitions fail over")
      .example("$0 fault isolate tokyo", "Tokyo goes on serving its own partitions")
      .example("$0 fault heal", "The links carry messages again"),
  handler: () => undefined,
});
