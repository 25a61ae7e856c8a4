/**
 * `npm test`: two runs of mocha side by side, which take about equally long. The second has all the tests that keep their own
 * time, and the first those that wait for processes. Any arguments go to both. `--long` runs the suites that are left
 * out, to keep this under five minutes on slow cores.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const mocha = fileURLToPath(import.meta.resolve("mocha/bin/mocha.js"));
const long = [
  "test/system/cluster-files.test.js",
  "test/system/clocks.test.js",
  "test/system/clones.test.js",
  "test/system/disks.test.js",
  "test/system/following.test.js",
  "test/system/watches-and-locks.test.js",
  "test/system/zones.test.js",
  "test/system/slow-links.test.js",
  "test/system/shortages.test.js",
  "test/scenarios/bounded-work.test.js",
  "test/scenarios/neighbours.test.js",
  "test/scenarios/slow-links.test.js",
  "test/security/cluster.test.js",
  "test/http/nginx.test.js",
  "test/testbed/dev.test.js",
  "test/checker/long-history.test.js",
];
const ofSecond =
  "test/{admin,checker,cluster,cluster-file,embedded,kv,paxos,scenarios,simulator,storage,wire}/*.test.js";
const given = process.argv.slice(2);

function start(words, stdout) {
  const flags = ["--no-package", "--timeout", "60000", "--forbid-only", ...given.filter((word) => word !== "--long")];
  return spawn(process.execPath, [mocha, ...flags, ...words], { stdio: ["ignore", stdout, "inherit"] });
}

const without = (patterns) => patterns.flatMap((files) => ["--ignore", files]);

async function runLong() {
  const [status] = await once(start(long, "inherit"), "close");
  return status === 0;
}

async function runRest() {
  const first = start(["test/**/*.test.js", ...without([ofSecond, ...long])], "inherit");
  const second = start([ofSecond, ...without(long)], "pipe");
  const [[firstStatus], [secondStatus], output] = await Promise.all([
    once(first, "close"),
    once(second, "close"),
    text(second.stdout),
  ]);
  process.stdout.write(output);
  return firstStatus === 0 && secondStatus === 0;
}

process.exitCode = (await (given.includes("--long") ? runLong() : runRest())) ? 0 : 1;
