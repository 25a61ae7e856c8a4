/**
 * `npm test`: two runs of mocha side by side. One has the tests that keep their own time and use one core, and the other those
 * that start processes and mostly wait for them. Any arguments go to both.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const mocha = fileURLToPath(import.meta.resolve("mocha/bin/mocha.js"));
const inOneProcess = "test/{admin,checker,cluster,cluster-file,kv,protocol,scenarios,simulator,transport}/*.test.js";

function start(words, stdout) {
  const flags = ["--no-package", "--timeout", "60000", "--forbid-only", ...process.argv.slice(2)];
  return spawn(process.execPath, [mocha, ...flags, ...words], { stdio: ["ignore", stdout, "inherit"] });
}

const first = start(["test/**/*.test.js", "--ignore", inOneProcess], "inherit");
const second = start([inOneProcess], "pipe");
const [[firstStatus], [secondStatus], output] = await Promise.all([
  once(first, "close"),
  once(second, "close"),
  text(second.stdout),
]);
process.stdout.write(output);
process.exitCode = firstStatus === 0 && secondStatus === 0 ? 0 : 1;
