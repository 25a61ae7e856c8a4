#!/usr/bin/env node
import { asksForJson, processArguments } from "./input/arguments.js";
import { runCommand } from "./run-command.js";
import { exitWithError } from "./output/exit.js";

// Whoever writes learns of a closed pipe from the write itself; unheard, the event would end in a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);

try {
  await runCommand(processArguments());
} catch (error) {
  exitWithError(error, asksForJson(process.argv.slice(2)));
}
