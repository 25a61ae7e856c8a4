#!/usr/bin/env node
import { asksForJson, processArguments } from "./arguments.js";
import { runCommand } from "./commands.js";
import { exitWithError } from "./exit.js";

// Whoever writes learns of a closed pipe from the write itself; unheard, the event would end in a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);

try {
  await runCommand(processArguments());
} catch (error) {
  exitWithError(error, asksForJson(process.argv.slice(2)));
}
