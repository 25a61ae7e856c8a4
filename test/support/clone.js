/** Copies of a node's data directory, and a second process that runs on one under the node's name. */
import { cp } from "node:fs/promises";
import { basename } from "node:path";
import { program, start } from "../cli/command.js";
import { until } from "./cluster.js";

/** Copies a data directory, except for its lock socket. The node must be stopped or paused. */
export function copyDataDirectory(from, to) {
  return cp(from, to, { recursive: true, filter: (path) => !basename(path).startsWith("lock-") });
}

/** Starts the process. `log` gives the lines that it has logged, and `stop` ends it. */
export function startClone(testbed, node, dataDir) {
  const { nodes, zones, security } = testbed.manifest();
  const servers = zones[nodes[node].zone].servers.map(({ nats }) => nats).join();
  const words = [
    ...["node", "--zones", testbed.zonesFile, "--name", node, "--data", dataDir],
    ...["--nats", servers, "--peer-nats", servers, "--http", "127.0.0.1:0"],
    ...(security ? ["--credentials", security.peer, "--ca", security.ca] : []),
  ];
  const { child, ended } = start([process.execPath, program, ...words], { timeoutMs: 120_000 });
  let output = "";
  child.stdout.on("data", (bytes) => (output += bytes));
  const log = () => output.split("\n").slice(0, -1).map(JSON.parse);
  return {
    log,
    /** Resolves with `up` or `stranger` once its peers have answered. */
    started: async () => (await until(() => log().find(({ msg }) => msg === "started"), { timeoutMs: 60_000 })).state,
    stop: async () => {
      child.kill("SIGTERM");
      return (await ended).status;
    },
  };
}
