/**
 * `npm test [-- --suite NAME]`. Without a name it runs every `*.test.js` but those of the suites `long`, `simulated` and
 * `redis`, which are left out to stay under five minutes on slow cores. Other arguments go to mocha.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const mocha = fileURLToPath(import.meta.resolve("mocha/bin/mocha.js"));
const long = [
  "test/bench/peers.test.js",
  "test/cli/backups.test.js",
  "test/cli/feeds.test.js",
  "test/gateway/nginx.test.js",
  "test/gateway/socket.test.js",
  "test/gateway/tls-and-cors.test.js",
  "test/sdk/everyday.test.js",
  "test/security/cluster.test.js",
  "test/security/dial.test.js",
  "test/security/tenants.test.js",
  "test/system/clocks.test.js",
  "test/system/clones.test.js",
  "test/system/cluster-files.test.js",
  "test/system/crashes.test.js",
  "test/system/disks.test.js",
  "test/system/erasure.test.js",
  "test/system/following.test.js",
  "test/system/shortages.test.js",
  "test/system/slow-links.test.js",
  "test/system/transfers.test.js",
  "test/system/watches-and-locks.test.js",
  "test/system/zones.test.js",
  "test/testbed/dev.test.js",
  "test/web/everyday.test.js",
  "test/web/outages.test.js",
];
const longSimulated = [
  "test/checker/long-history.test.js",
  "test/scenarios/abandoned-transactions.test.js",
  "test/scenarios/batched-backups.test.js",
  "test/scenarios/bounded-work.test.js",
  "test/scenarios/erasure.test.js",
  "test/scenarios/feeds.test.js",
  "test/scenarios/everyday.test.js",
  "test/scenarios/generated-names.test.js",
  "test/scenarios/machines.test.js",
  "test/scenarios/members.test.js",
  "test/scenarios/moves.test.js",
  "test/scenarios/neighbours.test.js",
  "test/scenarios/overload.test.js",
  "test/scenarios/paced-work.test.js",
  "test/scenarios/redis.test.js",
  "test/scenarios/redis-ports.test.js",
  "test/scenarios/queues.test.js",
  "test/scenarios/restarts.test.js",
  "test/scenarios/rights.test.js",
  "test/scenarios/slow-links.test.js",
  "test/scenarios/sweeps.test.js",
  "test/scenarios/transaction-backups.test.js",
  "test/scenarios/transaction-faults.test.js",
  "test/simulator/many-seeds.test.js",
  "test/storage/compaction.test.js",
];
const redis = ["test/redis/*.test.js"];
const suites = {
  redis,
  long,
  simulated: longSimulated,
  members: ["test/system/members.js"],
  compatibility: ["slots", "simulated", "rolling", "cold-start", "tenants", "generated-names"].map(
    (name) => `test/compatibility/${name}.js`,
  ),
  console: ["test/console/in-chromium.js", "test/console/lists-and-keys.js"],
  web: ["in-chromium", "in-workerd", "board"].map((name) => `test/web/${name}.js`),
  prometheus: ["test/monitoring/with-prometheus.js"],
  package: ["test/deployment/libraries.js", "test/deployment/package.js"],
  "by-hand": ["test/deployment/by-hand.js"],
  containers: ["test/deployment/containers.js"],
  terraform: ["test/deployment/terraform-*.js"],
};
/** These tests keep their own time. They run beside those that wait for processes, and take about as long. */
const simulated =
  "test/{admin,base,checker,cluster,cluster-file,embedded,kv,node,paxos,rpc,scenarios,simulator,storage,wire}/*.test.js";

const given = process.argv.slice(2);
const suiteAt = given.indexOf("--suite");
const [, suite] = suiteAt < 0 ? [] : given.splice(suiteAt, 2);

function start(words, stdout) {
  // The simulated tests may run at low priority, so their time limit only has to end a loop.
  const flags = ["--no-package", "--timeout", suite === "simulated" ? "900000" : "60000", "--forbid-only", ...given];
  return spawn(process.execPath, [mocha, ...flags, ...words], { stdio: ["ignore", stdout, "inherit"] });
}

const without = (patterns) => patterns.flatMap((files) => ["--ignore", files]);

async function runSuite() {
  if (!Object.hasOwn(suites, suite)) {
    console.error(`--suite must be one of ${Object.keys(suites).join(", ")}`);
    return false;
  }
  const [status] = await once(start(suites[suite], "inherit"), "close");
  return status === 0;
}

async function runDefault() {
  const first = start(["test/**/*.test.js", ...without([simulated, ...long, ...redis])], "inherit");
  const second = start([simulated, ...without(longSimulated)], "pipe");
  const [[firstStatus], [secondStatus], output] = await Promise.all([
    once(first, "close"),
    once(second, "close"),
    text(second.stdout),
  ]);
  process.stdout.write(output);
  return firstStatus === 0 && secondStatus === 0;
}

process.exitCode = (await (suiteAt < 0 ? runDefault() : runSuite())) ? 0 : 1;
