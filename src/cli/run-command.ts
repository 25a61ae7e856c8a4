import yargs, { type Argv } from "yargs";
import { withoutLogins } from "../cluster/file/server-url.js";
import { InvalidArgumentError } from "../base/errors.js";
import { readPackageVersion } from "../base/package-version.js";
import { escapeArguments, unescapeArguments } from "./input/arguments.js";
import { backupCommand } from "./commands/backup/backup.js";
import { benchCommand } from "./commands/bench.js";
import { compactCommand } from "./commands/cluster/compact.js";
import { deleteCommand } from "./commands/keys/delete.js";
import { devCommand } from "./commands/dev/dev.js";
import { exportCommand } from "./commands/transfer/export.js";
import { faultCommand } from "./commands/dev/fault.js";
import { feedCommand } from "./commands/feed/feed.js";
import { getCommand } from "./commands/keys/get.js";
import { importCommand } from "./commands/transfer/import.js";
import { incrementCommand } from "./commands/keys/increment.js";
import { initCommand } from "./commands/cluster/init.js";
import { leaderZoneCommand } from "./commands/leader/leader-zone.js";
import { leaderCommand } from "./commands/leader/leader.js";
import { listCommand } from "./commands/keys/list.js";
import { memberCommand } from "./commands/members/member.js";
import { nodeCommand } from "./commands/cluster/node.js";
import { partitionCommand } from "./commands/partition/partition.js";
import { policyCommand } from "./commands/policy/policy.js";
import { putCommand } from "./commands/keys/put.js";
import { countCommand, deleteRangeCommand } from "./commands/keys/ranges.js";
import { restoreCommand } from "./commands/backup/restore.js";
import { secureCommand } from "./commands/cluster/secure.js";
import { statusCommand } from "./commands/cluster/status.js";
import { topCommand } from "./commands/cluster/top.js";
import { txnCommand } from "./commands/keys/txn.js";
import { upgradeCommand } from "./commands/cluster/upgrade.js";
import { userCommand } from "./commands/user/user.js";
import { watchCommand } from "./commands/keys/watch.js";
import { zoneCommand } from "./commands/members/zone.js";
import { queueCommand } from "./commands/queue/queue.js";

/** Runs the command that `words` name. Bad usage is thrown like any other bad input. */
export async function runCommand(words: string[]): Promise<void> {
  const parser = yargs(escapeArguments(words.length === 0 ? ["--help"] : words));
  await parser
    .scriptName("dpaxos")
    .usage("$0 <command>\n\nA strongly consistent key-value service whose partitions follow their users.")
    .locale("en")
    .updateStrings({
      "Did you mean %s?": 'there is no such command; did you mean "%s"?',
      "Not enough arguments following: %s": "--%s needs a value",
    })
    .parserConfiguration({
      "parse-numbers": false,
      "parse-positional-numbers": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "short-option-groups": false,
    })
    .middleware(unescapeArguments, true)
    .command(devCommand)
    .command(faultCommand)
    .command(putCommand)
    .command(getCommand)
    .command(deleteCommand)
    .command(incrementCommand)
    .command(listCommand)
    .command(countCommand)
    .command(deleteRangeCommand)
    .command(watchCommand)
    .command(txnCommand)
    .command(queueCommand)
    .command(feedCommand)
    .command(statusCommand)
    .command(topCommand)
    .command(partitionCommand)
    .command(policyCommand)
    .command(userCommand)
    .command(leaderCommand)
    .command(leaderZoneCommand)
    .command(memberCommand)
    .command(zoneCommand)
    .command(upgradeCommand)
    .command(compactCommand)
    .command(backupCommand)
    .command(restoreCommand)
    .command(importCommand)
    .command(exportCommand)
    .command(nodeCommand)
    .command(initCommand)
    .command(secureCommand)
    .command(benchCommand)
    .example("$0 dev", "Run three zones on this machine")
    .example("$0 put user:42 name Aiko --zone tokyo", "Write from Tokyo")
    .example("$0 get user:42 name --zone virginia", "Read it from Virginia")
    .epilogue(
      "Exit status: 0 done, 1 not found or a check failed, 2 bad usage or input, 3 unavailable or denied, 4 outcome unknown.",
    )
    .demandCommand(1, "name a command")
    .recommendCommands()
    .strict()
    .version(readPackageVersion())
    .wrap(Math.min(120, process.stdout.isTTY ? process.stdout.columns : 120))
    .exitProcess(false)
    .fail((message: string | null, error: Error | undefined) => {
      // yargs passes a message for usage that it has rejected itself, and none for an error that a command threw.
      if (message === null && error !== undefined) throw error;
      throw usageError(parser, message ?? "bad usage", words);
    })
    .parseAsync();
}

function usageError(parser: Argv, message: string, words: string[]): InvalidArgumentError {
  let cause = withoutLogins(message).replace(/\s*\n\s*/g, " ");
  const hasDashedText =
    words[0] === "put" && /^(Unknown|Not enough)/.test(cause) && words.some((word) => /^--?[A-Za-z]/.test(word));
  if (cause.startsWith("Not enough non-option")) {
    parser.showHelp((help) => (cause = `an operand is missing from "${help.slice(0, help.indexOf("\n"))}"`));
  }
  return new InvalidArgumentError(
    `${cause} (${hasDashedText ? 'put "--" before text that starts with a dash; ' : ""}see --help)`,
  );
}
