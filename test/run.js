/**
 * `npm test`: two runs of mocha side by side, which take about equally long. The second has all the tests that keep their own
 * time, and the first most of those that wait for processes. Any arguments go to both.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const mocha = fileURLToPath(import.meta.resolve("mocha/bin/mocha.js"));
const ofSecond = [
  "test/{admin,checker,cluster,cluster-file,embedded,http,kv,protocol,scenarios,simulator,storage,transport}/*.test.js",
  "test/system/disks.test.js",
];

function start(words, stdout) {
  const flags = ["--no-package", "--timeout", "60000", "--forbid-only", ...process.argv.slice(2)];
  return spawn(process.execPath, [mocha, ...flags, ...words], { stdio: ["ignore", stdout, "inherit"] });
}

const first = start(["test/**/*.test.js", ...ofSecond.flatMap((files) => ["--ignore", files])], "inherit");
const second = start(ofSecond, "pipe");
const [[firstStatus], [secondStatus], output] = await Promise.all([
  once(first, "close"),
  once(second, "close"),
  text(second.stdout),
]);
process.stdout.write(output);
process.exitCode = firstStatus === 0 && secondStatus === 0 ? 0 : 1;
