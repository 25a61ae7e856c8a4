#!/usr/bin/env node
/** The entry point of the `dpaxos` command. */
import { asksForJson, processArguments } from "./input/arguments.js";
import { runCommand } from "./run-command.js";
import { exitWithError } from "./output/exit.js";

// A write reports a closed pipe to its own caller. Without a listener, the stream's event would print a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);

try {
  await runCommand(processArguments());
} catch (error) {
  exitWithError(error, asksForJson(process.argv.slice(2)));
}
