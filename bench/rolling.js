import { program, start } from "../test/cli/command.js";
import { until } from "../test/support/cluster.js";
import { check, timeMs, total } from "./measure.js";

/** Longer than a node's default `--stop-timeout`. */
const stopGraceMs = 90_000;
const commandTimeoutMs = 6 * 3_600_000;

/** Runs `dpaxos` on the cluster's first zone. It must exit with 0. */
export async function runCommand({ testbed }, ...words) {
  const server = testbed.natsUrl(testbed.config.zones[0].name);
  const command = [process.execPath, program, ...words, "--server", server];
  const { status, stdout, stderr } = await start(command, { timeoutMs: commandTimeoutMs }).ended;
  check(status === 0, `dpaxos ${words[0]} succeeds, but it says: ${stdout}${stderr}`);
}

/** What the released manual has in place of `status --wait`. */
export function untilReleasedHasCaughtUp(cluster, client) {
  const isWell = ({ state, unreachable }) => state === "up" && unreachable.length === 0;
  const hasCaughtUp = async () =>
    (await client.status()).nodes.every(isWell) && (await total(cluster, "dpaxos_replication_lag_slots")) < 10;
  return until(hasCaughtUp, { timeoutMs: 600_000, what: "the copies to catch up" });
}

/** Restarts the nodes one at a time, as the manual says. Gives the longest time that each step took for any node. */
export async function rollingRestart(bench, cluster, nodes, wait = () => runCommand(cluster, "status", "--wait")) {
  const { testbed } = cluster;
  const steps = {
    "stop s": (node) => testbed.kill(node, "SIGTERM", stopGraceMs),
    "start s": (node) => testbed.start(node).then(() => until(() => testbed.isReady(node), { timeoutMs: 600_000 })),
    "wait s": wait,
  };
  const longest = {};
  for (const node of nodes) {
    for (const [name, step] of Object.entries(steps)) {
      const seconds = (await timeMs(() => step(node))) / 1000;
      bench.progress(`${node}: ${name} ${seconds.toFixed(1)}`);
      longest[name] = Math.max(longest[name] ?? 0, seconds);
    }
  }
  return longest;
}
