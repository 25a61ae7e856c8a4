import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { until } from "../../test/support/cluster.js";
import { claimScratch } from "../scratch.js";
import { startServer } from "../server-process.js";
import { FloorClient } from "./client.js";
import { nodeCount } from "./messages.js";

const script = fileURLToPath(new URL("node.js", import.meta.url));

/** Starts a NATS server and the floor store's nodes on loopback, each behind the command `prefix`, and connects the client. */
export async function startFloor(bench, prefix = []) {
  const { dir, firstPort } = await claimScratch(bench, "floor");
  const url = `nats://127.0.0.1:${firstPort}`;
  const nats = bench.own(await startServer(await findNatsServer(), ["--addr", "127.0.0.1", "--port", firstPort]));
  const client = bench.own(await until(() => FloorClient.connect(url), { what: "nats-server to listen" }));
  const startNode = async (_, index) => {
    const stdio = ["ignore", "ignore", "inherit", "ipc"];
    const [program, ...args] = [...prefix, process.execPath, script, index, url, dir];
    const { child, pid } = bench.own(await startServer(program, args, stdio));
    await once(child, "message", { signal: AbortSignal.timeout(60_000) });
    return pid;
  };
  return { client, pids: { nodes: await Promise.all(Array.from({ length: nodeCount }, startNode)), nats: [nats.pid] } };
}
