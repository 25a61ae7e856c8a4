import type { UpgradeStatus } from "../../../admin/upgrade.js";
import { latestClusterVersion } from "../../../model/cluster-version.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection, type ConnectionArguments } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";

/** What the cluster's version waits for, in one sentence. */
function describeNextStep({ version, held, risingTo, nodes }: UpgradeStatus): string {
  const namesOf = (some: typeof nodes): string => some.map(({ name }) => name).join(", ");
  const unresponsive = nodes.filter(({ versionMax }) => versionMax === null);
  const notUpgraded = nodes.filter(({ versionMax }) => versionMax === version);
  if (held) return 'It is held there, until "dpaxos upgrade release".';
  if (version >= latestClusterVersion && notUpgraded.length + unresponsive.length === nodes.length)
    return "That is the latest that its nodes know.";
  if (notUpgraded.length > 0) return `It rises once these nodes are upgraded: ${namesOf(notUpgraded)}.`;
  if (unresponsive.length > 0) return `It rises once these nodes are up: ${namesOf(unresponsive)}.`;
  return risingTo === null ? "It is about to rise." : `It is rising to ${risingTo}.`;
}

const statusCommand = defineCommand({
  command: "status",
  describe: "Show the cluster's version, and what each member can run",
  builder: (parser) => withConnection(parser).example("$0 upgrade status", "See which nodes are still to be upgraded"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const { readUpgradeStatus } = await import("../../../admin/upgrade.js");
      const status = await session.perform(readUpgradeStatus(session.connection, timeoutMs), signal);
      if (args.json) return printJson(status);
      const rows = status.nodes.map(({ name, zone, versionMax, dataFormat }) =>
        [name, zone, versionMax ?? "no answer", dataFormat ?? "-"].map(String),
      );
      await print(
        ...tableLines([["NODE", "ZONE", "CAN RUN", "DATA FORMAT"], ...rows]),
        "",
        `The cluster is at version ${status.version}. ${describeNextStep(status)}`,
      );
    }),
});

function changeHold(args: ConnectionArguments, held: boolean): Promise<void> {
  return withSession(args, async (session, { timeoutMs, signal }) => {
    const { setUpgradeHold } = await import("../../../admin/upgrade.js");
    const version = await session.perform(setUpgradeHold(session.connection, held, timeoutMs), signal);
    if (args.json) return printJson({ version, held });
    await print(
      held
        ? `The cluster is held at version ${version}. Upgraded nodes can go back to code that runs that version.`
        : `The cluster is at version ${version}, and rises once every member can run a higher one.`,
    );
  });
}

const holdCommand = defineCommand({
  command: "hold",
  describe: "Keep the cluster at its version, so that an upgrade can be undone",
  builder: (parser) => withConnection(parser).example("$0 upgrade hold", "Run it before the last node is upgraded"),
  handler: (args) => changeHold(args, true),
});

const releaseCommand = defineCommand({
  command: "release",
  describe: "Let the cluster's version rise again",
  builder: (parser) =>
    withConnection(parser).example("$0 upgrade release", "Once it has risen, the upgrade cannot be undone"),
  handler: (args) => changeHold(args, false),
});

export const upgradeCommand = defineCommand({
  command: "upgrade",
  describe: "Show the cluster's version, and hold it back during an upgrade",
  builder: (parser) =>
    parser
      .command(statusCommand)
      .command(holdCommand)
      .command(releaseCommand)
      .demandCommand(1, "upgrade needs one of status, hold, release")
      .example("$0 upgrade hold", "Try upgraded nodes, and still be able to roll back"),
  handler: () => undefined,
});
