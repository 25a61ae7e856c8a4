import yargs, { type Argv } from "yargs";
import { withoutLogins } from "../cluster/file/server-url.js";
import { InvalidArgumentError } from "../base/errors.js";
import { readVersion } from "../base/package-version.js";
import { shieldArguments, unshieldArguments } from "./arguments.js";
import { backupCommand } from "./backup.js";
import { benchCommand } from "./bench.js";
import { deleteCommand } from "./delete.js";
import { devCommand } from "./dev.js";
import { faultCommand } from "./fault.js";
import { getCommand } from "./get.js";
import { incrementCommand } from "./increment.js";
import { initCommand } from "./init.js";
import { leaderZoneCommand } from "./leader-zone.js";
import { leaderCommand } from "./leader.js";
import { listCommand } from "./list.js";
import { memberCommand } from "./member.js";
import { nodeCommand } from "./node.js";
import { partitionCommand } from "./partition.js";
import { policyCommand } from "./policy.js";
import { putCommand } from "./put.js";
import { restoreCommand } from "./restore.js";
import { secureCommand } from "./secure.js";
import { statusCommand } from "./status.js";
import { txnCommand } from "./txn.js";
import { upgradeCommand } from "./upgrade.js";
import { watchCommand } from "./watch.js";
import { zoneCommand } from "./zone.js";

/** Runs the command that `words` name. Bad usage is thrown like any other bad input. */
export async function runCommand(words: string[]): Promise<void> {
  const parser = yargs(shieldArguments(words.length === 0 ? ["--help"] : words));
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
    .middleware(unshieldArguments, true)
    .command(devCommand)
    .command(faultCommand)
    .command(putCommand)
    .command(getCommand)
    .command(deleteCommand)
    .command(incrementCommand)
    .command(listCommand)
    .command(watchCommand)
    .command(txnCommand)
    .command(statusCommand)
    .command(partitionCommand)
    .command(policyCommand)
    .command(leaderCommand)
    .command(leaderZoneCommand)
    .command(memberCommand)
    .command(zoneCommand)
    .command(upgradeCommand)
    .command(backupCommand)
    .command(restoreCommand)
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
    .version(readVersion())
    .wrap(Math.min(120, process.stdout.isTTY ? process.stdout.columns : 120))
    .exitProcess(false)
    .fail((message: string | null, error: Error | undefined) => {
      // yargs gives a message for what it refused itself, and none for what a command threw.
      if (message === null && error !== undefined) throw error;
      throw usageError(parser, message ?? "bad usage", words);
    })
    .parseAsync();
}

function usageError(parser: Argv, message: string, words: string[]): InvalidArgumentError {
  let cause = withoutLogins(message).replace(/\s*\n\s*/g, " ");
  const dashed =
    words[0] === "put" && /^(Unknown|Not enough)/.test(cause) && words.some((word) => /^--?[A-Za-z]/.test(word));
  if (cause.startsWith("Not enough non-option")) {
    parser.showHelp((help) => (cause = `an operand is missing from "${help.slice(0, help.indexOf("\n"))}"`));
  }
  return new InvalidArgumentError(
    `${cause} (${dashed ? 'put "--" before text that starts with a dash; ' : ""}see --help)`,
  );
}
